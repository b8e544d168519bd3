"""The Gram matrices of a factor on the host, and the small systems that they pose.

At a usual rank, each of these would be a dozen NumPy calls that take longer to make than to run.
"""

import numpy as np

from ..arrays import Array
from .compiling import kernel
from .products import add_product, padded

STRIP_ROWS = 128


def factor_sums(
    mean: Array, damped_mean: Array, var: Array, weight: Array, weighted: bool
) -> tuple[Array, ...]:
    """In double precision, as `gauge.FactorSums` has them after its count."""
    (count, rank), wide = mean.shape, np.result_type(mean.dtype, np.float64)
    grams = np.zeros((3 * rank, padded(2 * rank)), wide)
    strips = np.zeros((2, min(count, STRIP_ROWS) + 1, 3 * rank + padded(1)), wide)
    columns = np.zeros((3, rank))
    arrays = map(np.ascontiguousarray, (mean, damped_mean, var, weight))
    _factor_sums(*arrays, weighted, strips[0], strips[1], grams, columns)
    both = grams[: 2 * rank, : 2 * rank]
    return both, *columns, grams[2 * rank :, :rank] if weighted else None


@kernel
def _factor_sums(
    mean: Array,
    damped_mean: Array,
    var: Array,
    weight: Array,
    weighted: bool,
    left: Array,
    right: Array,
    grams: Array,
    columns: Array,
) -> None:
    """A strip's rows hold the damped means, the means less those, and then the means."""
    count, rank = mean.shape
    for first in range(0, count, STRIP_ROWS):
        rows = min(STRIP_ROWS, count - first)
        for n in range(rows):
            row, whole = np.uint64(first + n), 0.0
            for k in range(rank):
                columns[0, k] += var[row, k]
                columns[1, k] += weight[row, k]
                columns[2, k] += weight[row, k] * var[row, k]
                whole += weight[row, k]
            for k in range(rank):
                new, old = mean[row, k], damped_mean[row, k]
                second, third = np.uint64(rank + k), np.uint64(2 * rank + k)
                right[n, k], right[n, second], right[n, third] = old, new - old, new * whole
                left[n, k], left[n, second] = old.conjugate(), (new - old).conjugate()
                left[n, third] = new.conjugate()
        for part in range(1 + weighted):
            span = slice(2 * rank * part, (2 + part) * rank)
            add_product(grams[span], left[:rows, span].T, right[:rows, span])


def solved(matrix: Array, right: Array, ridge: float, floor: float) -> Array:
    """For a Gram matrix, whose diagonal is first raised by the share `ridge` and by `floor`."""
    system = np.concatenate([matrix, right], axis=1)
    _eliminate(system, ridge, floor)
    return system[:, len(matrix) :]


@kernel
def _eliminate(system: Array, ridge: float, floor: float) -> None:
    """By Gauss and Jordan. A positive definite matrix needs no pivoting."""
    size, width = system.shape
    for k in range(size):
        system[k, k] += ridge * system[k, k].real + floor
    for k in range(size):
        pivot, scale = system[k, k:], 1 / system[k, k].real
        for n in range(width - k):
            pivot[n] *= scale
        for other in range(size):
            if other != k:
                row, factor = system[other, k:], system[other, k]
                for n in range(width - k):
                    row[n] -= factor * pivot[n]
