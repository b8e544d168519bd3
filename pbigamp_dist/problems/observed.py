"""The observed entries of a table, however it was given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import InputError
from ..models.product_shards import Entries
from ..operators import arguments
from ..operators.measurements import Measurements
from ..parts import require
from . import inputs
from .metadata import Metadata


@dataclass
class Observed:
    """`columns(span)` gives the entries in some columns. `grid` is the table, if it came as one."""

    shape: tuple[int, int]
    count: int
    dtype: np.dtype
    columns: Callable[[slice], Entries]
    labels: dict[str, Any] = field(default_factory=dict)
    grid: Any = None
    lazy: bool = False
    distinct: bool = False
    """Whether no entry can have come twice."""
    unfolded: tuple[int, ...] = ()
    """The shape for the result, if it has more axes, and how its frames were flattened."""
    order: str = "C"
    metadata: Metadata | None = None


def observe(table: Any, shape: Any, likelihood: Any) -> tuple[Observed, Any]:
    """The entries, and the likelihood without its per-measurement parameters."""
    if isinstance(table, Observed):
        return table, Measurements(None, likelihood).likelihood
    if isinstance(table, tuple) and len(table) == 3:
        return _from_triplets(*table, shape, likelihood)
    if arguments.is_pydata_sparse(table) or scipy.sparse.issparse(table):
        arguments.shape_of(table, "The table")
        coo = table.asformat("coo")
        return _from_triplets(coo.coords[0], coo.coords[1], coo.data, table.shape, likelihood)
    return _from_grid(table, likelihood)


def _from_grid(table: Any, likelihood: Any) -> tuple[Observed, Any]:
    if isinstance(table, np.ma.MaskedArray):
        table = np.ma.filled(table.astype(np.result_type(table.dtype, 1.0)), np.nan)
    grid = arguments.numeric(table, "The table")
    shape, seen = arguments.shape_of(grid, "The table"), ~np.isnan(grid)
    require(~np.isinf(grid), grid, "table", "a value must be finite, or NaN if it is missing")
    count = int(np.count_nonzero(seen))
    if count:
        likelihood.check(
            grid if count == grid.size else np.where(seen, grid, grid.flat[np.argmax(seen)]), 0
        )
    measured = Measurements(grid, likelihood)

    def columns(span: slice) -> Entries:
        rows, local = np.nonzero(seen[:, span])
        return rows, local, measured.take((rows, local + span.start))

    found = Observed(shape, count, grid.dtype, columns, grid=measured, distinct=True)
    return found, measured.likelihood


def as_labels(ids: Any) -> np.ndarray:
    ids = np.asarray(ids)
    return ids if ids.dtype.kind in "iuf" else ids.astype(str)


def _from_triplets(
    rows: Any, columns: Any, values: Any, shape: Any, likelihood: Any
) -> tuple[Observed, Any]:
    values, ids = arguments.numeric(values, "values"), [np.asarray(rows), np.asarray(columns)]
    if values.ndim != 1 or any(x.shape != values.shape for x in ids):
        raise InputError(
            f"Triplets need three vectors of one length, not {[x.shape for x in (*ids, values)]}."
        )
    require(~np.isinf(values), values, "values", "a value must be finite, or NaN if it is missing")
    labels, indices = {}, []
    for axis, (name, given) in enumerate(zip(("rows", "columns"), ids)):
        if shape is None:
            require(given == given, given, name, "an id must not be missing")
            labels[name], given = np.unique(as_labels(given), return_inverse=True)
        else:
            length = inputs.whole_number(shape[axis], "Each length in shape")
            if given.dtype.kind not in "iu":
                raise InputError(
                    f"With a shape, {name} must be whole numbers. Without one, any ids will do."
                )
            require(
                (given >= 0) & (given < length), given, name, f"the shape allows 0 to {length - 1}"
            )
        indices.append(given)
    shape = tuple(map(len, labels.values())) if shape is None else tuple(map(int, shape))
    measured, seen = Measurements(values, likelihood), ~np.isnan(values)
    likelihood.check(values[seen], 0)
    orders: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def in_columns(span: slice) -> Entries:
        if not orders:  # the first tile is asked for first, and has the full width
            tile = np.where(seen, indices[1] // span.stop, -(-shape[1] // span.stop))
            tile = tile.astype(np.min_scalar_type(tile.max()))
            orders[span.stop] = (
                np.argsort(tile, kind="stable"),
                np.r_[0, np.cumsum(np.bincount(tile, minlength=shape[1] // span.stop + 1))],
            )
        ((width, (order, edges)),) = orders.items()
        chosen = order[edges[span.start // width] : edges[span.start // width + 1]]
        return indices[0][chosen], indices[1][chosen] - span.start, measured.take(chosen)

    return Observed(shape, int(seen.sum()), values.dtype, in_columns, labels), measured.likelihood
