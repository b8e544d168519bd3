"""A sparse operator and its squared moduli, applied together in one reading of the nonzeros.

Vectors are paired, as `pairs.py` says. Nonzeros come in blocks of neighbouring columns, and each
has one 32-bit index: its row in the high bits and its column within the block in the low ones.
Sorted by column, they stream X through the cache once, while the shard's rows stay in it. Where the
rows see so little of X that it stays in the cache instead, they go row by row, which takes fewer
loads and stores. `blocking.py` chooses.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, on_device
from . import cuda
from .compiling import inner, kernel
from .nonzeros import (
    BATCH,
    GROUP,
    batch_adjoint,
    batch_forward,
    decode,
    one_adjoint,
    one_forward,
    row_adjoint,
    row_forward,
)
from .vectors import LINE_BYTES, prefetch

# How many entries of x ahead to ask for.
AHEAD = 384


class RowCopy(NamedTuple):
    """The nonzeros of `Blocks` again, as CSR, on which a GPU's forward product needs no atomics."""

    pointers: Array  # uint32
    columns: Array  # uint32, within the tile
    values: Array


class Blocks(NamedTuple):
    """The nonzeros of one shard within one tile."""

    codes: Array  # uint32: row << column_bits | column within the block
    values: Array  # int8, or real or complex floats
    starts: Array  # int64: block n has the nonzeros from starts[n] up to starts[n + 1]
    bases: Array  # int64: each block's first column within the tile
    column_bits: int
    nonzeros: int  # known on the host
    row_starts: Array | None  # int64: where each row begins, if the nonzeros go row by row
    copy: RowCopy | None = None


def row_copy(blocks: Blocks, rows: int) -> RowCopy:
    """Sorted on the host."""
    span, bits = slice(blocks.starts[0], blocks.starts[-1]), blocks.column_bits
    codes = blocks.codes[span]
    columns = np.repeat(blocks.bases, np.diff(blocks.starts)) + (codes & ((1 << bits) - 1))
    own_rows = codes >> bits
    order = np.argsort(own_rows, kind="stable")
    pointers = np.r_[0, np.cumsum(np.bincount(own_rows, minlength=rows))].astype(np.uint32)
    return RowCopy(pointers, columns[order].astype(np.uint32), blocks.values[span][order])


def forward(blocks: Blocks, x: Array, z: Array) -> None:
    """z += (phi @ mean, |phi|^2 @ variance) of x."""
    _apply(blocks, x, z, False)


def adjoint(blocks: Blocks, s: Array, x: Array) -> None:
    """x += (phi^H @ mean, |phi|^2.T @ variance) of s."""
    _apply(blocks, x, s, True)


def _apply(blocks: Blocks, x: Array, z: Array, transposed: bool) -> None:
    if on_device(x):
        cuda.blocked(blocks, x, z, transposed)
        return
    codes, values, starts, bases, bits, _, row_starts, _ = blocks
    lanes = x.shape[-1]
    if bits == 16 and row_starts is not None:  # whole rows need only the columns' halves
        codes = codes.view(np.uint16)
    like = 0j if lanes == 4 else 0.0
    operands = codes, values, bits, like, starts, bases * lanes, x.reshape(-1), z.reshape(-1)
    if row_starts is None:
        _by_columns(*operands, lanes, transposed)
    else:
        _by_rows(*operands, row_starts, transposed)


@kernel
def _by_columns(
    codes: Array,
    values: Array,
    bits: int,
    like: complex,
    starts: Array,
    offsets: Array,
    x: Array,
    z: Array,
    lanes: int,
    transposed: bool,
) -> None:
    for block in range(len(offsets)):
        first, last, window = starts[block], starts[block + 1], x[offsets[block] :]
        whole = last - (last - first) % BATCH
        # Ask for x at the block's average pace, which takes no branch.
        low, high = decode(codes, first, bits)[1], decode(codes, last - 1, bits)[1]
        wanted = (low + AHEAD) * lanes << 16
        pace = ((high - low) * lanes * BATCH << 16) // (last - first)
        sparse = (pace >> 16) * x.itemsize > 2 * LINE_BYTES
        for n in range(first, whole, BATCH):
            if sparse:
                prefetch(window, wanted >> 16, 6)
            else:
                prefetch(window, wanted >> 16, 2)
            wanted += pace
            if transposed:
                batch_adjoint(codes, values, bits, like, window, z, n)
            else:
                batch_forward(codes, values, bits, like, window, z, n)
        _singly(codes, values, bits, like, window, z, whole, last, transposed)


@kernel
def _by_rows(
    codes: Array,
    values: Array,
    bits: int,
    like: complex,
    starts: Array,
    offsets: Array,
    x: Array,
    z: Array,
    row_starts: Array,
    transposed: bool,
) -> None:
    for block in range(len(offsets)):
        window = x[offsets[block] :]
        first_row = decode(codes, starts[block], bits)[0]
        for row in range(first_row, decode(codes, starts[block + 1] - 1, bits)[0] + 1):
            first, last = row_starts[np.uint64(row)], row_starts[np.uint64(row + 1)]
            if last - first < GROUP:
                _singly(codes, values, bits, like, window, z, first, last, transposed)
            elif transposed:
                row_adjoint(codes, values, bits, like, window, z, (row, first, last))
            else:
                row_forward(codes, values, bits, like, window, z, (row, first, last))


@inner
def _singly(
    codes: Array,
    values: Array,
    bits: int,
    like: complex,
    x: Array,
    z: Array,
    first: int,
    last: int,
    transposed: bool,
) -> None:
    for n in range(first, last):
        if transposed:
            one_adjoint(codes, values, bits, like, x, z, n)
        else:
            one_forward(codes, values, bits, like, x, z, n)
