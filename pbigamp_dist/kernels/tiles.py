"""A tile of X = c @ b.T + sparse on the host, in strips of columns that stay in the cache.

Each step reads and writes the tile's arrays once, and forms the low-rank part as it goes.
`models/sensing.py` has the same steps as array code, for a GPU and for other priors.
"""

import functools
from typing import Any

import numpy as np

from ..arrays import Array, is_complex, power
from . import entrywise, pairs
from .compiling import inner, kernel
from .fusing import IN_ORDER, at_most, least
from .products import PADDING, add_product, padded, set_product

STRIP_ENTRIES = 1 << 14
LEAST_STRIP = 256

Estimate = tuple[Array, Array]
"""Means and variances."""

# An outlier follows any change of the factors in its entry, so that entry tells them nothing, and
# their errors do not show in it. How far an entry follows is the share of its second moment that
# lies in its mean, but never more than its variance allows.


def with_outliers(
    mean: Array, var: Array, sparse: Array, sparse_var: Array, discount: float, floor: float
) -> tuple[Array, Array]:
    """The moments of X, from those of its low-rank part."""
    share = power(sparse) / (power(sparse) + sparse_var + floor)
    return mean + sparse, var + sparse_var - discount * at_most(share * var, sparse_var)


def beside_outliers(
    gradient: Array,
    precision: Array,
    before: Array,
    sparse: Array,
    sparse_var: Array,
    discount: float,
    floor: float,
) -> tuple[Array, Array]:
    """What is left for the factors, once the outliers have moved from `before`."""
    share = at_most(power(sparse) / (power(sparse) + sparse_var + floor), precision * sparse_var)
    return gradient - precision * (sparse - before), precision - discount * share * precision


def tempered(before: Array, mean: Array, var: Array, share: float) -> tuple[Array, Array]:
    """The outliers' posterior under a share of the precision, brought back to the whole of it."""
    return before + share * (mean - before), share * var


_tempered = inner(tempered, IN_ORDER, forceinline=True)
_with_outliers = inner(with_outliers, IN_ORDER, forceinline=True)
_beside_outliers = inner(beside_outliers, IN_ORDER, forceinline=True)


def _in_order(function: Any) -> Any:
    return kernel(function, IN_ORDER)


