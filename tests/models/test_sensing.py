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
