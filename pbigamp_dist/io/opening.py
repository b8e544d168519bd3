"""Opens `file` or `file:name` by what the file holds, whatever it is called."""

import itertools
import math
import os
import re
import zipfile
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems.markers import MarkerSearch
from . import binary, market, matlab, missing, sheets, text
from .delimited import Delimited
from .formats import bart, envi, netcdf, nifti, pictures, tiff, trees, video, workbooks
from .lazy import slabs
from .parquet import Parquet
from .variable import BATCH, ReadOptions, Variable, blamed, from_array

_MAGIC: dict[bytes, Any] = {
    rb"\x93NUMPY": binary.npy,
    rb"PK[\0-\x08]": binary.npz,
    rb"MATLAB 7\.3": matlab.version_73,
    rb"MATLAB 5\.0": matlab.version_5,
    rb"\x89HDF": trees.read_hdf5,
    rb"CDF[\1\2\5]": netcdf.read_classic,
    rb"PAR1": Parquet,
    rb"II[*+]\0|MM\0[*+]": tiff.read,
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|BM....\0{4}|....jP  ": pictures.read,
    rb"....(ftyp|moov|mdat|wide)|RIFF....AVI |\x1aE\xdf\xa3|YUV4MPEG2|OggS\0|FLV\1": video.read,
    rb"\xd0\xcf\x11\xe0": workbooks.sheet,
    rb"ENVI\s*\n": envi.read,
}
# Formats that have no mark of their own.
_SUFFIXES: dict[str, Any] = {
    ".cfl": bart.read,
    **dict.fromkeys([".pgm", ".ppm", ".pbm"], pictures.read),
    **dict.fromkeys([".mpg", ".mpeg", ".mts", ".m2ts", ".wmv", ".h264", ".mxf"], video.read),
}
_SHEETS = (Delimited, Parquet, workbooks.sheet)


def _parts(spec: str) -> tuple[str, str | None]:
    """The longest start that exists is the path, so either part may have colons."""
    for end in [len(spec), *(n for n in reversed(range(len(spec))) if spec[n] == ":")]:
        if os.path.exists(spec[:end]):
            return spec[:end], spec[end + 1 :] or None
    if os.path.exists(spec + ".cfl"):  # as BART's own commands name it
        return spec + ".cfl", None
    raise InputError(f"{spec} does not exist.")


def _binary_reader(path: str) -> Any:
    with open(path, "rb") as file:
        start = file.read(16)
    stem, suffix = os.path.splitext(path)
    if suffix == ".cfl" or (suffix == ".hdr" and os.path.exists(stem + ".cfl")):
        return bart.read
    found = next((x for magic, x in _MAGIC.items() if re.match(magic, start, re.DOTALL)), None)
    if found is binary.npz:
        with zipfile.ZipFile(path) as archive:
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                return workbooks.sheet
    if found is None and envi.header_beside(path):
        return envi.read
    if found is None and "mat" in os.path.basename(path).lower().split(".")[1:] and 0 in start:
        return matlab.version_5  # version 4 has no mark
    if found is None:
        with text.unpacked(path) as file:
            found = nifti.read if nifti.version_of(file.read(348)) else None
    return found or _SUFFIXES.get(suffix.lower())


def _reader(path: str, reading: ReadOptions) -> Any:
    if os.path.isdir(path):
        marks = ("zarr.json", ".zarray", ".zgroup")
        stored = any(os.path.exists(os.path.join(path, x)) for x in marks)
        return trees.read_zarr if stored else pictures.read_folder
    if not os.path.isfile(path):
        raise InputError(
            f"{path} is a pipe or a device, but it is read more than once. Save it as a file."
        )
    if found := _binary_reader(path):
        return found
    suffixes = set(os.path.basename(path).lower().split(".")[1:])
    top = itertools.islice(text.lines(path, reading), market.MOST_TITLES)
    if suffixes & {"mtx", "mm"} or any(map(market.BANNER.match, top)):
        return market.matrix_market
    return market.frostt if "tns" in suffixes else Delimited


def is_matlab(spec: str, reading: ReadOptions) -> bool:
    with blamed(spec):
        return _reader(_parts(spec)[0], reading) in (matlab.version_5, matlab.version_73)


def is_sheet(spec: str, reading: ReadOptions) -> bool:
    with blamed(spec):
        return _reader(_parts(spec)[0], reading) in _SHEETS


def _open(spec: str, reading: ReadOptions, from_sheet: Any) -> Variable:
    path, name = _parts(spec)
    with blamed(path):
        reader = _reader(path, reading)
        if reader is workbooks.sheet:
            return from_sheet(*reader(path, name, reading))
        if reader in _SHEETS:
            return from_sheet(reader(path, reading), name)
        return reader(path, name, reading)


def array(
    spec: str, reading: ReadOptions, table: bool = False, shape: tuple[int, ...] | None = None
) -> Variable:
    """`table` and `shape` help with files that state neither their layout nor their shape."""
    return _open(spec, reading, lambda sheet, name: sheets.matrix(sheet, name, table, shape))


def paired(found: Variable, reading: ReadOptions) -> Variable:
    """With --complex, a last axis of two holds the real and the imaginary part."""
    if not reading.complex or found.dtype.kind == "c":
        return found
    if len(found.shape) < 2 or found.shape[-1] != 2:
        raise InputError(f"--complex needs two columns, but {found.label} has shape {found.shape}.")
    values = found.load()
    return from_array(found.label, values[..., 0] + 1j * values[..., 1])


def require_all(label: str, values: Any, reading: ReadOptions, likelihood: Any = None) -> None:
    """Every measurement must be there."""
    search = MarkerSearch()
    for span, part in slabs(values, entries=BATCH):
        if not np.all(good := np.isfinite(missing.blanked(part, missing.markers(reading)))):
            *within, last = place = np.unravel_index(np.argmin(good), part.shape)
            raise InputError(
                f"{label} has {part[place]} at index "
                f"{', '.join(map(str, [*within, span.start + last]))}, but every value must be "
                "finite, and none may be missing."
            )
        search.see(part)
        if likelihood is not None:
            likelihood.check(part.reshape(-1), 0)
    missing.refuse_marker(label, search, reading, gaps_allowed=False)


def vector(spec: str, reading: ReadOptions, length: int | None = None) -> np.ndarray:
    found = _open(spec, reading, lambda sheet, name: sheets.vector(sheet, name, length))
    found = paired(found, reading)
    if math.prod(found.shape) != max(found.shape):
        hint = " If those are its real and imaginary parts, pass --complex." * (
            found.shape[1:] == (2,)
        )
        raise InputError(f"{found.label} must be a vector, but has shape {found.shape}.{hint}")
    if length not in (None, max(found.shape)):
        raise InputError(
            f"{found.label} has {max(found.shape):,} values, but {length:,} are needed, one "
            "for each row of the operator."
        )
    values = found.load().reshape(-1)
    require_all(found.label, values, reading)
    return values
