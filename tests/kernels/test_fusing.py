"""Fused loops and paired arrays against plain NumPy, below and above the size that is fused."""

import numpy as np
import pytest

from pbigamp_dist.arrays import power
from pbigamp_dist.kernels import pairs
from pbigamp_dist.kernels.fusing import WORTH_FUSING, at_least, fused, inverse
from tests.kernels.test_sparse_loops import DTYPES, assert_close, belief

SHAPES = [(3, 5), (3, WORTH_FUSING + 1)]


@fused(sums=1)
def weighed(x, var, floor):
    weight = inverse(at_least(var, floor))
    return x * weight, weight, power(x) * weight


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_formula_keeps_its_values_and_types(rng, dtype, shape):
    x, var = belief(rng, dtype, *shape)
    x = np.asfortranarray(x)
    weight = 1 / np.maximum(var, 0.25)
    for floor in (0.25, np.full(shape[1], 0.25, var.dtype)):
        scaled, found, total = weighed(x, var, floor)
        assert (scaled.dtype, found.dtype, total.dtype) == (x.dtype, var.dtype, np.float64)
        assert_close(scaled, x * weight, dtype)
        assert_close(found, weight, dtype)
        assert total == pytest.approx(np.sum(abs(x) ** 2 * weight, dtype=float), rel=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_nan_shows_through_a_floor(rng, shape):
    x, var = belief(rng, "float32", *shape)
    var[1, 2] = np.nan
    scaled, _, total = weighed(x, var, 0.25)
    assert np.isnan(total) and np.array_equal(np.isnan(scaled), np.isnan(var))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", SHAPES)
def test_pairs(rng, dtype, shape):
    mean, var = belief(rng, dtype, *shape)
    paired = pairs.pair(mean, var)
    assert paired.shape == pairs.blank(shape, mean).shape
    for halves in (pairs.halves(paired), pairs.unpair(paired)):
        np.testing.assert_array_equal(halves[0], mean, strict=True)
        np.testing.assert_array_equal(halves[1], var, strict=True)
