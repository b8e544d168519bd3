"""A stored operator, whose rows can be taken a few at a time."""

from typing import Any

import numpy as np
import scipy.sparse


class RowMatrix:
    """A CSR matrix whose rows can be taken in any order. `io` has one that lies on disk."""

    on_disk = False

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self.shape = matrix.shape
        self.dtype = matrix.dtype
        self.indptr = matrix.indptr

    def take(self, rows: slice | np.ndarray) -> Any:
        if not isinstance(rows, slice):
            return self._matrix[rows]
        pointers = self.indptr[rows.start : rows.stop + 1]
        span = slice(pointers[0], pointers[-1])
        part = scipy.sparse.csr_array((len(pointers) - 1, self.shape[1]))
        part.data = self._matrix.data[span]
        part.indices = self._matrix.indices[span]
        part.indptr = pointers - pointers[0]
        return part


class RealRows(RowMatrix):
    """The real and the imaginary part of each row of another, in turn."""

    def __init__(self, whole: RowMatrix) -> None:
        self._whole, self.shape = whole, (2 * whole.shape[0], whole.shape[1])
        self.dtype, self.on_disk = np.zeros(0, whole.dtype).real.dtype, whole.on_disk
        self.indptr = np.r_[0, np.cumsum(np.repeat(np.diff(whole.indptr), 2), dtype=np.int64)]

    def take(self, rows: slice | np.ndarray) -> Any:
        numbers = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        block = self._whole.take(numbers // 2)
        imaginary = np.repeat(numbers % 2 == 1, np.diff(block.indptr))
        block.data = np.where(imaginary, block.data.imag, block.data.real)
        return block
