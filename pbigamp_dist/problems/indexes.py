"""A pandas index to a coordinate that a store can hold, and back. Arrow keeps its exact type."""

from typing import Any

import numpy as np
import pandas
import pyarrow

from ..errors import InputError
from .metadata import Coordinate


def as_text(index: pandas.Index) -> np.ndarray:
    """Numbers as they are, and all else as text. A MultiIndex has its levels joined."""
    if index.nlevels > 1:
        return np.array([" / ".join(map(str, x)) for x in index])
    values = np.asarray(index)
    return values if values.dtype.kind in "iuf" else np.array([str(x) for x in index])


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number) else value
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _frozen_level(level: pandas.Index) -> Any:
    try:
        table = pyarrow.Table.from_pandas(pandas.DataFrame({"level": level}))
    except (pyarrow.ArrowException, OverflowError):  # such as ids that mix numbers and words
        return [_plain(x) for x in level]
    sink = pyarrow.BufferOutputStream()
    with pyarrow.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _thawed_level(level: Any) -> pandas.Index:
    if isinstance(level, list):
        return pandas.Index(level, dtype=object)
    return pandas.Index(pyarrow.ipc.open_stream(level.tobytes()).read_pandas()["level"])


def frozen(dim: str, index: pandas.Index, attrs: dict[str, Any] | None = None) -> Coordinate:
    dates = isinstance(index, pandas.DatetimeIndex)
    kept = {
        "levels": [_frozen_level(index.get_level_values(n)) for n in range(index.nlevels)],
        "names": [_plain(name) for name in index.names],
        "dates": dates,
        "regular": dates and index.freq is not None and index.freqstr,
    }
    return Coordinate((dim,), as_text(index), attrs or {}, kept)


def thawed(coordinate: Coordinate) -> pandas.Index:
    """Of a coordinate along one axis."""
    if (kept := coordinate.index) is None:
        return _decoded(coordinate)
    levels = [_thawed_level(x) for x in kept["levels"]]
    if len(levels) > 1:
        return pandas.MultiIndex.from_arrays(levels, names=kept["names"])
    index = levels[0].rename(kept["names"][0])
    if kept["regular"]:
        try:
            return pandas.DatetimeIndex(index, freq=kept["regular"])
        except ValueError:  # a calendar with holidays has no name
            pass
    return index


def _decoded(coordinate: Coordinate) -> pandas.Index:
    """NetCDF's times become dates, where xarray is there to decode them."""
    (dim,) = coordinate.dims
    if " since " in str(coordinate.attrs.get("units")):
        try:
            import xarray

            encoded = xarray.Dataset(coords={dim: (dim, coordinate.values, coordinate.attrs)})
            return xarray.decode_cf(encoded).indexes[dim]
        except (ImportError, ValueError):
            pass
    return pandas.Index(coordinate.values, name=dim)


def _as_dates(ids: np.ndarray, index: pandas.DatetimeIndex) -> pandas.DatetimeIndex:
    """A time without a zone is taken in the index's zone."""
    times = [pandas.Timestamp(str(x) if isinstance(x, str) else x) for x in ids]
    if index.tz is None and any(x.tz is not None for x in times):
        raise ValueError("they have a time zone, but the table's dates have none")
    if index.tz is not None:
        times = [x.tz_localize(index.tz) if x.tz is None else x.tz_convert(index.tz) for x in times]
    return pandas.DatetimeIndex(times)


def _like(ids: np.ndarray, index: pandas.Index) -> pandas.Index:
    if isinstance(index, pandas.DatetimeIndex):
        if ids.dtype.kind in "biuf" or (len(ids) and isinstance(ids[0], int | float)):
            return pandas.Index(ids, dtype=object)
        codes, distinct = pandas.factorize(ids, use_na_sentinel=False)
        return _as_dates(distinct, index)[codes]
    if isinstance(index, pandas.PeriodIndex):
        return pandas.PeriodIndex(ids, freq=index.freq)
    return pandas.Index(ids)


def positions(index: pandas.Index, ids: Any, axis: str) -> np.ndarray:
    """Where each id stands, or -1. An id of a MultiIndex is a tuple."""
    try:
        if index.nlevels == 1:
            ids = np.array(ids, object) if isinstance(ids, list) else np.asarray(ids)
            shape, wanted = ids.shape, _like(ids.ravel(), index)
        else:
            shape = () if isinstance(ids, tuple) else (len(ids),)
            columns = zip(*([ids] if isinstance(ids, tuple) else ids), strict=True)
            levels = zip(columns, index.levels, strict=True)
            wanted = pandas.MultiIndex.from_arrays(
                [_like(np.array(x, object), y) for x, y in levels]
            )
    except (ValueError, TypeError) as error:
        raise InputError(
            f"These labels are not like those of the table's {axis}, such as {index[0]!r}: {error}."
        ) from None
    repeated = index.duplicated(keep=False)
    if (doubtful := wanted.isin(index[repeated])).any():
        raise InputError(f"Several of the table's {axis} have the label {wanted[doubtful][0]}.")
    found = index[~repeated].get_indexer(wanted)
    return np.r_[np.flatnonzero(~repeated), -1][found].reshape(shape)
