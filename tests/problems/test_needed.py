import numpy as np
import pytest

import pbigamp_dist as pb
from benchmarks import planted, thresholds
from pbigamp_dist.models.lowrank.evolution import OUTLIER_VAR, Evolution
from pbigamp_dist.priors import BernoulliGaussian, Evidence
from pbigamp_dist.problems.needed import shortage


@pytest.mark.parametrize("circular", [False, True])
def test_the_outliers_error_is_that_of_the_real_denoiser(rng, circular):
    count, precisions = 200_000, np.array([0.02, 1.0, 30.0])
    x = rng.uniform(-10, 10, count) * (rng.random(count) < 0.1)
    predicted = Evolution(9, 9, 1, 0.1, 0.0, circular)._of_outliers(precisions)
    for precision, error in zip(precisions, predicted):
        seen = x + planted.normal(rng, count, circular) / precision**0.5
        evidence = Evidence(precision * seen, np.full(count, precision))
        mean = BernoulliGaussian(0.1, OUTLIER_VAR).posterior(evidence).mean
        assert np.mean(abs(mean - x) ** 2) == pytest.approx(error, rel=0.06)


def test_the_count_is_where_plain_iteration_begins_to_succeed():
    def final_error(count, height=60, frames=200, rank=4, noise=0.04):
        b = c = 1e-3
        for _ in range(3000):
            twice = rank / 2 * ((1 - b) * c / height + (1 - c) * b / frames)
            error = 1 - b * c - twice
            precision = count / (height * frames) / (noise + rank * error)
            b, c = (x / (1 + x) for x in (frames * precision * c, height * precision * b))
        return 10 * np.log10(error)

    needed = pb.measurements_needed((6, 10, 200), 4, snr_db=20, target_db=-22)
    assert final_error(needed) == pytest.approx(needed.error_db, abs=0.02)
    assert final_error(needed + 5) < -22 < final_error(needed - 5)


@pytest.mark.parametrize("case", [((50, 40), 2, 0.05), ((40, 50), 3, 0.0, 20, -22, True)])
def test_the_solver_fails_below_the_forecast_and_succeeds_above(case):
    needed, case = pb.measurements_needed(*case), thresholds.Case(*case)
    assert thresholds.succeeds(case, round(1.2 * needed), 0)
    assert not thresholds.succeeds(case, round(0.8 * needed), 0)


@pytest.mark.parametrize("rank", [1, 10, 25])
def test_without_outliers_or_noise_the_forecast_is_the_degrees_of_freedom(rank):
    assert pb.measurements_needed((100, 60), rank) == pytest.approx(rank * (160 - rank), rel=0.01)


def test_a_matrix_of_high_rank_is_recovered_from_little_more_than_its_degrees_of_freedom():
    assert thresholds.succeeds(thresholds.Case((40, 40), 10, complex_valued=True), 810, 0)


def test_any_size_has_a_forecast():
    assert pb.measurements_needed((10**9, 10**6), 1) == pytest.approx(10**9 + 10**6, rel=1e-3)
    assert 0.01 < pb.measurements_needed((10**9, 10**6), 50, 0.01).rate < 0.1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rank": 41}, "larger than the matrix allows"),
        ({"rank": None}, "whole number"),
        ({"rank": 30, "outliers": 0.3}, "Measure all its 2,000 entries"),
        ({"outliers": 5}, "share of the entries"),
        ({"outliers": np.nan}, "outliers is nan"),
        ({"snr_db": 10}, "out of reach"),
        ({"target_db": 60}, "below 0"),
    ],
)
def test_impossible_requests_are_refused(options, cause):
    with pytest.raises(pb.InputError, match=cause):
        pb.measurements_needed((50, 40), **{"rank": 2} | options)


def test_only_a_clear_shortage_gets_a_warning(small):
    phi, y, low_rank, _ = small

    def warning(count, rank):
        return shortage(pb.LowRankPlusSparse(phi[:count], y[:count], low_rank.shape, rank))

    assert "needs about 200" in warning(150, 4)
    assert warning(210, 4) is None and warning(150, None) is None
