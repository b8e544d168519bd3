"""The observed entries of a table in a file, without its gaps."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..problems.markers import MarkerSearch
from . import missing
from .lazy import Converted
from .variable import Batch, ReadOptions, Variable, blamed

if TYPE_CHECKING:
    from ..problems.observed import Observed


def observed(table: Variable, order: Any, likelihood: Any, reading: ReadOptions) -> "Observed":
    """A file that is quick to read frame by frame is read in place. Another is sorted on disk."""
    marks, search = missing.markers(reading), MarkerSearch()
    if table.cheap_axis == len(table.shape) - 1:
        from ..problems.grids import observe_frames

        array = Converted(table.array, lambda x: missing.blanked(x, marks))
        with blamed(table.label):
            seen = observe_frames(array, table.label, likelihood, order, search.see)
    else:
        seen = _sorted(table, order, _present(table, marks, likelihood, search), reading.scratch)
    white = table.metadata and table.metadata.white
    if not white:  # in a picture, the largest value is only white
        missing.refuse_marker(table.label, search, reading)
    elif white <= 65535:  # single precision holds every level
        seen.dtype = np.dtype(np.float32)
    return seen


def _present(
    table: Variable, marks: list[float], likelihood: Any, search: MarkerSearch
) -> Iterator[Batch]:
    for coords, values in table.batches():
        values = missing.blanked(values, marks)
        if np.isinf(values).any():
            place = tuple(int(x[np.argmax(np.isinf(values))]) for x in coords)
            where = f"at {place}, counted from 0"
            if len(labels := table.labels) == 2:
                where = f"in row {labels['rows'][place[0]]}, column {labels['columns'][place[1]]}"
            raise InputError(
                f"{table.label} is infinite {where}. Leave a missing value empty, or NaN."
            )
        kept = ~np.isnan(values)
        search.see(values[kept])
        if likelihood is not None:
            likelihood.check(values[kept], 0)
        yield tuple(x[kept] for x in coords), values[kept]


def _sorted(table: Variable, order: Any, batches: Iterator[Batch], scratch: str) -> "Observed":
    from ..problems.observed import Observed
    from .sorting import SortedRows

    frame, frames = table.shape[:-1], table.shape[-1]
    by_columns = (
        ((coords[-1], np.ravel_multi_index(coords[:-1], frame, order=order)), values)
        for coords, values in batches
    )
    stored = SortedRows(by_columns, (frames, math.prod(frame)), table.dtype, scratch)

    def columns(span: slice) -> Any:
        records = stored.entries(span)
        return records["column"], records["row"] - span.start, {"y": records["value"].copy()}

    shape, count = (math.prod(frame), frames), int(stored.indptr[-1])
    return Observed(
        shape, count, stored.dtype, columns, lazy=True, distinct=table.dense, order=order
    )
