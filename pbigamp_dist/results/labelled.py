"""A result under its own labels: as xarray and pandas objects, and looked up by label."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems.metadata import Coordinate, Metadata
from . import schema
from .schema import Record

CHUNK_ENTRIES = 1 << 22


def metadata_of(record: Record) -> Metadata:
    """With a table's labels, and a video's times, among the coordinates."""
    shape = record.layout.shape
    found = record.metadata or Metadata.unnamed(max(len(shape), 2))
    sides = {"rows": found.dims[0], "columns": found.dims[-1]}
    labels = record.layout.labels if len(shape) == 2 else {}
    implied = {sides[axis]: Coordinate((sides[axis],), x) for axis, x in labels.items()}
    if found.frame_rate and "time" in found.dims:
        times = np.arange(shape[found.dims.index("time")]) / found.frame_rate
        implied["time"] = Coordinate(("time",), times, {"units": "s"})
    return found.replace(coordinates=implied | found.coordinates)


def axes_of(record: Record, arrays: Mapping[str, Any]) -> dict[str, Sequence[str]]:
    """The names of each array's axes, with X's called as the user calls them."""
    usual = Metadata.unnamed(max(len(record.layout.shape), 2)).dims
    own = dict(zip(usual, record.metadata.dims)) if record.metadata else {}
    return {
        name: [
            own.get(x, x + "_" * (x in own.values()))
            for x in schema.axes(record.layout, name, len(array.shape))
        ]
        for name, array in arrays.items()
    }


def _in_chunks(array: Any) -> Any:
    import dask.array

    unit = (getattr(array, "chunks", None) or (1,))[-1]
    width = max(CHUNK_ENTRIES // max(math.prod(array.shape[:-1]), 1) // unit, 1) * unit
    chunks, meta = (*array.shape[:-1], width), np.zeros((0,) * len(array.shape), array.dtype)
    return dask.array.from_array(array, chunks, name=False, meta=meta, fancy=False)


def _with_coordinates(found: Any, metadata: Metadata) -> Any:
    import xarray

    from ..problems import indexes

    held = {name: x for name, x in metadata.coordinates.items() if set(x.dims) <= set(found.dims)}
    plain = {name: (x.dims, x.values, x.attrs) for name, x in held.items() if x.index is None}
    encoded = xarray.Dataset(coords=plain)
    try:
        found = found.assign_coords(xarray.decode_cf(encoded, decode_timedelta=False).coords)
    except ValueError:  # times in units that are no standard's
        found = found.assign_coords(encoded.coords)
    for name, coordinate in held.items():
        if coordinate.index is None:
            continue
        if (index := indexes.thawed(coordinate)).nlevels > 1:
            taken = {*found.variables, *found.dims}
            index.names = [None if x in taken else x for x in index.names]
            found = found.assign_coords(xarray.Coordinates.from_pandas_multiindex(index, name))
        else:
            found = found.assign_coords({name: (name, index, coordinate.attrs)})
    return found


def dataset(
    arrays: Mapping[str, Any],
    axes: Mapping[str, Sequence[str]],
    metadata: Metadata,
    facts: dict[str, Any],
) -> Any:
    try:
        import xarray
    except ImportError:
        raise InputError(
            "This needs the library xarray. Install it with: pip install 'pbigamp-dist[xarray]'"
        ) from None
    rate = {"frame_rate": metadata.frame_rate} if metadata.frame_rate else {}
    found, taken = xarray.Dataset(attrs=facts | rate), {*metadata.dims, *metadata.coordinates}
    for name, array in arrays.items():
        lazy = not isinstance(array, np.ndarray) and math.prod(array.shape)
        values = _in_chunks(array) if lazy else np.asarray(array)
        variable = xarray.Variable(axes[name], values, {"long_name": schema.meaning(name)})
        if tuple(axes[name]) == metadata.dims:
            variable = variable.transpose(*metadata.source_dims)
            if not name.endswith("_var"):
                shared = {key: x for key, x in metadata.attrs.items() if key == "units"}
                variable.attrs |= metadata.attrs if name in ("estimate", "low_rank") else shared
        found[name + "_" * (name in taken)] = variable
    return _with_coordinates(found, metadata)


def index_of(metadata: Metadata, dim: str, length: int) -> Any:
    """The labels along an axis, as a pandas index."""
    import pandas

    from ..problems import indexes

    if dim in metadata.coordinates:
        return indexes.thawed(metadata.coordinates[dim])
    return pandas.RangeIndex(length, name=None if dim in ("row", "column") else dim)


def frame(array: Any, dims: Sequence[str], metadata: Metadata) -> Any:
    """All axes but the last make up the rows' index."""
    import pandas

    values = np.asarray(array)
    *down, across = (index_of(metadata, dim, n) for dim, n in zip(dims, values.shape))
    if not down:
        return pandas.Series(values, across)
    flat = [x.to_flat_index() for x in down]
    index = down[0] if len(down) == 1 else pandas.MultiIndex.from_product(flat, names=dims[:-1])
    return pandas.DataFrame(values.reshape(len(index), len(across)), index, across)


def _among(labels: np.ndarray, ids: Any) -> np.ndarray:
    """Where each id stands, or -1. Labels of text are compared with the ids as text."""
    ids = np.asarray(ids)
    if labels.dtype.kind == "U" and ids.dtype.kind != "U":
        ids = np.array([str(x) for x in ids.flat]).reshape(ids.shape)
    elif labels.dtype.kind != "U" and ids.dtype.kind not in "biuf":
        return np.full(ids.shape, -1)
    order = np.argsort(labels, kind="stable")
    found = order[np.searchsorted(labels, ids, sorter=order).clip(max=len(labels) - 1)]
    return np.where(labels[found] == ids, found, -1)


def _among_dates(labels: np.ndarray, ids: Any, axis: str) -> np.ndarray:
    """A text file's dates are labels of text, which dates in any form should find."""
    import pandas

    from ..problems import indexes

    zoned = any(x[16:].count("+") + x[16:].count("-") + x.endswith("Z") for x in labels[:1])
    try:
        dates = pandas.to_datetime(labels, format="ISO8601", utc=zoned)
    except ValueError:
        return np.full(np.shape(ids), -1)
    return indexes.positions(dates, ids, axis)


def positions(record: Record, axis: str, ids: Any, length: int) -> np.ndarray:
    """Of some "rows" or "columns", given by their labels if there are any."""
    labels, metadata = record.layout.labels.get(axis), record.metadata
    coordinate = None
    if metadata and (axis == "columns" or len(metadata.dims) == 2):
        coordinate = metadata.coordinates.get(metadata.dims[-(axis == "columns")])
    if coordinate is None:
        found = _among(np.arange(length) if labels is None else labels, ids)
        if np.any(found < 0) and labels is not None and labels.dtype.kind == "U":
            found = np.maximum(found, _among_dates(labels, ids, axis))
    else:
        from ..problems import indexes

        index = indexes.thawed(coordinate)
        found = indexes.positions(index, ids, axis)
        if np.any(found < 0) and index.nlevels == 1:
            # A label may be given as its text. An array's axis may be counted from 0 instead.
            other = _among(np.arange(length) if labels is None else labels, ids)
            found = other if np.all(other >= 0) else found
    if np.any(found < 0):
        first = np.argmin(found.ravel())
        listed = list(ids) if found.ndim == 1 else np.ravel(ids) if found.ndim else [ids]
        raise InputError(f"{listed[first]} is not among the table's {axis}.")
    return found
