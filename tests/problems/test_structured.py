import dask.array
import numpy as np
import pytest
import sparse

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist import metrics

SPARSE = pb.priors.BernoulliGaussian()


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.COO, lambda x: dask.array.from_array(sparse.COO(x), (50, -1, -1))]
)
def test_a_tensor_with_everything_learned(rng, form):
    tensor = rng.standard_normal((120, 15, 20)) * (rng.random((120, 15, 20)) < 0.3)
    b, c = rng.standard_normal(15), planted.sparse_vector(rng, 20, 5)
    result = pb.solve(pb.Bilinear(form(tensor), tensor @ c @ b, prior_c=SPARSE))
    assert metrics.nmse_db(np.outer(result.b, result.c), np.outer(b, c)) < -60
    assert result.priors["c"].rate == pytest.approx(0.25, abs=0.01)


def test_a_sparse_tensor_with_very_many_measurements(rng):
    flat, (b, c) = planted.random_rows(rng, 100_000, 500**2, 10), rng.standard_normal((2, 500))
    tensor = sparse.COO.from_scipy_sparse(flat).reshape((100_000, 500, 500))
    result = pb.solve(pb.Bilinear(tensor, flat @ np.outer(b, c).ravel()), restarts=0)
    assert metrics.nmse_db(np.outer(result.b, result.c), np.outer(b, c)) < -60


def test_self_calibration(cases):
    h, a, y, b, c = cases.calibration(10, 15)
    result = pb.solve(pb.SelfCalibration(h, a, y))
    assert metrics.nmse_db(np.outer(result.b, result.c), np.outer(b, c)) < -60


def test_many_snapshots_of_sparse_signals(rng):
    matrices, b = rng.standard_normal((3, 30, 40)), rng.standard_normal(3)
    c = planted.sparse_vector(rng, 400, 40).reshape(40, 10)
    result = pb.solve(pb.MultiSnapshot(matrices, np.tensordot(b, matrices, 1) @ c, shards=3))
    assert max(metrics.up_to_scale_db(result.b, b), metrics.up_to_scale_db(result.c, c)) < -60


def test_matrix_uncertainty():
    known, perturbations, y, b, c, _ = planted.uncertainty(0.4, 0)
    result = pb.solve(pb.MatrixUncertainty(known, perturbations, y))
    assert max(metrics.nmse_db(result.b, b), metrics.nmse_db(result.c, c)) < -35


def test_input_gains(rng):
    a, gains = rng.standard_normal((30, 50)), 1 + 0.3 * rng.standard_normal((50, 1))
    c = planted.sparse_vector(rng, 1000, 100).reshape(50, 20)
    result = pb.solve(pb.InputGains(a, a @ (gains * c)))
    assert metrics.nmse_db(result.b[:, None] * result.c, gains * c) < -60


@pytest.mark.parametrize("circular", [False, True])
def test_blind_deconvolution(rng, circular):
    b, c = rng.standard_normal(6), planted.sparse_vector(rng, 600, 50).reshape(100, 6)
    length = 100 if circular else 105
    y = np.fft.irfft(
        np.fft.rfft(b, length)[:, None] * np.fft.rfft(c, length, axis=0), length, axis=0
    )
    assert (
        metrics.up_to_shift_db(pb.solve(pb.BlindDeconvolution(y, 6, circular=circular)).b, b) < -50
    )


def test_pilots_settle_the_phase(rng):
    b, c = planted.normal(rng, 5, True), 1j ** rng.integers(0, 4, (40, 4))
    y = planted.noisy(rng, np.stack([np.convolve(b, x) for x in c.T], axis=1), 25)[0]
    pilots = np.where(np.arange(40)[:, None] < 1, c, np.nan)
    result = pb.solve(pb.ChannelAndSymbols(y, 5, 4, pb.priors.Alphabet.qpsk(), pilots=pilots))
    assert abs(result.c - c).max() < 0.01 and metrics.nmse_db(result.b, b) < -30


def test_the_error_measures_ignore_what_they_say(rng):
    x = planted.normal(rng, (9, 4), True)
    changes = {
        metrics.up_to_phase_db: 1j * x,
        metrics.up_to_scale_db: 3j * x,
        metrics.up_to_shift_db: 2 * np.roll(x, 4, 0),
        metrics.up_to_order_db: x[:, ::-1] * [1, 2, 3j, -1],
    }
    for measure, changed in changes.items():
        assert (
            measure(changed, x) < -250
            and measure(changed + 1, x) > -20
            and metrics.nmse_db(changed, x) > 0
        )
