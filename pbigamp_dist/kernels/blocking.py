"""Sorts rows of a CSR operator into the layout that `blocked.py` reads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .compiling import kernel

MANY_FRAMES = -1
NO_FRAME = -2
# Nonzeros are sorted by column only to within 2**6, and by row inside that. A full sort by either
# would make neighbours update the same number, and each would wait for the one before.
BUCKET_BITS = 6
# Where X is one block, rows come in panels of 2**10 or more, whose z stays in the first-level
# cache. Each panel streams X anew, so it has this many nonzeros for every entry.
PANEL_BITS, PANEL_DENSITY = 10, 4


class Grid(NamedTuple):
    """How the operator's columns map onto X, of shape (height, frames), in tiles `width` wide."""

    height: int
    frames: int
    width: int
    by_rows: bool


@dataclass(frozen=True)
class Layout:
    index: np.ndarray
    values: np.ndarray
    starts: np.ndarray
    bases: np.ndarray
    tiles: np.ndarray  # of each block
    column_bits: int


def arrange(indptr: Array, indices: Array, data: Array, grid: Grid) -> Layout:
    """Sort rows into blocks. `indptr` starts at 0."""
    bits = 32 - max(16, (len(indptr) - 2).bit_length())
    blocks_per_tile = -(-grid.height * grid.width >> bits)
    places, low, high = _places(indices, *grid, blocks_per_tile << bits)
    shift = BUCKET_BITS
    while shift < bits and (high - low) >> shift > len(indices) // 16:
        shift += 1
    first = low >> bits
    count = (high >> bits) - first + 1 if len(indices) else 0
    rows, panel_bits = len(indptr) - 1, 32
    if count == 1:
        panel_bits = max(
            PANEL_BITS, (PANEL_DENSITY * (high - low) * rows // len(indices)).bit_length()
        )
    buckets = ((rows >> panel_bits) + 1) << bits - shift
    ends = np.zeros(count * buckets + 1, np.int64)
    index, values = np.empty(len(indices), np.uint32), np.empty_like(data)
    _sort(indptr, places, data, first << bits, shift, bits, panel_bits, ends, index, values)
    edges = np.r_[0, ends[buckets - 1 : -1 : buckets]]
    used = np.flatnonzero(np.diff(edges))
    tiles, within = np.divmod(first + used, blocks_per_tile)
    return Layout(index, values, np.r_[edges[used], len(index)], within << bits, tiles, bits)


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
def _places(
    indices: Array, height: int, frames: int, width: int, by_rows: bool, stride: int
) -> tuple[Array, int, int]:
    """Each column's place when X is laid out frame by frame, with `stride` places to a tile."""
    places = np.empty(len(indices), np.int64)
    period = frames if by_rows else height
    per_period, per_width, padding = 1 / period, 1 / width, stride - height * width
    low, high = 1 << 62, 0
    for n in range(len(indices)):
        major, minor = _divide(np.int64(indices[n]), period, per_period)
        pixel, frame = (major, minor) if by_rows else (minor, major)
        place = frame * height + pixel + _divide(frame, width, per_width)[0] * padding
        places[n], low, high = place, min(low, place), max(high, place)
    return places, min(low, high), high


@kernel
def _sort(
    indptr: Array,
    places: Array,
    data: Array,
    origin: int,
    shift: int,
    bits: int,
    panel_bits: int,
    ends: Array,
    index: Array,
    values: Array,
) -> None:
    """A stable counting sort by panel and bucket. Leaves each bucket's end in `ends`."""
    for row in range(len(indptr) - 1):
        lead = (row >> panel_bits << bits) - origin
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            ends[np.uint64(((places[k] + lead) >> shift) + 1)] += 1
    for bucket in range(1, len(ends)):
        ends[bucket] += ends[bucket - 1]
    for row in range(len(indptr) - 1):
        lead = (row >> panel_bits << bits) - origin
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            slot = np.uint64((places[k] + lead) >> shift)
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
