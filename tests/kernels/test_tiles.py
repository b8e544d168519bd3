"""The host's kernels for a tile and for a factor, against dense arithmetic in double precision."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from benchmarks.planted import normal
from pbigamp_dist.kernels import grams, pairs, tiles

DTYPES = pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
# With 70 frames a strip has 256 columns, so the longer sides take several.
SIZES = given(
    st.sampled_from([1, 7, 16, 100, 257, 530]),
    st.sampled_from([1, 3, 8, 70]),
    st.sampled_from([0, 1, 5, 16, 19]),
    st.booleans(),
)


def estimates(dtype, *shapes):
    rng, real = np.random.default_rng(shapes[0]), np.finfo(dtype).dtype
    return [
        (normal(rng, x, "complex" in dtype).astype(dtype), rng.uniform(0.1, 1, x).astype(real))
        for x in shapes
    ]


def assert_close(found, wanted, dtype):
    for a, b in zip(found, wanted, strict=True):
        tolerance = 300 * np.finfo(dtype).eps * max(np.max(abs(b), initial=0), 1)
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance)


@DTYPES
@SIZES
def test_moments(dtype, height, frames, rank, outliers):
    b, c, sparse = estimates(dtype, (height, rank), (frames, rank), (frames, height))
    mean, var = c[0] @ b[0].T, abs(c[0]) ** 2 @ b[1].T + c[1] @ (abs(b[0]) ** 2).T
    if outliers:
        share = 1 / (1 + sparse[1] / abs(sparse[0]) ** 2)
        mean, var = mean + sparse[0], var + sparse[1] - 0.9 * np.minimum(share * var, sparse[1])
    found = tiles.moments(b, c, sparse if outliers else None, 0.9)
    assert_close(pairs.halves(found), (mean, var), dtype)


@DTYPES
@SIZES
def test_joined_halves(dtype, height, frames, rank, outliers):
    b, c, sparse, new, old = estimates(
        dtype, (height, rank), (frames, rank), *[(frames, height)] * 3
    )
    x = c[0] @ b[0].T + outliers * sparse[0]
    sums = pairs.pair(*new), pairs.pair(*old)
    both, own = tiles.joined(b[0], c[0], sparse[0] if outliers else None, *sums)
    assert_close(pairs.halves(both), (new[0] + old[0] - old[1] * x, new[1] + old[1]), dtype)
    assert_close(pairs.halves(own), (new[0] + new[1] * x, new[1]), dtype)


@DTYPES
@SIZES
def test_pulls(dtype, height, frames, rank, outliers):
    b, c, (before, _), (gradient, precision) = estimates(
        dtype, (height, rank), (frames, rank), *[(frames, height)] * 2
    )
    sums, rate, slab, left = pairs.pair(gradient, precision), 0.2, 3.0, 0.7
    on_b, on_c, sparse = tiles.pulls(
        b, c, sums, before if outliers else None, (rate, slab), left, 1
    )
    if outliers:
        seen, noise = before + gradient / (left * precision), 1 / (left * precision)
        evidence = np.log(noise / (noise + slab)) + abs(seen) ** 2 * (
            1 / noise - 1 / (noise + slab)
        )
        on = expit(np.log(rate / (1 - rate)) + evidence / (1 if "complex" in dtype else 2))
        shrunk, doubt = seen * slab / (noise + slab), noise * slab / (noise + slab)
        second = on * (abs(shrunk) ** 2 + doubt)
        mean, var = before + left * (on * shrunk - before), left * (second - abs(on * shrunk) ** 2)
        assert_close(sparse, (mean, var, on.sum(), second.sum(), (on * shrunk).sum()), dtype)
        share = np.minimum(1 / (1 + var / abs(mean) ** 2), precision * var)
        gradient, precision = gradient - precision * (mean - before), precision * (1 - share)
    for found, g, p, (other, other_var) in (
        (on_b, gradient.T, precision.T, c),
        (on_c, gradient, precision, b),
    ):
        assert_close(found, (g @ other.conj(), p @ abs(other) ** 2, p @ other_var), dtype)


@DTYPES
@given(st.sampled_from([1, 9, 128, 300]), st.sampled_from([0, 1, 5, 8, 19]))
def test_a_factors_sums(dtype, count, rank):
    (mean, var), (damped, weight) = estimates(dtype, (count, rank), (count, rank))
    both = np.c_[damped, mean - damped]
    wanted = (
        both.conj().T @ both,
        *(x.sum(axis=0) for x in (var, weight, weight * var)),
        np.einsum("ni,nk,nj->ij", mean.conj(), weight, mean),
    )
    assert_close(grams.factor_sums(mean, damped, var, weight, True), wanted, dtype)


@pytest.mark.parametrize("circular", [False, True])
def test_a_small_system(rng, circular):
    x, right = normal(rng, (20, 6), circular) * np.geomspace(1, 1e4, 6), normal(rng, (6, 4))
    gram = x.conj().T @ x
    wanted = np.linalg.solve(gram + np.diag(0.1 * gram.diagonal() + 2), right)
    np.testing.assert_allclose(grams.solved(gram, right, 0.1, 2.0), wanted, rtol=1e-9)
