"""Sorts rows of a CSR operator into the layout that `blocked.py` reads."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .compiling import inner, kernel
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
# So many nonzeros outgrow the cache, and are sorted first into blocks and then within each.
TWO_STAGES = 1 << 21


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


Part = Callable[[], tuple[Array, Array, Array]]
"""Gives consecutive rows as CSR: pointers that start at 0, columns and values."""


class _Placed:
    """Rows with their places in X. Only one part is held at a time, so a file is read thrice."""

    def __init__(self, parts: Sequence[Part], rows: int, grid: Grid) -> None:
        self._parts, self._grid = parts, grid
        self._held: tuple[int, Any] = -1, None
        self.bits = 32 - max(16, (rows - 1).bit_length())
        self.stride = -(-grid.height * grid.width >> self.bits) << self.bits
        self.indptr, self.dtype = np.zeros(rows + 1, np.int64), np.dtype(np.int8)
        self.least, self.most = np.zeros((2, rows), np.int64)
        for first, indptr, places, data in self:
            span = slice(first, first + len(indptr) - 1)
            self.indptr[1:][span] = self.indptr[first] + indptr[1:]
            _extents(indptr, places, self.least[span], self.most[span])
            self.dtype = np.result_type(self.dtype, data)
        self.count = int(self.indptr[-1])

    def __iter__(self) -> Iterator[tuple[int, Array, Array, Array]]:
        """Each part's first row, pointers, places and values."""
        first, grid = 0, self._grid
        few = -(-grid.frames // grid.width) * self.stride < 1 << 31
        for n, part in enumerate(self._parts):
            if self._held[0] != n:
                indptr, indices, data = part()
                places = np.empty(len(indices), np.int32 if few else np.int64)
                _place(indices, *map(float, grid[:3]), grid.by_rows, float(self.stride), places)
                self._held = n, (indptr, places, narrowed(data))
            indptr, places, data = self._held[1]
            yield first, indptr, places, data
            first += len(indptr) - 1


def arrange(parts: Sequence[Part], rows: int, grid: Grid) -> SortedNonzeros:
    """Sort rows into blocks."""
    placed = _Placed(parts, rows, grid)
    return _by_rows(placed) or _by_columns(placed)


def _by_rows(placed: _Placed) -> SortedNonzeros | None:
    """None if it would be slower."""
    count, bits, pointers = placed.count, placed.bits, placed.indptr
    if count < LEAST_ROW * len(placed.least):
        return None
    width = min(WINDOW, 1 << bits)
    starts, lows = np.empty((2, len(pointers)), np.int64)
    runs, seen = _windows(pointers, placed.least, placed.most, placed.stride, width, starts, lows)
    starts, lows = starts[: runs + 1].copy(), lows[:runs]
    if not 0 < seen <= count:  # a window is worth fetching only if it is used all over
        return None
    index, values = np.empty(count, np.uint32), np.empty(count, placed.dtype)
    own = lows[np.searchsorted(starts[:-1], pointers[:-1], "right") - 1]
    leads = (np.arange(len(own)) << bits) - own
    for first, indptr, places, data in placed:
        _code(indptr, places, leads[first:], index[pointers[first] :])
        values[pointers[first] :][: len(data)] = data
    tiles, bases = np.divmod(lows, placed.stride)
    return SortedNonzeros(index, values, starts, bases, tiles, bits, pointers)


def _by_columns(placed: _Placed) -> SortedNonzeros:
    count, bits, live = placed.count, placed.bits, np.diff(placed.indptr) > 0
    low, high = (int(placed.least[live].min()), int(placed.most.max())) if count else (0, -1)
    shift = BUCKET_BITS
    while shift < bits and (high - low) >> shift > count // 16:
        shift += 1
    coarse = shift if count < TWO_STAGES else bits
    first, buckets = low >> bits, 1 << bits - coarse
    size = ((high >> bits) - first + 1) * buckets + 1
    ends = np.zeros(size, np.int32 if count < 1 << 31 else np.int64)
    for _, _, places, _ in placed:
        _count(places, first << bits, coarse, ends[1:])
    np.cumsum(ends, out=ends)
    index, values = np.empty(count, np.uint32), np.empty(count, placed.dtype)
    for row, indptr, places, data in placed:
        data = data.astype(values.dtype, copy=False)
        _sort(row, indptr, places, data, first << bits, coarse, bits, ends, index, values)
    edges = np.r_[0, ends[buckets - 1 : -1 : buckets]]
    used = np.flatnonzero(np.diff(edges))
    starts = np.r_[edges[used], count].astype(np.int64)
    if coarse > shift:
        room = (np.empty(np.diff(starts).max(), x.dtype) for x in (index, values))
        _sort_blocks(
            starts, shift, np.empty((1 << bits - shift) + 1, np.int64), index, values, *room
        )
    tiles, bases = np.divmod((first + used) << bits, placed.stride)
    return SortedNonzeros(index, values, starts, bases, tiles, bits)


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


@inner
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
def _extents(indptr: Array, places: Array, lowest: Array, highest: Array) -> None:
    """Each row's lowest and highest place, unless it is empty."""
    for row in range(len(lowest)):
        if indptr[row] < indptr[row + 1]:
            least = most = places[indptr[row]]
            for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                least, most = min(least, places[k]), max(most, places[k])
            lowest[row], highest[row] = least, most


@kernel
def _windows(
    indptr: Array,
    lowest: Array,
    highest: Array,
    stride: int,
    width: int,
    starts: Array,
    lows: Array,
) -> tuple[int, int]:
    """Cut the rows into runs that each see less than `width` places of one tile, tile after tile.

    It writes the runs' edges in nonzeros and their lowest places. Returns their count and their
    summed spans, which are 0 if it fails.
    """
    count = seen = low = high = 0
    for row in range(len(indptr) - 1):
        if indptr[row] == indptr[row + 1]:
            continue
        least, most = lowest[row], highest[row]
        edge = low - low % stride
        fits = max(high, most) - min(low, least) < width and edge <= least <= most < edge + stride
        if count and fits:
            low, high = min(low, least), max(high, most)
        elif most - least >= width or least // stride != most // stride or least < edge:
            return 0, 0
        else:
            starts[count], seen = indptr[row], seen + high - low
            count, low, high = count + 1, least, most
        lows[count - 1] = low
    starts[count] = indptr[-1]
    return count, seen + high - low + count


@kernel
def _code(indptr: Array, places: Array, leads: Array, index: Array) -> None:
    for row in range(len(indptr) - 1):
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            index[k] = leads[row] + places[k]


@kernel
def _count(places: Array, origin: int, shift: int, counts: Array) -> None:
    for place in places:
        counts[np.uint64((place - origin) >> shift)] += 1


@kernel
def _sort(
    first: int,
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
    """A stable counting sort of the rows from `first` on. `ends` has each bucket's next place."""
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
            index[to] = (first + row << bits) | (places[k] & ((1 << bits) - 1))
            values[to] = data[k]


@kernel
def _sort_blocks(
    starts: Array, shift: int, ends: Array, index: Array, values: Array, codes: Array, data: Array
) -> None:
    """A stable counting sort of each block, which fits in the cache, by its buckets of columns."""
    mask = len(ends) - 2
    for block in range(len(starts) - 1):
        own, own_values = index[starts[block] : starts[block + 1]], values[starts[block] :]
        for n in range(len(ends)):
            ends[n] = 0
        for n in range(len(own)):
            codes[n], data[n] = own[n], own_values[n]
        for n in range(len(own)):
            ends[np.uint64((codes[n] >> shift & mask) + 1)] += 1
        for n in range(1, len(ends)):
            ends[n] += ends[n - 1]
        for n in range(len(own)):
            bucket = np.uint64(codes[n] >> shift & mask)
            to = np.uint64(ends[bucket])
            ends[bucket] += 1
            own[to], own_values[to] = codes[n], data[n]


def frame_of_rows(indptr: Array, indices: Array, height: int, frames: int, by_rows: bool) -> Array:
    """The one frame that each row measures, or else MANY_FRAMES or NO_FRAME."""
    labels = np.full(len(indptr) - 1, NO_FRAME, np.int64)
    _label(indptr, indices, frames if by_rows else height, by_rows, labels)
    return labels


@kernel
def _label(indptr: Array, indices: Array, period: int, by_rows: bool, labels: Array) -> None:
    for row in range(len(labels)):
        for n in range(indptr[row], indptr[row + 1]):
            major, minor = _divide(np.int64(indices[n]), period, 1 / period)
            frame = minor if by_rows else major
            if labels[row] != NO_FRAME and labels[row] != frame:
                labels[row] = MANY_FRAMES
                break
            labels[row] = frame


@kernel
def row_sums(indptr: Array, data: Array, sums: Array, norms: Array) -> None:
    """Each row's sum and squared norm, into arrays of zeros in double precision."""
    for row in range(len(sums)):
        total, norm = sums[row], norms[row]
        for value in data[indptr[row] : indptr[row + 1]]:
            total += value
            norm += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
        sums[row], norms[row] = total, norm
