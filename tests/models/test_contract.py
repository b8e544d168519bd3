"""Every model against brute force, and against `Bilinear` on its expanded tensor."""

import math

import numpy as np
import pytest
import scipy.fft
import scipy.linalg

import pbigamp_dist as pb
from benchmarks.planted import normal
from pbigamp_dist import tuning
from pbigamp_dist.checks.structure import sweep
from pbigamp_dist.models import Belief
from pbigamp_dist.models.gains import InputGains

from .structures import APPROXIMATE, EXACT, make

both = pytest.mark.parametrize("circular", [False, True], ids=["real", "complex"])


@both
@pytest.mark.parametrize("name", EXACT + APPROXIMATE)
def test_the_public_checker_passes(name, circular):
    pb.checks.check_model(make(name, circular)[0], variances=name in EXACT)


def test_the_public_checker_notices_a_missing_conjugate():
    class Careless(InputGains):
        def project(self, b, c, s, s_var):
            return super().project(b.replace(damped_mean=b.damped_mean.conj()), c, s, s_var)

    problem, _ = make("input gains", True)
    problem._setup = problem._setup.replace(model=Careless(**vars(problem._setup.model)))
    with pytest.raises(AssertionError, match="gradient"):
        pb.checks.check_model(problem)


def expanded(problem, z):
    """The same problem as a Bilinear. All blocks but b make up its c."""
    shapes = {k: tuple(n or 2 for n in x.shape) for k, x in problem._setup.model.unknowns().items()}
    sizes = [math.prod(shape) for shape in shapes.values()]

    def flat(b, c):
        parts = np.split(np.r_[b, c], np.cumsum(sizes)[:-1])
        return np.ravel(z(*(x.reshape(shape) for x, shape in zip(parts, shapes.values()))))

    units = [np.eye(n + 1)[:, 1:] for n in (sizes[0], sum(sizes[1:]))]
    t = np.array([[flat(b, c) for c in units[1]] for b in units[0]]).transpose(2, 0, 1)
    t[:, 1:] -= t[:, :1]
    t[:, :, 1:] -= t[:, :, :1]
    terms = {"linear_b": t[:, 1:, 0], "linear_c": t[:, 0, 1:], "offset": t[:, 0, 0]}
    return pb.Bilinear(t[:, 1:, 1:], np.ones(len(t)), **terms, dtype=problem._setup.dtype), shapes


@both
@pytest.mark.parametrize("name", EXACT + APPROXIMATE)
def test_each_structure_agrees_with_bilinear(name, circular, rng, monkeypatch):
    monkeypatch.setattr(tuning, "OUTLIER_DISCOUNT", 0.0)  # a departure from the paper
    problem, z = make(name, circular)
    general, shapes = expanded(problem, z)
    circular = problem._setup.dtype == "complex128"
    # Sensing's cross term is exact where a component's variances are uniform.
    view = {
        k: Belief(
            normal(rng, shape, circular),
            np.ones(shape) * rng.random(shape[-1]),
            normal(rng, shape, circular),
        )
        for k, shape in shapes.items()
    }
    rest = [k for k in view if k != "b"]

    def joined(items, names, field):
        found = (vars(items[k])[field] for k in names)
        return np.concatenate(
            [np.zeros(shapes[k]).ravel() if x is None else x.ravel() for k, x in zip(names, found)]
        )

    groups = {"b": ["b"], "c": rest}
    flat = {
        k: Belief(*(joined(view, names, x) for x in ("mean", "var", "damped_mean")))
        for k, names in groups.items()
    }
    s, s_var = normal(rng, problem._summary.count, circular), rng.random(problem._summary.count)
    moments, pulls = sweep(problem, view, s, s_var)
    wanted, wanted_pulls = sweep(general, flat, s, s_var)
    exact = name in (*EXACT, "sensing")
    np.testing.assert_allclose(
        moments[: 3 if exact else 1], wanted[: 3 if exact else 1], atol=1e-10
    )
    for k, names in groups.items():
        for field in ("gradient", "precision", "correction")[: 3 if exact else 1]:
            np.testing.assert_allclose(
                joined(pulls, names, field), vars(wanted_pulls[k])[field], atol=1e-10
            )


@pytest.mark.parametrize("name", ["Hadamard", "Fourier", "RandomSparse"])
def test_generated_operators_pass_the_outliers_variances_exactly(name, rng):
    problem, z = make(name, True)
    general, shapes = expanded(problem, z)
    view = {
        k: Belief(np.zeros(x, complex), rng.random(x) * (k == "sparse"), np.zeros(x, complex))
        for k, x in shapes.items()
    }
    phi = general._shards().read(0).arrays["tensor"][:, 0, 7:]
    assert sweep(problem, view)[0].linear_var == pytest.approx(
        abs(phi) ** 2 @ view["sparse"].var.ravel()
    )


@pytest.mark.parametrize(
    ("name", "matrix"),
    [
        ("Hadamard", scipy.linalg.hadamard(256) / 16),
        ("DCT", scipy.fft.dct(np.eye(256), norm="ortho", axis=0)),
        ("Fourier", scipy.linalg.dft(256, "sqrtn")),
    ],
)
def test_transforms_are_the_textbook_matrices_with_random_signs(name, matrix):
    operator = getattr(pb.operators, name)((256, 1), 1.0)
    found = np.stack([operator.measure(x[:, None]) for x in np.eye(256)], axis=1)
    signs = (found[0] / matrix[0]).real
    assert abs(signs.sum()) < 64
    np.testing.assert_allclose(found, matrix * np.sign(signs), atol=1e-12)


@pytest.mark.parametrize("mode", ["elementwise", "scalar"])
@pytest.mark.parametrize("name", EXACT + APPROXIMATE)
def test_every_model_runs_in_both_variance_modes_and_single_precision(name, mode):
    problem, _ = make(name, False, "float32")
    result = pb.solve(problem, variance=mode, max_passes=12)
    assert result.b.real.dtype == np.float32
    assert all(np.isfinite(getattr(result, x)).all() for x in result.names)
