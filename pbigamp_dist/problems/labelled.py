"""Tables as pandas, xarray and Dask objects: their entries, and their labels for the result."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from ..errors import InputError
from ..likelihoods import Likelihood
from ..operators.arguments import is_dask
from . import excerpts, grids, headings, observed
from .markers import MarkerSearch
from .metadata import Coordinate, Metadata, plain_attrs
from .observed import Entries, Observed

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}


def observe(
    table: Any, shape: Any, likelihood: Likelihood, once: bool = False
) -> tuple[Observed, Likelihood, Metadata | None]:
    """`observed.observe` for any table, and its metadata. With `once`, no entry may come twice."""
    metadata, labels, unfolded = None, dict[str, np.ndarray](), ()
    libraries = {kind.__module__.partition(".")[0] for kind in type(table).__mro__}
    if "xarray" in libraries:
        table, metadata = _from_xarray(table)
    elif "pandas" in libraries:
        table, metadata, labels = _from_pandas(table, shape)
    if isinstance(table, np.ndarray) and metadata:
        _warn_of_markers(table)
    if is_dask(table) and hasattr(table, "chunks") and not _has_arrays(likelihood):
        table = grids.observe_frames(table, "The table", likelihood)
    elif getattr(table, "ndim", 2) > 2 and (isinstance(table, np.ndarray) or is_dask(table)):
        unfolded, table = table.shape, table.reshape(-1, table.shape[-1])
    if isinstance(table, tuple) and labels:
        shape = len(labels["rows"]), len(labels["columns"])
    seen, remaining = observed.observe(table, shape, likelihood)
    seen = dataclasses.replace(
        seen, labels=labels or seen.labels, unfolded=unfolded or seen.unfolded
    )
    metadata = metadata or seen.metadata
    if len(seen.unfolded) <= 2 and (seen.count < math.prod(seen.shape) or not seen.distinct):
        metadata = (metadata or Metadata.unnamed(2)).replace(excerpt={})
        seen = excerpts.watched(seen, metadata.excerpt)
    return _without_repeats(seen) if once and not seen.distinct else seen, remaining, metadata


def _has_arrays(likelihood: Likelihood) -> bool:
    return any(isinstance(x, np.ndarray) for x in vars(likelihood).values())


def _warn_of_markers(values: np.ndarray) -> None:
    if values.dtype.kind not in "iuf" or not values.size:
        return
    search = MarkerSearch()
    for part in np.array_split(values, -(-values.size // grids.SLAB_ENTRIES)):
        search.see(part)
    if (marker := search.found()) is not None:
        warnings.warn(
            f"The table holds {marker:.10g}, far from its other values, and it is fitted as data. "
            "If it marks missing values, replace it by NaN.",
            stacklevel=1,
        )


def _without_repeats(seen: Observed) -> Observed:
    def columns(span: slice) -> Entries:
        entries = seen.columns(span)
        places = np.sort(entries[1].astype(np.int64) * seen.shape[0] + entries[0], kind="stable")
        if len(twice := places[1:][np.diff(places) == 0]):
            column, row = divmod(int(twice[0]), seen.shape[0])
            down, across = (
                seen.labels[name][n] if name in seen.labels else f"{n} (counted from 0)"
                for name, n in (("rows", row), ("columns", span.start + column))
            )
            raise InputError(
                f"The entry in row {down} and column {across} is given twice, but here each can "
                "have only one value. Keep one of them, or their mean."
            )
        return entries

    return dataclasses.replace(seen, columns=columns)


def _from_xarray(array: Any) -> tuple[Any, Metadata]:
    import xarray

    from . import indexes

    if isinstance(array, xarray.Dataset):
        if len(names := list(array.data_vars)) != 1:
            raise InputError(f"The Dataset has the variables {names}. Pass one, as dataset[name].")
        array = array[names[0]]
    if _PACKING & set(array.attrs):  # it was opened without decoding
        array = xarray.decode_cf(array.to_dataset(name="packed"), decode_times=False)["packed"]
    coordinates = {}
    levels = {name for x in array.indexes.values() if x.nlevels > 1 for name in x.names}
    for name, found in array.coords.items():
        exact = name in array.dims and not isinstance(array.indexes[name], xarray.CFTimeIndex)
        if exact:
            coordinate = indexes.frozen(str(name), array.indexes[name], plain_attrs(found.attrs))
        else:
            coder = xarray.coders.CFDatetimeCoder()
            found = coder.encode(found.variable) if found.dtype.kind in "MO" else found
            values = found.values if found.dtype.kind in "biuf" else found.values.astype(str)
            coordinate = Coordinate(tuple(map(str, found.dims)), values, plain_attrs(found.attrs))
        if name not in levels:
            coordinates[str(name)] = coordinate
    metadata = Metadata.of(
        [str(x) for x in array.dims],
        coordinates=coordinates,
        attrs=plain_attrs(array.attrs),
    )
    dims = metadata.frames_last()
    values = array.data.transpose([metadata.dims.index(x) for x in dims])
    return values, metadata.replace(dims=dims)


def _holds_ids(column: Any) -> bool:
    return column.dtype.kind not in "fc" or not (column % 1).any()


def _holds_times(name: Any, column: Any) -> bool:
    if not headings.names_a_time(str(name)):
        return False
    return column.dtype.kind not in "iuf" or bool(headings.kind_of_times(column.to_numpy()[:400]))


def _long_columns(frame: Any) -> list[Any] | None:
    """The rows' ids, the columns' ids and the values, if the frame lists entries one by one."""
    if frame.shape[1] < 3 or frame.shape[1] > 8 or not frame.columns.is_unique:
        return None
    ids = [x for x in frame if headings.names_ids(str(x)) and _holds_ids(frame[x])]
    if len(ids) != 2:
        ids = list(frame.columns[:2])
    rest = [x for x in frame if x not in ids and frame[x].dtype.kind in "biufc"]
    rest = [x for x in rest if not _holds_times(x, frame[x])]
    if not all(_holds_ids(frame[x]) for x in ids):
        return None
    named = all(headings.names_ids(str(x)) for x in ids)
    worded = any(frame[x].dtype.kind not in "biufc" for x in ids)
    repeats = all(2 * frame[x].nunique() <= len(frame) for x in ids)
    if len(rest) == 1 and (named or (worded and repeats)):
        return [frame[x] for x in (*ids, *rest)]
    if rest and (named or (repeats and len(rest) == 1 and not frame.duplicated(ids).any())):
        columns = ", ".join(f"frame[{x!r}]" for x in (*ids, rest[0]))
        raise InputError(
            "The DataFrame may be a grid, or a list of rows, columns and values. "
            f"Pass ({columns}) for the list, or frame.to_numpy() for the grid."
        )
    return None


def _from_pandas(frame: Any, shape: Any) -> tuple[Any, Metadata | None, dict[str, np.ndarray]]:
    """A grid or triplets of positions, with their metadata and the labels."""
    import pandas

    from . import indexes

    if frame.ndim == 1 and frame.index.nlevels != 2:
        raise InputError("A Series needs an index of two levels, the rows and the columns.")
    if frame.ndim == 1:
        listed: Any = [*(frame.index.get_level_values(n) for n in (0, 1)), frame]
    else:
        listed = _long_columns(frame)
    if listed and shape is not None:
        return (*map(np.asarray, listed[:2]), _numbers(listed[2].to_frame())[:, 0]), None, {}
    if listed:
        (rows, down), (columns, across) = (pandas.factorize(x, sort=True) for x in listed[:2])
        if (lacking := (rows < 0) | (columns < 0)).any():
            raise InputError(f"An id is missing at position {np.argmax(lacking)} of the table.")
        table: Any = rows, columns, _numbers(listed[2].to_frame())[:, 0]
        axes = [pandas.Index(x, name=ids.name) for x, ids in zip((down, across), listed)]
    else:
        table, axes = _numbers(frame), frame.axes
        if frame.shape[1] and _holds_times(name := frame.columns[0], frame.iloc[:, 0]):
            warnings.warn(
                f"The column {name!r} is fitted as data. If it labels the rows, pass "
                f"frame.set_index({name!r}).",
                stacklevel=1,
            )
    dims = [x.name if isinstance(x.name, str) else y for x, y in zip(axes, ("row", "column"))]
    dims = dims if dims[0] != dims[1] else ["row", "column"]
    coordinates = {dim: indexes.frozen(dim, x) for dim, x in zip(dims, axes)}
    labels = {
        name: indexes.as_text(x) if x.nlevels > 1 else observed.as_labels(x)
        for name, x in zip(("rows", "columns"), axes)
    }
    return table, Metadata.of(dims, coordinates=coordinates), labels


def _numbers(frame: Any) -> np.ndarray:
    if (values := frame.to_numpy()).dtype.kind in "biufc":
        return values
    parts = []
    for name, column in frame.items():
        try:
            if column.dtype.kind in "mM":
                raise TypeError("it holds times")
            parts.append(column.to_numpy(float, na_value=np.nan))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The table must hold numbers, but its column {name!r} does not: {error}. "
                f"If it labels the rows, pass frame.set_index({name!r})."
            ) from None
    return np.column_stack(parts)
