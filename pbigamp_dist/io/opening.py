"""Opens `file` or `file:name` by what the file holds, whatever it is called."""

import itertools
import math
import os
from typing import Any

import numpy as np

from ..errors import InputError
from . import binary, market, matlab, sheets, text
from .delimited import Delimited
from .parquet import Parquet
from .variable import ReadOptions, Variable, blamed

_MAGIC: dict[bytes, Any] = {
    b"\x93NUMPY": binary.npy,
    b"PK": binary.npz,
    b"MATLAB 7.3": matlab.version_73,
    b"MATLAB 5.0": matlab.version_5,
    b"\x89HDF": binary.hdf5,
    b"PAR1": Parquet,
}


def _parts(spec: str) -> tuple[str, str | None]:
    """The longest start that exists is the path, so either part may have colons."""
    for end in [len(spec), *(n for n in reversed(range(len(spec))) if spec[n] == ":")]:
        if os.path.exists(spec[:end]):
            return spec[:end], spec[end + 1 :] or None
    raise InputError(f"{spec} does not exist.")


def _reader(path: str, reading: ReadOptions) -> Any:
    if os.path.isdir(path):
        return binary.zarr
    if not os.path.isfile(path):
        raise InputError(
            f"{path} is a pipe or a device, but it is read more than once. Save it as a file."
        )
    with open(path, "rb") as file:
        start = file.read(16)
    suffixes = set(os.path.basename(path).lower().split(".")[1:])
    for magic, reader in _MAGIC.items():
        if start.startswith(magic) and (magic != b"PK" or start[2:3] < b"\t"):
            return reader
    if "mat" in suffixes and 0 in start:  # version 4 has no mark
        return matlab.version_5
    top = itertools.islice(text.lines(path, reading), market.MOST_TITLES)
    if suffixes & {"mtx", "mm"} or any(map(market.BANNER.match, top)):
        return market.matrix_market
    return market.frostt if "tns" in suffixes else Delimited


def is_matlab(spec: str, reading: ReadOptions) -> bool:
    with blamed(spec):
        return _reader(_parts(spec)[0], reading) in (matlab.version_5, matlab.version_73)


def is_sheet(spec: str, reading: ReadOptions) -> bool:
    with blamed(spec):
        return _reader(_parts(spec)[0], reading) in (Delimited, Parquet)


def _open(spec: str, reading: ReadOptions, from_sheet: Any) -> Variable:
    path, name = _parts(spec)
    with blamed(path):
        reader = _reader(path, reading)
        return (
            from_sheet(reader(path, reading), name)
            if reader in (Delimited, Parquet)
            else reader(path, name, reading)
        )


def array(
    spec: str, reading: ReadOptions, table: bool = False, shape: tuple[int, ...] | None = None
) -> Variable:
    """`table` and `shape` help with files that state neither their layout nor their shape."""
    return _open(spec, reading, lambda sheet, name: sheets.matrix(sheet, name, table, shape))


def vector(spec: str, reading: ReadOptions, length: int | None = None) -> np.ndarray:
    found = _open(spec, reading, lambda sheet, name: sheets.vector(sheet, name, length))
    if math.prod(found.shape) != max(found.shape):
        raise InputError(f"{found.label} must be a vector, but has shape {found.shape}.")
    if length not in (None, max(found.shape)):
        raise InputError(
            f"{found.label} has {max(found.shape):,} values, but {length:,} are needed, one "
            "for each row of the operator."
        )
    values = found.load().reshape(-1)
    if not np.all(good := np.isfinite(values)):
        raise InputError(
            f"{found.label} has {values[np.argmin(good)]} at index {np.argmin(good)}, but "
            "every value must be finite."
        )
    return values
