"""Arrays that are read only where they are sliced. A key has a slice for each leading axis."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import InputError

SLAB_ENTRIES = 1 << 22
# Deflate shrinks nothing by more than this, so a larger claim is false.
MOST_COMPRESSION = 1100
# A smaller claim is not worth doubting.
FREE_BYTES = 1 << 26


def whole_key(key: Any, dimensions: int) -> tuple[slice, ...]:
    key = key if isinstance(key, tuple) else (key,)
    at = key.index(Ellipsis) if Ellipsis in key else len(key)
    rest = key[at + 1 :]
    return (*key[:at], *[slice(None)] * (dimensions - at - len(rest)), *rest)


def require_size(
    label: str, shape: Sequence[int], claimed: int, held: int, packed: bool = False
) -> None:
    """Refuse a header that claims more bytes than its file can hold."""
    if min(shape, default=0) < 1:
        raise InputError(f"{label} is empty or damaged: its header gives the shape {tuple(shape)}.")
    if claimed > (max(held * MOST_COMPRESSION, FREE_BYTES) if packed else held):
        raise InputError(
            f"{label} is cut short, or its header is damaged: the shape {tuple(shape)} needs "
            f"{claimed:,} bytes, but there are {held:,}."
        )


class Raw:
    """Numbers in a file, by rows. It is mapped only while sliced, so no page stays resident."""

    def __init__(self, path: str, dtype: Any, shape: Sequence[int], offset: int = 0) -> None:
        self._path, self._stored, self._offset = path, np.dtype(dtype), offset
        self.shape, self.dtype = tuple(map(int, shape)), self._stored.newbyteorder("=")
        self.end = offset + math.prod(self.shape) * self.dtype.itemsize
        require_size(path, self.shape, self.end, os.path.getsize(path))

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = whole_key(key, len(self.shape))
        start, stop, step = first.indices(self.shape[0])
        offset = self._offset + start * math.prod(self.shape[1:]) * self.dtype.itemsize
        part = np.memmap(self._path, self._stored, "r", offset, (stop - start, *self.shape[1:]))
        return np.array(part[::step, *rest], self.dtype)


class Transposed:
    """Its axis n is the axis `axes[n]` of another array."""

    def __init__(self, array: Any, axes: Sequence[int]) -> None:
        self._array, self._axes, self.dtype = array, list(axes), array.dtype
        self.shape = tuple(array.shape[n] for n in axes)
        chunks = getattr(array, "chunks", None)
        self.chunks = chunks and tuple(chunks[n] for n in axes)

    def __getitem__(self, key: Any) -> np.ndarray:
        key = whole_key(key, len(self.shape))
        inner = tuple(key[self._axes.index(n)] for n in range(len(key)))
        return np.asarray(self._array[inner]).transpose(self._axes)


class Converted:
    """Another array, with a function applied to each entry."""

    def __init__(self, array: Any, convert: Callable[[np.ndarray], np.ndarray]) -> None:
        self._array, self._convert, self.shape = array, convert, tuple(array.shape)
        self.dtype = convert(np.zeros(1, array.dtype)).dtype
        self.chunks = getattr(array, "chunks", None)

    def __getitem__(self, key: Any) -> np.ndarray:
        return self._convert(np.asarray(self._array[key]))


def slabs(array: Any, axis: int = -1, entries: int = 0) -> Iterator[tuple[slice, np.ndarray]]:
    """Along one axis, and by whole chunks if it has any."""
    axis, length = axis % len(array.shape), array.shape[axis]
    unit = chunks[axis] if (chunks := getattr(array, "chunks", None)) else 1
    step = max((entries or SLAB_ENTRIES) * length // max(math.prod(array.shape), 1), 1)
    step = step if unit >= length else max(step // unit, 1) * unit
    for start in range(0, length, step):
        span = slice(start, min(start + step, length))
        yield span, np.asarray(array[whole_key((slice(None),) * axis + (span,), len(array.shape))])
