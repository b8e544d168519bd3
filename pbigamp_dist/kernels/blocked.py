"""A sparse operator and its squared moduli, applied together in one reading of the nonzeros.

Vectors are *paired*: each mean lies beside its variance, so one cache line serves both products.
Nonzeros come in blocks of neighbouring columns, and each has one 32-bit index: its row in the high
bits and its column within the block in the low ones. So X streams through the cache once, while
the shard's rows stay in it. `blocking.py` makes this layout.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..arrays import Array, is_complex, module, on_device, real_dtype
from . import cuda
from .compiling import kernel
from .vectors import add_listed, add_weighted, decode, prefetch

# How far ahead to ask for X, in entries. The processor's own prefetcher stops at each page's end.
AHEAD = 512
# Nonzeros for each such request. With more, a sparse shard would leave lines of X out.
UNROLLED = 4


class Blocks(NamedTuple):
    """The nonzeros of one shard within one tile."""

    codes: Array  # uint32: row << column_bits | column within the block
    values: Array  # int8, or real or complex floats
    starts: Array  # int64: block n has the nonzeros from starts[n] up to starts[n + 1]
    bases: Array  # int64: each block's first column within the tile
    column_bits: int
    nonzeros: int  # known on the host


def blank(shape: tuple[int, ...], like: Array) -> Array:
    """Paired zeros, for means of the type and on the device of `like`."""
    return module(like).zeros((*shape, 4 if is_complex(like) else 2), real_dtype(like.dtype))


def halves(paired: Array) -> tuple[Array, Array]:
    """Views of the means and the variances."""
    if paired.shape[-1] == 2:
        return paired[..., 0], paired[..., 1]
    return paired.view(np.result_type(paired.dtype, np.complex64))[..., 0], paired[..., 2]


def pair(mean: Array, var: Array) -> Array:
    paired = blank(mean.shape, mean)
    means, variances = halves(paired)
    means[...], variances[...] = mean, var
    return paired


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
    codes, values, starts, bases, bits, _ = blocks
    lanes = x.shape[-1]
    table = _table(x.dtype, lanes) if values.dtype == np.int8 else None
    _sweep(
        codes.view(np.uint16) if bits == 16 else codes,
        values if table is None else values.view(np.uint8),
        table,
        starts,
        bases * lanes,
        bits,
        x.reshape(-1),
        z.reshape(-1),
        0j if lanes == 4 else 0.0,
        transposed,
    )


@functools.cache
def _table(dtype: np.dtype, lanes: int) -> np.ndarray:
    """Each 8-bit value beside its square."""
    values = np.arange(256, dtype=np.uint8).view(np.int8).astype(dtype)
    return np.repeat(np.stack([values, values * values], 1), lanes // 2, axis=1).ravel()


@kernel
def _add(
    target: Array, i: int, source: Array, j: int, value: Array, table: Array, like: complex
) -> None:
    if table is None:
        add_weighted(target, i, source, j, value, like)
    else:
        add_listed(target, i, source, j, table, value, like)


@kernel
def _sweep(
    codes: Array,
    values: Array,
    table: Array,
    starts: Array,
    offsets: Array,
    bits: int,
    x: Array,
    z: Array,
    like: complex,
    transposed: bool,
) -> None:
    for block in range(len(offsets)):
        first, last, window = starts[block], starts[block + 1], x[offsets[block] :]
        whole = last - (last - first) % UNROLLED
        if transposed:
            for start in range(first, whole, UNROLLED):
                prefetch(window, decode(codes, start, bits)[1] + AHEAD, like)
                for k in range(UNROLLED):
                    row, column = decode(codes, start + k, bits)
                    _add(
                        window,
                        column,
                        z,
                        row,
                        values[np.uint64(start + k)].conjugate(),
                        table,
                        like,
                    )
        else:
            for start in range(first, whole, UNROLLED):
                prefetch(window, decode(codes, start, bits)[1] + AHEAD, like)
                for k in range(UNROLLED):
                    row, column = decode(codes, start + k, bits)
                    _add(z, row, window, column, values[np.uint64(start + k)], table, like)
        for n in range(whole, last):
            row, column = decode(codes, n, bits)
            if transposed:
                _add(window, column, z, row, values[n].conjugate(), table, like)
            else:
                _add(z, row, window, column, values[n], table, like)
