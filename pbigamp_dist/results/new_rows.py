"""A completed table's answer for new rows: their entries, under the table's own columns."""

from typing import Any

import numpy as np

from ..arrays import double, is_complex, real_dtype
from ..errors import InputError
from ..likelihoods import Gaussian
from ..models.tables.factor import Diagonal
from ..models.tables.new_rows import Population, fitted
from ..problems.labelled import observe
from ..problems.metadata import Metadata
from ..problems.observed import Observed
from . import labelled
from .schema import COLUMN, MATRIX_ARRAYS, Record


def answer(result: Any, table: Any) -> tuple[Record, dict[str, Any]]:
    """The record and the arrays of `Result.transform`."""
    record: Record = result._record
    layout = record.layout
    if record.kind != "Completion" or len(layout.shape) != 2:
        raise InputError("transform is for the Completion of a table with rows and columns.")
    if type(record.likelihood) is not Gaussian:
        raise InputError(
            f"transform assumes Gaussian noise, but this is {type(record.likelihood).__name__}. "
            "Add the new rows to the table, and solve it again."
        )
    seen, _, metadata = observe(_as_rows(table), None, Gaussian())
    if len(seen.unfolded) > 2:
        raise InputError(
            f"transform takes one row or a table of rows, not of shape {seen.unfolded}."
        )
    places, (height, frames) = _columns(record, seen), (seen.shape[0], layout.shape[1])
    row, column, values = seen.columns(slice(0, seen.shape[1]))
    b, b_var, c, c_var = map(double, result._factors())
    if is_complex(values["y"]) and not is_complex(b):
        raise InputError("The new rows are complex, but the table was real.")
    down, across = (
        double(np.asarray(getattr(result, name))) if record.noise_by_line else np.ones(length)
        for name, length in (("row_noise", len(b)), ("column_noise", frames))
    )
    new, noise = fitted(
        Population.of(Diagonal(b, b_var), down),
        Diagonal(c, c_var),
        record.likelihood.noise() * across,
        {"row": row, "column": places[column], "y": values["y"].astype(b.dtype)},
        height,
    )

    arrays = {name: getattr(result, name) for name in result.names if _is_of_columns(name)}
    dtype, real = result.c.dtype, real_dtype(result.c.dtype)
    view = {"b": Diagonal(new.mean.astype(dtype), new.var.astype(real))}
    arrays = layout.shared_arrays(view, record.rank) | arrays  # type: ignore[arg-type]
    if record.noise_by_line:
        arrays["row_noise"] = noise.astype(real)
    labels = {"rows": seen.labels.get("rows"), "columns": layout.labels.get("columns")}
    layout = layout.replace(
        shape=(height, frames), labels={name: x for name, x in labels.items() if x is not None}
    )
    return record.replace(layout=layout, metadata=_joined(record.metadata, metadata)), arrays


def _is_of_columns(name: str) -> bool:
    axes = MATRIX_ARRAYS[name.removesuffix("_var")].axes
    return axes in ((COLUMN,), MATRIX_ARRAYS["c"].axes)


def _as_rows(table: Any) -> Any:
    if hasattr(table, "to_frame") and table.ndim == 1 and table.index.nlevels == 1:
        return table.to_frame().T
    if isinstance(table, list | np.ndarray) and np.iterable(table):
        return np.atleast_2d(table) if np.ndim(table[:1]) == 1 else table
    return table


def _columns(record: Record, seen: Observed) -> np.ndarray:
    """Where the new rows' columns stand in the table."""
    given, own, frames = seen.labels.get("columns"), record.layout.labels, record.layout.shape[1]
    if given is not None and not np.array_equal(given, own.get("columns", ())):
        return labelled.positions(record, "columns", given, frames)
    if seen.shape[1] != frames:
        raise InputError(
            f"The new rows have {seen.shape[1]:,} columns, but the table has {frames:,}. "
            "Give each row all columns, with NaN for the unknown ones."
        )
    return np.arange(frames)


def _joined(old: Metadata | None, new: Metadata | None) -> Metadata:
    """The table's, with the labels of the new rows."""
    old = old or Metadata.unnamed(2)
    dim = old.dims[0]
    found = old.without(dim).replace(excerpt={})
    if new and new.dims[0] in new.coordinates:
        rows = new.coordinates[new.dims[0]].replace(dims=(dim,))
        return found.replace(coordinates=found.coordinates | {dim: rows})
    return found
