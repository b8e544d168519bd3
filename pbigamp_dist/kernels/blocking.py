"""Sorts rows of a CSR operator into the layout that `blocked.py` reads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .compiling import kernel
from .vectors import prefetch

MANY_FRAMES = -1
NO_FRAME = -2
# Nonzeros are sorted by column only to within 2**6, and by row inside that. A full sort by either
# would make neighbours update the same number, and each would wait for the one before.
BUCKET_BITS = 6
# Rows stay whole if they come in runs that see at most this many neighbouring entries of X...
WINDOW = 1 << 15
# ...and are long enough to repay the start of each.
LEAST_ROW = 12
SORT_AHEAD = 16


class Grid(NamedTuple):
    """How the operator's columns map onto X, of shape (height, frames), in tiles `width` wide."""

    height: int
    frames: int
    width: int
    by_rows: bool


@dataclass(frozen=True)
class SortedNonzeros:
    index: np.ndarray
    values: np.ndarray
    starts: np.ndarray
    bases: np.ndarray
    tiles: np.ndarray  # of each block
    column_bits: int
    row_starts: np.ndarray | None = None


def arrange(indptr: Array, indices: Array, data: Array, grid: Grid) -> SortedNonzeros:
    """Sort rows into blocks. `indptr` starts at 0."""
    bits = 32 - max(16, (len(indptr) - 2).bit_length())
    stride = -(-grid.height * grid.width >> bits) << bits
    few = -(-grid.frames // grid.width) * stride < 1 << 31
    places = np.empty(len(indices), np.int32 if few else np.int64)
    _place(indices, *map(float, grid[:3]), grid.by_rows, float(stride), places)
    arguments = indptr, places, data, stride, bits
    return _by_rows(*arguments) or _by_columns(*arguments)


def _by_rows(
    indptr: Array, places: Array, data: Array, stride: int, bits: int
) -> SortedNonzeros | None:
    """None if it would be slower."""
    if len(data) < LEAST_ROW * (len(indptr) - 1):
        return None
    starts, lows, seen = _windows(indptr, places, stride, min(WINDOW, 1 << bits))
    if not 0 < seen <= len(data):  # a window is worth fetching only if it is used all over
        return None
    index = _coded(indptr, places, starts, lows, bits)
    tiles, bases = np.divmod(lows, stride)
    return SortedNonzeros(index, data.copy(), starts, bases, tiles, bits, indptr.astype(np.int64))


def _by_columns(
    indptr: Array, places: Array, data: Array, stride: int, bits: int
) -> SortedNonzeros:
    low, high = (int(places.min()), int(places.max())) if len(data) else (0, -1)
    shift = BUCKET_BITS
    while shift < bits and (high - low) >> shift > len(data) // 16:
        shift += 1
    first, buckets = low >> bits, 1 << bits - shift
    ends = np.zeros(((high >> bits) - first + 1) * buckets + 1, indptr.dtype)
    index, values = np.empty(len(data), np.uint32), np.empty_like(data)
    _sort(indptr, places, data, first << bits, shift, bits, ends, index, values)
    edges = np.r_[0, ends[buckets - 1 : -1 : buckets]]
    used = np.flatnonzero(np.diff(edges))
    tiles, bases = np.divmod((first + used) << bits, stride)
    return SortedNonzeros(
        index, values, np.r_[edges[used], len(index)].astype(np.int64), bases, tiles, bits
    )


def narrowed(data: Array) -> Array:
    """Signs, ones and other small whole numbers take one byte each."""
    if data.dtype.kind == "c":
        return data
    small = np.empty(len(data), np.int8)
    return small if _narrow(data[:64], small) and _narrow(data, small) else data


@kernel
def _narrow(data: Array, small: Array) -> bool:
    exact = True
    for n in range(len(data)):
        small[n] = np.int8(min(max(data[n], -127), 127))
        exact &= small[n] == data[n]
    return exact


@kernel
def _divide(number: int, by: int, reciprocal: float) -> tuple[int, int]:
    """divmod below 2**52, several times as fast as the processor's integer division."""
    quotient = np.int64((number + 0.5) * reciprocal)
    rest = number - quotient * by
    correction = np.int64(rest >= by) - np.int64(rest < 0)
    return quotient + correction, rest - correction * by  # type: ignore[return-value]


@kernel
def _place(
    indices: Array,
    height: float,
    frames: float,
    width: float,
    by_rows: bool,
    stride: float,
    places: Array,
) -> None:
    """Each column's place when X is laid out frame by frame, with `stride` places to a tile.

    Floats divide many times as fast as integers, and exactly for any X that can be formed.
    """
    period = frames if by_rows else height
    per_period, per_width, padding = 1 / period, 1 / width, stride - height * width
    for n in range(len(indices)):
        major = np.floor((indices[n] + 0.5) * per_period)
        minor = indices[n] - major * period
        pixel, frame = (major, minor) if by_rows else (minor, major)
        places[n] = frame * height + pixel + np.floor((frame + 0.5) * per_width) * padding


@kernel
def _windows(indptr: Array, places: Array, stride: int, width: int) -> tuple[Array, Array, int]:
    """Cut the rows into runs that each see less than `width` places of one tile, tile after tile.

    Returns the runs' edges in nonzeros, their lowest places, and their summed spans: 0 if it fails.
    """
    starts, lows = np.empty(len(indptr), np.int64), np.empty(len(indptr), np.int64)
    count = seen = low = high = 0
    for row in range(len(indptr) - 1):
        if indptr[row] == indptr[row + 1]:
            continue
        least = most = places[indptr[row]]
        for place in places[indptr[row] : indptr[row + 1]]:
            least, most = min(least, place), max(most, place)
        edge = low - low % stride
        fits = max(high, most) - min(low, least) < width and edge <= least <= most < edge + stride
        if count and fits:
            low, high = min(low, least), max(high, most)
        elif most - least >= width or least // stride != most // stride or least < edge:
            return starts[:0], lows[:0], 0
        else:
            starts[count], seen = indptr[row], seen + high - low
            count, low, high = count + 1, least, most
        lows[count - 1] = low
    starts[count] = len(places)
    return starts[: count + 1].copy(), lows[:count].copy(), seen + high - low + count


@kernel
def _coded(indptr: Array, places: Array, starts: Array, lows: Array, bits: int) -> Array:
    index, block = np.empty(len(places), np.uint32), 0
    for row in range(len(indptr) - 1):
        block += indptr[row] == starts[block + 1] < len(places)
        lead = (row << bits) - lows[block]
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            index[k] = lead + places[k]
    return index


@kernel
def _sort(
    indptr: Array,
    places: Array,
    data: Array,
    origin: int,
    shift: int,
    bits: int,
    ends: Array,
    index: Array,
    values: Array,
) -> None:
    """A stable counting sort by bucket. Leaves each bucket's end in `ends`."""
    for place in places:
        ends[np.uint64(((place - origin) >> shift) + 1)] += 1
    for bucket in range(1, len(ends)):
        ends[bucket] += ends[bucket - 1]
    for row in range(len(indptr) - 1):
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            # Stores that miss the cache wait one after another, while prefetches overlap.
            later = places[np.minimum(k + np.uint64(SORT_AHEAD), np.uint64(len(places) - 1))]
            soon = ends[np.uint64((later - origin) >> shift)]
            prefetch(index, soon, 1)
            prefetch(values, soon, 1)
            slot = np.uint64((places[k] - origin) >> shift)
            to = np.uint64(ends[slot])
            ends[slot] += 1
            index[to], values[to] = (row << bits) | (places[k] & ((1 << bits) - 1)), data[k]


@kernel
def frame_of_rows(indptr: Array, indices: Array, height: int, frames: int, by_rows: bool) -> Array:
    """The one frame that each row measures, or else MANY_FRAMES or NO_FRAME."""
    labels = np.full(len(indptr) - 1, NO_FRAME, np.int64)
    period = frames if by_rows else height
    for row in range(len(labels)):
        for n in range(indptr[row], indptr[row + 1]):
            major, minor = _divide(np.int64(indices[n]), period, 1 / period)
            frame = minor if by_rows else major
            if labels[row] != NO_FRAME and labels[row] != frame:
                labels[row] = MANY_FRAMES
                break
            labels[row] = frame
    return labels


@kernel
def row_sums(indptr: Array, data: Array, sums: Array, norms: Array) -> None:
    """Each row's sum and squared norm, into arrays of zeros in double precision."""
    for row in range(len(sums)):
        total, norm = sums[row], norms[row]
        for value in data[indptr[row] : indptr[row + 1]]:
            total += value
            norm += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
        sums[row], norms[row] = total, norm
