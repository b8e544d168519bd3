"""What video and pictures share: frames are decoded one by one into a scratch file."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ...problems.metadata import COLOUR, Metadata
from ..lazy import Raw, slabs
from ..outgoing import Outgoing
from ..variable import ReadOptions, Variable, from_array

LUMA = np.array([0.299, 0.587, 0.114], np.float32)
MOST_PIXELS = 1 << 26

Frames = Callable[[], Iterator[tuple[str, np.ndarray]]]
"""Gives each frame, (H, W) or (H, W, 3), with its name for messages."""


def require_pixels(label: str, height: int, width: int) -> None:
    if not 0 < height * width <= MOST_PIXELS:
        raise InputError(
            f"{label} claims frames of {width:,} x {height:,} pixels, but a frame may have 1 to "
            f"{MOST_PIXELS:,}. Is its header damaged?"
        )


def _is_coloured(frame: np.ndarray, tint: float) -> bool:
    if frame.ndim == 2:
        return False
    red, green, blue = np.moveaxis(frame, 2, 0)
    return any(np.any(np.maximum(x, green) - np.minimum(x, green) > tint) for x in (red, blue))


def as_grey(frame: np.ndarray) -> np.ndarray:
    grey = frame @ LUMA
    return (grey if frame.dtype.kind == "f" else np.rint(grey)).astype(frame.dtype)


def _spooled(frames: Frames, reading: ReadOptions, colour: bool, tint: float) -> Raw | None:
    """None if they were to be grey, but one has colour."""
    handle, path = tempfile.mkstemp(dir=reading.scratch)
    count, first = 0, None
    with os.fdopen(handle, "wb") as file:
        for count, (name, frame) in enumerate(frames(), 1):  # noqa: B007
            if not colour and _is_coloured(frame, tint):
                if not reading.grey:
                    return None
                reading.note("Colour was turned into grey")
            if colour != (frame.ndim == 3):
                frame = np.stack([frame] * 3, axis=2) if colour else as_grey(frame)
            first = first or (name, frame.shape, frame.dtype)
            if (frame.shape, frame.dtype) != first[1:]:
                raise InputError(
                    f"{name} has shape {frame.shape} and type {frame.dtype}, but {first[0]} has "
                    f"{first[1]} and {first[2]}. All frames must be alike."
                )
            file.write(np.ascontiguousarray(frame).data)
    if first is None:
        raise EOFError("it has no frames")
    return Raw(path, first[2], (count, *first[1]))


def stacked(
    label: str, frames: Frames, reading: ReadOptions, tint: float = 0, **more: Any
) -> Variable:
    """Colour is kept, unless the channels of every frame agree to within `tint`."""
    array: Any = _spooled(frames, reading, False, tint) or _spooled(frames, reading, True, tint)
    dims = ["time", "y", "x", COLOUR][: len(array.shape)]
    if array.shape[0] == 1:
        array, dims = array[:][0], dims[1:]
    white = float(np.iinfo(array.dtype).max) if array.dtype.kind == "u" else None
    return from_array(label, array, metadata=Metadata.of(dims, white=white, **more))


def _range(array: Any, outgoing: Outgoing) -> tuple[float, float]:
    """The values to show as black and as white."""
    if outgoing.metadata.white and not outgoing.name.endswith(("_var", "_map")):
        return 0.0, outgoing.metadata.white
    low, high = math.inf, -math.inf
    for _, slab in slabs(array):
        slab = abs(slab) if outgoing.by_size else slab
        low, high = min(low, float(slab.min())), max(high, float(slab.max()))
    outgoing.notes.append(f"black is {low:.4g} and white is {high:.4g}")
    return low, high


def shown(outgoing: Outgoing, dtype: Any = np.uint8) -> Iterator[np.ndarray]:
    """Each frame as a picture. Outliers and complex values are shown by their size."""
    array, dims = outgoing.array, outgoing.dims
    if dims[-1] == COLOUR and len(dims) == 3:
        raise InputError("This result is a single picture. Write it as .tif.")
    if len(dims) != 3 + (COLOUR in dims) or (COLOUR in dims and dims[2] != COLOUR):
        raise InputError(
            "Pictures need the shape (height, width, frames) or (height, width, colour, frames), "
            f"but {outgoing.name} has {tuple(array.shape)}. Import with such a --shape or --axes."
        )
    (low, high), top = _range(array, outgoing), np.iinfo(dtype).max
    for _, slab in slabs(array):
        for frame in np.moveaxis(abs(slab) if outgoing.by_size else slab, -1, 0):
            levels = np.rint((frame - low) * (top / ((high - low) or 1)))
            yield np.ascontiguousarray(levels.clip(0, top), dtype)