def _strip_width(height: int, frames: int) -> int:
    return padded(min(max(STRIP_ENTRIES // frames, LEAST_STRIP), height))


def _plain(*arrays: Array) -> tuple[Array, ...]:
    return tuple(map(np.ascontiguousarray, arrays))


def _rows(paired: Array) -> Array:
    return pairs.as_means(paired).reshape(len(paired), -1)


@functools.cache
def _guards(discount: float, real: np.dtype) -> tuple[Any, Any]:
    return real.type(discount), real.type(least(real))


@functools.partial(inner, forceinline=True)
def _second(entry: Any) -> Any:
    """The variance or precision of a pair. Leaving its unused zero unread would slow the loop."""
    return entry.real + entry.imag


@inner
def _transpose(matrix: Array, out: Array) -> None:
    for k in range(matrix.shape[1]):
        for n in range(len(matrix)):
            out[k, n] = matrix[n, k]


@inner
def _second_moments(mean: Array, var: Array, squares: Array, variances: Array) -> None:
    """Both transposed."""
    for k in range(mean.shape[1]):
        for n in range(len(mean)):
            squares[k, n], variances[k, n] = power(mean[n, k]), var[n, k]


def moments(b: Estimate, c: Estimate, sparse: Estimate | None, discount: float) -> Array:
    """X's means, paired with the variances that each factor causes on its own."""
    (height, rank), frames, dtype, real = b[0].shape, len(c[0]), b[0].dtype, b[1].dtype
    width, out = _strip_width(height, frames), np.empty((frames, height, 2), dtype)
    _moments(
        *_plain(*b, *c, *(sparse or (b[0][:0], b[1][:0]))),
        *_guards(discount, real),
        np.zeros((rank + frames, width), dtype),
        np.zeros((2 * rank + frames, width), real),
        np.empty((2 * rank, frames), real),
        out.reshape(frames, -1),
    )
    return out.view(real)


@_in_order
def _moments(
    b: Array,
    b_var: Array,
    c: Array,
    c_var: Array,
    sparse: Array,
    sparse_var: Array,
    discount: float,
    floor: float,
    room: Array,
    real_room: Array,
    of_c: Array,
    out: Array,
) -> None:
    rank, width = b.shape[1], room.shape[1]
    own_b, means = room[:rank], room[rank:]
    of_b, variances = real_room[: 2 * rank], real_room[2 * rank :]
    _second_moments(c, c_var, of_c[rank:], of_c)
    for first in range(0, len(b), width):
        strip = b[first : first + width]
        _transpose(strip, own_b)
        _second_moments(strip, b_var[first:], of_b, of_b[rank:])
        set_product(means, c, own_b)
        set_product(variances, of_c.T, of_b)
        for frame in range(len(c)):
            mean, var, both = means[frame], variances[frame], out[frame, 2 * first :]
            if len(sparse):
                own, own_var = sparse[frame, first:], sparse_var[frame, first:]
                for n in range(len(strip)):
                    both[2 * n], both[2 * n + 1] = _with_outliers(
                        mean[n], var[n], own[n], own_var[n], discount, floor
                    )
            else:
                for n in range(len(strip)):
                    both[2 * n], both[2 * n + 1] = mean[n], var[n]


def joined(
    b: Array, c: Array, sparse: Array | None, sums: Array, earlier: Array
) -> tuple[Array, Array]:
    """As `Sensing.joined`, whose arrays are all paired."""
    both, own = np.empty(sums.shape, sums.dtype), np.empty(sums.shape, sums.dtype)
    _joined(
        *_plain(b, c, b[:0] if sparse is None else sparse),
        *map(_rows, (*_plain(sums, earlier), both, own)),
        np.zeros((b.shape[1] + len(c), _strip_width(len(b), len(c))), b.dtype),
    )
    return both, own


@_in_order
def _joined(
    b: Array,
    c: Array,
    sparse: Array,
    sums: Array,
    earlier: Array,
    both: Array,
    own: Array,
    room: Array,
) -> None:
    own_b, means = room[: b.shape[1]], room[b.shape[1] :]
    for first in range(0, len(b), room.shape[1]):
        strip = b[first : first + room.shape[1]]
        _transpose(strip, own_b)
        set_product(means, c, own_b)
        for frame in range(len(c)):
            x, new, old = means[frame], sums[frame, 2 * first :], earlier[frame, 2 * first :]
            total, kept = both[frame, 2 * first :], own[frame, 2 * first :]
            if len(sparse):
                outliers = sparse[frame, first:]
                for n in range(len(strip)):
                    x[n] += outliers[n]
            for n in range(len(strip)):
                gradient, precision, other = (
                    new[2 * n],
                    _second(new[2 * n + 1]),
                    _second(old[2 * n + 1]),
                )
                total[2 * n] = gradient + (old[2 * n] - other * x[n])
                total[2 * n + 1] = precision + other
                kept[2 * n], kept[2 * n + 1] = gradient + precision * x[n], precision


def pulls(
    b: Estimate,
    c: Estimate,
    sums: Array,
    before: Array | None,
    prior: tuple[float, float],
    share: float,
    discount: float,
) -> tuple[Any, ...]:
    """From paired sums and the outliers' means `before`, with their prior's rate and variance.

    The outliers see the `share` of the precision that the factors leave.

    Returns the gradient, the precision and the correction for b and for c, and then the outliers'
    means and variances, with their expected count, energy and sum.
    """
    (height, rank), frames, dtype, real = b[0].shape, len(c[0]), b[0].dtype, b[1].dtype
    width, before = _strip_width(height, frames), b[0][:0] if before is None else before
    on_b = np.empty((rank, padded(height)), dtype), np.empty((2 * rank, padded(height)), real)
    on_c = np.zeros((frames, padded(rank)), dtype), np.zeros((2, frames, padded(rank)), real)
    sparse = np.empty(before.shape, dtype), np.empty(before.shape, real)
    totals = _pulls(
        *_plain(*b, c[0].conj(), c[1], before),
        _rows(np.ascontiguousarray(sums)),
        *entrywise.slab_parameters(*prior, real, is_complex(before)),
        real.type(share),
        *_guards(discount, real),
        np.zeros((frames, width), dtype),
        np.zeros((frames, width), real),
        np.zeros((width + PADDING, rank), dtype),
        np.zeros((2, width + PADDING, rank), real),
        np.empty((2 * rank, frames), real),
        *on_b,
        *on_c,
        *sparse,
    )
    both, pair = on_b[1][:, :height].T, on_c[1][..., :rank]
    return (
        (on_b[0][:, :height].T, both[:, :rank], both[:, rank:]),
        (on_c[0][:, :rank], pair[0], pair[1]),
        (*sparse, *totals),
    )


@_in_order
def _pulls(
    b: Array,
    b_var: Array,
    conjugate_c: Array,
    c_var: Array,
    before: Array,
    sums: Array,
    odds: float,
    slab: float,
    circular: bool,
    series: Any,
    share: float,
    discount: float,
    floor: float,
    gradients: Array,
    precisions: Array,
    conjugate_b: Array,
    of_b: Array,
    of_c: Array,
    b_gradient: Array,
    b_precision: Array,
    c_gradient: Array,
    c_precision: Array,
    sparse: Array,
    sparse_var: Array,
) -> tuple[float, float, complex]:
    count, energy, shift = 0.0, 0.0, 0.0
    _second_moments(conjugate_c, c_var, of_c, of_c[b.shape[1] :])
    for first in range(0, len(b), gradients.shape[1]):
        width = min(gradients.shape[1], len(b) - first)
        for frame in range(len(gradients)):
            both, gradient = sums[frame, 2 * first :], gradients[frame, :width]
            precision = precisions[frame, :width]
            if not len(before):
                for n in range(width):
                    gradient[n], precision[n] = both[2 * n], _second(both[2 * n + 1])
                continue
            old, mean, var = before[frame, first:], sparse[frame, first:], sparse_var[frame, first:]
            for n in range(width):  # the outliers' field, for now
                precision[n] = share * _second(both[2 * n + 1])
                gradient[n] = old[n] * precision[n] + both[2 * n]
            found = entrywise.slab_run(gradient, precision, mean, var, odds, slab, circular, series)
            count, energy, shift = count + found[0], energy + found[1], shift + found[2]
            for n in range(width):
                mean[n], var[n] = _tempered(old[n], mean[n], var[n], share)
                gradient[n], precision[n] = _beside_outliers(
                    both[2 * n], _second(both[2 * n + 1]), old[n], mean[n], var[n], discount, floor
                )
        _copy(
            b[first:].flat,
            b_var[first:].flat,
            width * b.shape[1],
            conjugate_b.flat,
            of_b[0].flat,
            of_b[1].flat,
        )
        left, weights = gradients[:, :width], precisions[:, :width]
        set_product(b_gradient[:, first:], conjugate_c.T, left)
        set_product(b_precision[:, first:], of_c, weights)
        add_product(c_gradient, left, conjugate_b)
        for n in range(2):
            add_product(c_precision[n], weights, of_b[n])
    return count, energy, shift


@inner
def _copy(mean: Any, var: Any, count: int, conjugates: Any, squares: Any, variances: Any) -> None:
    for n in range(count):
        conjugates[n], squares[n], variances[n] = mean[n].conjugate(), power(mean[n]), var[n]
