"""Every instrument against its matrix, on both devices, and the refusals of bad masks."""

import dataclasses

import numpy as np
import pytest

import pbigamp_dist as pb
from benchmarks import planted, shared
from pbigamp_dist.arrays import to_host

from .instruments import HOST_ONLY, INSTRUMENTS, Differences, make, matrix_of

ops = pb.operators
INEXACT_SQUARES = (*HOST_ONLY, "k-space-real")


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_it_is_its_matrix(name, xp, rng):
    if name in HOST_ONLY and xp is not np:
        pytest.skip("it runs on the CPU alone")
    operator, measure = make(name)
    matrix = matrix_of(measure, operator.shape)
    x, s = (planted.normal(rng, n, operator.is_complex) for n in (operator.shape, len(matrix)))
    products = [(operator, matrix, x, s)]
    if name not in INEXACT_SQUARES:
        products.append((operator.squared(), abs(matrix) ** 2, abs(x), abs(s)))
    for own, dense, x, s in products:
        np.testing.assert_allclose(to_host(own.apply(xp.asarray(x))), dense @ x.ravel(), atol=1e-6)
        back = to_host(own.adjoint(xp.asarray(s)))
        np.testing.assert_allclose(back.ravel(), s @ dense.conj(), atol=1e-6)
    assert operator.count == len(matrix)


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_it_passes_the_public_check_and_measures_by_parts(name, rng, monkeypatch):
    operator, measure = make(name)
    pb.checks.check_operator(operator, squares=name not in INEXACT_SQUARES)
    monkeypatch.setattr(ops.base, "SLAB_ENTRIES", 1)
    x = rng.random(operator.shape)
    np.testing.assert_allclose(operator.measure(x), measure(x).ravel(), atol=1e-12)


@pytest.mark.parametrize("name", ["Hadamard", "DCT", "Fourier", "RandomSparse"])
def test_seeded_operators_pass_the_public_check(name):
    assert pb.checks.check_operator(getattr(ops, name)((12, 5), 0.5)) is None


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"adjoint": lambda self, y: 1.01 * Differences.adjoint(self, y)}, "The adjoint"),
        ({"adjoint": lambda self, y: Differences.adjoint(self, y).ravel()}, "must return shape"),
        ({"apply": lambda self, x: Differences.apply(self, x) + 1}, "linear"),
        ({"squared": lambda self: self}, "squared"),
        ({"frames_per_part": 1, "count": 96}, "has shape"),
    ],
)
def test_the_public_check_finds_faults(fault, message):
    faulty = dataclasses.dataclass(frozen=True)(type("Faulty", (Differences,), fault))
    with pytest.raises(AssertionError, match=message):
        pb.checks.check_operator(faulty((5, 6, 4)))


@pytest.mark.parametrize("shape", [(8, 10, 3), (7, 9, 2)])
def test_k_space_is_sigpys(shape, rng):
    import sigpy.mri

    operator, _ = make("k-space-coils", shape)
    x, maps = planted.normal(rng, shape, True), operator.sensitivities.transpose(2, 0, 1)
    frames = [sigpy.mri.linop.Sense(maps) * x[..., t] for t in range(shape[2])]
    wanted = np.transpose(frames, (2, 3, 0, 1))[operator.mask == 1]
    np.testing.assert_allclose(operator.measure(x), wanted.ravel(), atol=1e-6)


def test_y_is_ordered_as_in_the_reference_instruments(cases, rng):
    kit, x = shared.load("instruments"), rng.random((16, 18, 6))
    masks, lines, coils = kit.shutters((16, 18, 3)), kit.lines(x.shape, 2), kit.coils(x.shape, 2)
    for operator, (_, y) in (
        (ops.CodedExposure(masks, 6), kit.coded_exposure(x, masks)),
        (ops.CodedAperture(masks, 6), kit.coded_aperture(x, masks)),
        (ops.KSpace(lines, coils), kit.scanner(x, lines, coils)),
    ):
        np.testing.assert_allclose(operator.measure(x), y, atol=1e-12)


OPEN = np.ones((4, 5, 2))
HOLED = np.where(np.arange(40).reshape(OPEN.shape) == 13, np.nan, OPEN)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ops.CodedExposure(OPEN[0], 4), r"shape \(H, W, masks\), but has shape \(5, 2\)"),
        (lambda: ops.CodedExposure(HOLED, 4), r"masks\[1, 1, 1\] is nan"),
        (lambda: ops.CodedExposure(0 * OPEN, 4), "zero everywhere"),
        (lambda: ops.CodedExposure(OPEN, 5), "5 frames do not divide into snapshots of 2"),
        (lambda: ops.CodedExposure(OPEN, 6, per_snapshot=3), r"need \(4, 5, 3\), or \(4, 5, 6\)"),
        (lambda: ops.CodedAperture(OPEN, 0), "bands must be at least 1"),
        (lambda: ops.CodedAperture(OPEN * 1j, 3), "must be real"),
        (lambda: ops.Pixels(OPEN / 2), "must be 0 or 1"),
        (lambda: ops.KSpace(OPEN, np.ones((5, 4, 3))), r"needs \(4, 5, coils\)"),
        (lambda: ops.KSpace(OPEN, HOLED), r"sensitivities\[1, 1, 1\] is nan"),
        (lambda: ops.PerFrame([np.ones((3, 20))] * 3, OPEN.shape), "3 operators"),
        (lambda: ops.PerFrame(np.ones((3, 21)), OPEN.shape), r"needs \(measurements, 20\)"),
        (lambda: ops.Pixels(OPEN).measure(OPEN[..., :1]), r"measures \(4, 5, 2\)"),
        (
            lambda: pb.LowRankPlusSparse(ops.CodedExposure(OPEN, 4), np.ones((5, 4, 2)), (4, 5, 4)),
            r"needs shape \(40,\) or \(4, 5, 2\)",
        ),
        (
            lambda: pb.LowRankPlusSparse(ops.Pixels(OPEN), np.ones(40), (5, 4, 2)),
            r"of shape \(4, 5, 2\), but X is \(5, 4, 2\)",
        ),
    ],
)
def test_bad_input_gets_one_message(call, message):
    with pytest.raises(pb.InputError, match=message):
        call()


@pytest.mark.filterwarnings("error")
def test_an_uncentred_mask_gets_a_warning():
    mask = make("k-space", (32, 32, 4))[0].mask
    with pytest.warns(UserWarning, match="uncentred"):
        ops.KSpace(np.fft.ifftshift(mask, (0, 1)))
