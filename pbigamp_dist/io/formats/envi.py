"""ENVI's spectral cubes: a header, which Spectral Python reads, beside a file of numbers."""

import os
import warnings
from typing import Any

import numpy as np

from ...errors import InputError
from ...problems.metadata import Coordinate, Metadata
from .. import missing
from ..extras import library
from ..lazy import Converted, Raw, slabs
from ..outgoing import Outgoing
from ..variable import ReadOptions, Variable, from_array, refuse_name

DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".hyspex", ".sli")
LAYOUTS = {"bsq": ("band", "y", "x"), "bil": ("y", "band", "x"), "bip": ("y", "x", "band")}
# They describe the numbers as they were stored, and not the result's.
STORAGE = ("data ignore value", "reflectance scale factor", "major frame offsets")


def header_beside(path: str) -> str | None:
    stem, suffix = os.path.splitext(path)
    for name in (path + ".hdr", stem + ".hdr", stem + ".HDR"):
        if suffix.lower() in DATA_SUFFIXES and os.path.isfile(name):
            with open(name, "rb") as file:
                if file.read(4) == b"ENVI":
                    return name
    return None


def _data_beside(path: str) -> str:
    stem = os.path.splitext(path)[0]
    names = [stem + case(x) for x in DATA_SUFFIXES for case in (str.lower, str.upper)]
    if found := next(filter(os.path.isfile, names), None):
        return found
    raise InputError(
        f"{path} is an ENVI header, but its data, such as {stem}.img, are not beside it."
    )


def read(path: str, name: str | None, reading: ReadOptions) -> Variable:
    refuse_name(path, name)
    envi, described = library("spectral.io.envi", path), header_beside(path)
    with warnings.catch_warnings(action="ignore"):  # of keys in capitals
        header = envi.read_envi_header(described or path)
    envi.check_compatibility(header)
    stored = envi.gen_params(header)
    if (dims := LAYOUTS.get(header["interleave"].lower())) is None:
        raise InputError(f"{path} has the interleave {header['interleave']}, not bsq, bil or bip.")
    lengths = {"y": stored.nrows, "x": stored.ncols, "band": stored.nbands}
    source = path if described else _data_beside(path)
    array: Any = Raw(source, stored.dtype, [lengths[x] for x in dims], stored.offset)
    if (size := os.path.getsize(source)) >= array.end + array.end // stored.nbands:
        raise InputError(f"{source} has {size:,} bytes, but its header describes {array.end:,}.")
    gaps = [float(header["data ignore value"])] if "data ignore value" in header else []
    scale = float(header.get("reflectance scale factor", 1))
    if gaps or scale != 1:
        array = Converted(array, lambda x: missing.blanked(x, gaps) / np.float32(scale))
    coordinates = {}
    if len(wavelengths := header.get("wavelength", ())) == stored.nbands:
        units = {"units": header.get("wavelength units", "unknown"), "long_name": "wavelength"}
        coordinates["band"] = Coordinate(("band",), np.array(wavelengths, float), units)
    kept = {key: x for key, x in header.items() if key not in STORAGE}
    metadata = Metadata.of(dims, coordinates=coordinates, headers={"envi": kept})
    return from_array(path, array, metadata=metadata)


def write(path: str, outgoing: Outgoing) -> None:
    envi, metadata = library("spectral.io.envi", os.path.basename(path)), outgoing.metadata
    array, dims = outgoing.array, outgoing.dims
    if len(dims) != 3:
        raise InputError(
            f"ENVI holds the shape (height, width, bands), but {outgoing.name} has {array.shape}."
        )
    header = dict(metadata.headers.get("envi", {}))
    if header and "band" in dims:
        array, dims = outgoing.turned(LAYOUTS["bip"]), LAYOUTS["bip"]
    if header.get("bands") != str(array.shape[2]):  # what it says of each band no longer holds
        header = {key: x for key, x in header.items() if key.startswith(("map", "coordinate"))}
    bands = metadata.coordinates.get(dims[2])
    if bands and "wavelength" not in header and bands.values.dtype.kind in "iuf":
        header["wavelength"] = bands.values.tolist()
        header["wavelength units"] = bands.attrs.get("units", "Unknown")
    if isinstance(system := header.get("coordinate system string"), list):
        header["coordinate system string"] = f"{{{','.join(system)}}}"
    header |= dict(zip(("lines", "samples", "bands"), array.shape))
    header |= {"interleave": "bsq", "byte order": 0, "header offset": 0}
    header |= {"data type": envi.dtype_to_envi[array.dtype.char], "description": outgoing.remark()}
    stem = os.path.splitext(path)[0]
    envi.write_envi_header(stem + ".hdr", header)
    with open(stem + ".img", "wb") as file:
        for _, slab in slabs(array):
            file.write(np.moveaxis(slab, 2, 0).astype(slab.dtype.newbyteorder("<")).tobytes())
