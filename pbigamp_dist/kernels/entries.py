"""Products that involve only listed entries of a matrix. The loops are real; complex data are
split into their parts here, for both devices."""

import numpy as np

from ..arrays import Array, is_complex, module, on_device, real_dtype
from . import cuda
from .compiling import kernel
from .vectors import CHUNK, chunk_add, chunk_dot


def dots(rows: Array, columns: Array, left: Array, right: Array) -> Array:
    """The listed entries of left @ right.T."""
    xp = module(left)
    if is_complex(left) or is_complex(right):
        parts = xp.concatenate([left.real, left.imag], axis=1)
        real = dots(rows, columns, parts, xp.concatenate([right.real, -right.imag], axis=1))
        return real + 1j * dots(
            rows, columns, parts, xp.concatenate([right.imag, right.real], axis=1)
        )
    out = xp.zeros(len(rows), left.dtype)
    if left.shape[1] and len(rows):
        loop = cuda.entry_dots if on_device(left) else _dots
        loop(rows, columns, _padded(left), _padded(right), out)
    return out


def product(rows: Array, columns: Array, values: Array, height: int, dense: Array) -> Array:
    """The sparse matrix with these entries and `height` rows, times a dense one. Repeats add up."""
    xp, width = module(dense), dense.shape[1]
    if is_complex(values):
        real, imaginary = (
            product(rows, columns, x, height, dense) for x in (values.real, values.imag)
        )
        return real + 1j * imaginary
    if is_complex(dense):
        parts = xp.ascontiguousarray(dense).view(real_dtype(dense.dtype))
        return xp.ascontiguousarray(product(rows, columns, values, height, parts)).view(dense.dtype)
    source = dense if width == 1 else _padded(dense)
    out = xp.zeros((height, source.shape[1]), dense.dtype)
    if width and len(rows):
        loop = cuda.entry_product if on_device(dense) else _product
        weights = xp.ascontiguousarray(values, dense.dtype)
        loop(rows, columns, weights, xp.ascontiguousarray(source), out)
    return out[:, :width]


def _padded(matrix: Array) -> Array:
    """With zeros up to a whole number of vector chunks in each row."""
    height, width = matrix.shape
    padded = module(matrix).zeros((height, -(-width // CHUNK) * CHUNK), matrix.dtype)
    padded[:, :width] = matrix
    return padded


@kernel
def _dots(rows: Array, columns: Array, left: Array, right: Array, out: Array) -> None:
    chunks = left.shape[1] // CHUNK
    for n in range(len(rows)):
        out[n] = chunk_dot(left, rows[n] * chunks, right, columns[n] * chunks, chunks)


@kernel
def _product(rows: Array, columns: Array, values: Array, dense: Array, out: Array) -> None:
    chunks = dense.shape[1] // CHUNK
    if chunks == 0:
        for n in range(len(rows)):
            out[np.uint64(rows[n]), 0] += values[n] * dense[np.uint64(columns[n]), 0]
        return
    for n in range(len(rows)):
        to, source, value = rows[n] * chunks, columns[n] * chunks, values[n]
        for chunk in range(chunks):
            chunk_add(out, to + chunk, dense, source + chunk, value)
