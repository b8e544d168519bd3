"""Outliers and factors that explain the same entries."""

import numpy as np
import pytest
import scipy.sparse

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.metrics import nmse_db


@pytest.mark.parametrize("seed", range(10, 16))
def test_no_whole_row_of_the_low_rank_part_is_left_among_the_outliers(seed):
    phi, _, low, _ = planted.sensing((40, 30), 2, 0.0, 0.6, circular=True)
    phi = scipy.sparse.csr_array(phi * np.random.default_rng(seed).lognormal(0, 1, phi.shape[1]))
    result = pb.solve(pb.LowRankPlusSparse(phi, phi @ low.ravel(), low.shape))
    assert nmse_db(result.low_rank, low) < -60


def test_an_entry_whose_sparse_part_is_known_still_informs_the_factors(rng):
    phi, _, low, _ = planted.sensing((40, 30), 2, 0.0, 0.6)
    known = rng.standard_normal(low.shape)
    prior = pb.priors.Gaussian(known, 1e-16)
    y = phi @ (low + known).ravel()
    result = pb.solve(pb.LowRankPlusSparse(phi, y, low.shape, 2, prior_sparse=prior))
    assert nmse_db(result.low_rank, low) < -60


def test_outliers_are_found_beside_a_high_rank(cases):
    """The factors have half as many unknowns as X has entries, and hide half of each outlier."""
    phi, y, low, _ = cases.synthetic(30, 0.16, 8000)
    result = pb.solve(pb.LowRankPlusSparse(*planted.single(phi, y), low.shape, 30), tol=1e-4)
    assert nmse_db(result.low_rank, low) < -60


@pytest.mark.parametrize("first", [0.5, 0.7, 1.5, 2.0])
def test_one_bold_step_finds_a_noise_that_is_a_small_part_of_the_error(rng, first):
    y, p_var = 2 * rng.standard_normal(10**6), np.full(10**6, 3.0)
    noise = pb.likelihoods.Gaussian(first)
    statistics = noise.respond(y, 0 * y, p_var).statistics | {"count": len(y)}
    assert noise._learn_quickly(statistics, 1.0, 0.0)["var"] == pytest.approx(1, abs=0.02)
