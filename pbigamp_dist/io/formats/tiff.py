"""TIFF stacks, through tifffile: plain ones, ImageJ's, OME's, and GeoTIFF."""

import contextlib
import logging
import math
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ...problems.metadata import COLOUR, Metadata
from .. import missing
from ..extras import library
from ..lazy import Converted, Raw, require_size, slabs
from ..outgoing import Outgoing
from ..variable import ReadOptions, Variable, from_array, pick
from . import frames

NAMES = {"T": "time", "Z": "z", "C": "channel", "Y": "y", "X": "x", "I": "frame", "E": "wavelength"}
GEO_TAGS, NO_DATA_TAG = (33550, 33922, 34264, 34735, 34736, 34737), 42113
IMAGEJ_KEYS = ("unit", "spacing", "tunit", "finterval", "fps")
OME_KEYS = ("PhysicalSize", "TimeIncrement")
SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0}


class _Complaints(logging.Handler):
    """tifffile logs that a file is damaged, and goes on with the pages that it has."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        said = record.getMessage().rpartition("> ")[2]
        if record.levelno >= logging.ERROR or "missing" in said or "failed to read" in said:
            self.errors.append(said)


@contextlib.contextmanager
def _opened(path: str) -> Iterator[Any]:
    tifffile, complaints = library("tifffile", path), _Complaints()
    tifffile.logger().addHandler(complaints)
    try:
        with tifffile.TiffFile(path) as file:
            if len(file.pages) and file.series and not complaints.errors:
                yield file
            else:
                complaints.errors.append("it has no whole picture")
    finally:
        tifffile.logger().removeHandler(complaints)
    if complaints.errors:
        raise InputError(f"{path} is damaged or cut short: {complaints.errors[0]}.")


def _stack(path: str, file: Any, name: str | None) -> list[Any]:
    """A stack that was written page by page has a series for each."""
    series = file.series
    if name is None and len({(x.shape, x.dtype) for x in series}) == 1:
        return list(series)
    held = {str(n + 1): str(x.shape) for n, x in enumerate(series)}
    return [series[int(pick(path, name, held, "series")) - 1]]


def _array(path: str, stack: list[Any], reading: ReadOptions) -> Raw:
    first, page = stack[0], stack[0].keyframe
    shape = (len(stack),) * (len(stack) > 1) + tuple(first.shape)
    frames.require_pixels(path, page.imagelength, page.imagewidth)
    if len(stack) == 1 and first.dataoffset is not None and page.is_final:
        return Raw(path, first.dtype.newbyteorder(first.parent.byteorder), shape, first.dataoffset)
    pages = [x for series in stack for x in series.pages]
    if any(
        x is None or max(np.add(x.dataoffsets, x.databytecounts)) > x.parent.filehandle.size
        for x in pages
    ):
        raise InputError(f"{path} is cut short: some of its pages are missing.")
    held = sum(sum(x.databytecounts) for x in pages)
    require_size(path, shape, math.prod(shape) * page.bitspersample // 8, held, True)
    if page.compression not in (1, 8, 32946):  # Python itself has deflate
        library("imagecodecs", path)
    handle, copy = tempfile.mkstemp(dir=reading.scratch)
    with os.fdopen(handle, "wb") as target:
        for x in pages:
            target.write(np.ascontiguousarray(x.asarray(maxworkers=1), first.dtype).data)
    return Raw(copy, first.dtype, shape)


def _dims(stack: list[Any]) -> list[str]:
    letters = "I" * (len(stack) > 1) + stack[0].axes
    coloured = stack[0].keyframe.photometric in (2, 6)  # RGB and YCbCr
    names = NAMES | {"S": COLOUR if coloured else "band", "Q": "frame"}
    dims = [names.get(x, x.lower()) for x in letters]
    return [x if x not in dims[:n] else f"{x}_{n}" for n, x in enumerate(dims)]


def _header(file: Any, page: Any) -> dict[str, Any]:
    header: dict[str, Any] = {
        "resolution": [float(x) for x in page.resolution],
        "unit": int(page.resolutionunit),
        "geo": [(x.code, int(x.dtype), x.count, x.value) for x in page.tags if x.code in GEO_TAGS],
    }
    if file.is_ome:
        import tifffile

        image = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        pixels = (image[0] if isinstance(image, list) else image)["Pixels"]
        header["ome"] = {key: x for key, x in pixels.items() if key.startswith(OME_KEYS)}
    stated = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    return header | {"imagej": {key: stated[key] for key in IMAGEJ_KEYS if key in stated}}


def _frame_rate(header: dict[str, Any]) -> float | None:
    imagej, ome = header["imagej"], header.get("ome", {})
    step = imagej.get("finterval", 0) * SECONDS.get(imagej.get("tunit", "s"), 0)
    step = step or ome.get("TimeIncrement", 0) * SECONDS.get(ome.get("TimeIncrementUnit", "s"), 0)
    return 1 / step if step else imagej.get("fps")


def read(path: str, name: str | None, reading: ReadOptions) -> Variable:
    with _opened(path) as file:
        stack = _stack(path, file, name)
        array: Any = _array(path, stack, reading)
        dims, page = _dims(stack), stack[0].keyframe
        header, gap = _header(file, page), page.tags.valueof(NO_DATA_TAG)
    white = float(np.iinfo(array.dtype).max) if array.dtype.kind == "u" else None
    more: dict[str, Any] = {"frame_rate": _frame_rate(header), "headers": {"tiff": header}}
    if dims[-1] == COLOUR and len(dims) <= 4 and array.shape[-1] <= 4:
        if array.shape[-1] == 4:
            reading.note(f"{path}: the fourth channel was taken for transparency, and left out")
        pictures = (lambda: array[:][None]) if len(dims) == 3 else lambda: _each(array)
        return frames.stacked(
            path, lambda: ((path, x[..., :3]) for x in pictures()), reading, **more
        )
    if gap is not None:
        array, white = Converted(array, lambda x: missing.blanked(x, [float(gap)])), None
    metadata = Metadata.of(dims, white=white, **more)
    return from_array(path, array, metadata=metadata)


def _each(array: Any) -> Iterator[np.ndarray]:
    for _, slab in slabs(array, 0):
        yield from slab


def picture(path: str, reading: ReadOptions) -> np.ndarray:
    """One frame in a folder."""
    with _opened(path) as file:
        page, dims = file.pages.first, _dims(file.series)
        if sorted(dims) not in (["x", "y"], [COLOUR, "x", "y"]):
            raise InputError(f"{path} is a stack, but each file in a folder must be one picture.")
        frames.require_pixels(path, page.imagelength, page.imagewidth)
        values = page.asarray(maxworkers=1)
    return np.moveaxis(values, dims.index(COLOUR), 2)[..., :3] if COLOUR in dims else values


def write(path: str, outgoing: Outgoing) -> None:
    tifffile, metadata = library("tifffile", os.path.basename(path)), outgoing.metadata
    header, dims = metadata.headers.get("tiff", {}), outgoing.dims
    if header and outgoing.is_whole:
        order = list(metadata.source_dims)
    else:
        order = list(dims) if len(dims) < 3 else [dims[-1], *dims[2:-1], *dims[:2]]
        order.sort(key=lambda x: x == COLOUR)
    array = outgoing.turned(order)
    letter = {name: x for x, name in NAMES.items()} | {COLOUR: "S", "frame": "T"}
    plane = "YXS" if order[-1] in (COLOUR, "band") and len(order) > 2 else "YX"
    axes = "".join(letter.get(x, "Z") for x in order[: -len(plane)]) + plane
    stated = {"axes": axes} | header.get("imagej", {})
    if metadata.frame_rate and not {"finterval", "fps"} & set(stated):
        stated["finterval"] = 1 / metadata.frame_rate
    fits_imagej = axes in ("YX", "TYX", "ZYX", "CYX", "TZYX", "TCYX", "ZCYX", "TZCYX")
    ome = "ome" in header and outgoing.is_whole
    imagej = fits_imagej and not ome and array.dtype == np.float32 and not header.get("geo")
    stated = {"axes": axes} | header["ome"] if ome else stated
    stated["Info" if imagej else "Description"] = outgoing.remark()
    page = array.shape[-len(plane) :]
    slabwise = len(array.shape) > len(page)
    tifffile.imwrite(
        path,
        (x for part in _each(array) for x in part.reshape(-1, *page)) if slabwise else array[...],
        shape=array.shape,
        dtype=array.dtype,
        imagej=imagej,
        ome=ome,
        bigtiff=not imagej and math.prod(array.shape) * array.dtype.itemsize > 2**31,
        photometric="rgb" if order[-1] == COLOUR else "minisblack",
        planarconfig="contig" if plane == "YXS" else None,
        resolution=header.get("resolution"),
        resolutionunit=header.get("unit"),
        extratags=[(*x, True) for x in header.get("geo", ())],
        metadata=stated,
    )
