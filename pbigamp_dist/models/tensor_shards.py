"""Cuts a tensor and its measurements into the shards that `Tensor` reads."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import InputError
from ..kernels.tensor import arranged
from ..likelihoods import Likelihood
from ..operators import arguments
from ..operators.measurements import Measurements, check_values, narrow, stored
from ..operators.rows import RowMatrix
from ..parts import require
from ..shard import Shard, even_cuts, power_of_two_above

SHARD_ENTRIES = 1 << 21
# Less work than this is not worth a thread of its own.
LEAST_ENTRIES = 1 << 19


class SparseTensor:
    """A tensor of this shape, as a matrix with a row for each measurement."""

    def __init__(self, rows: RowMatrix, shape: tuple[int, ...]) -> None:
        self.rows, self.shape, self.dtype = rows, shape, rows.dtype


def flattened(tensor: Any) -> Any:
    if getattr(tensor, "fill_value", 0) != 0:
        raise InputError(f"The tensor has the fill value {tensor.fill_value}, but it must be 0.")
    coo, (count, b_size, c_size) = tensor.asformat("coo"), tensor.shape
    m, i, j = coo.coords
    flat = scipy.sparse.coo_array(
        (coo.data, (m, i.astype(np.int64) * c_size + j)), shape=(count, b_size * c_size)
    )
    return arguments.csr(flat, "The tensor")


def pieces_of(
    tensor: Any, terms: dict[str, Any], measured: Measurements, shards: int | None
) -> list[tuple[Any, ...]]:
    """Arguments for `TensorPacker.pack`. None of the tensor is read yet."""
    pieces = []
    for span, each in _spans(tensor, shards):
        block = tensor[span] if arguments.is_dask(tensor) else _Unread(tensor, span)
        own = {name: x[span] for name, x in terms.items()}
        pieces.append((block, own, measured.take(span), span.start, each))
    return pieces


def _spans(tensor: Any, shards: int | None) -> list[tuple[slice, int | None]]:
    """Each piece's rows, and how many shards it makes, if that is settled."""
    if arguments.is_dask(tensor):
        edges = np.unique(np.r_[0, np.cumsum(tensor.chunks[0])]).tolist()
        return [
            (slice(*x), shards and -(-shards // (len(edges) - 1)))
            for x in itertools.pairwise(edges)
        ]
    steps = np.arange(tensor.shape[0] + 1)
    work = (
        tensor.rows.indptr + steps
        if isinstance(tensor, SparseTensor)
        else steps * math.prod(tensor.shape[1:])
    )
    return [
        (slice(*x), 1)
        for x in itertools.pairwise(even_cuts(work, shards or _count(work[-1])).tolist())
    ]


def _count(entries: int) -> int:
    return power_of_two_above(max(entries / SHARD_ENTRIES, min(entries // LEAST_ENTRIES, 4)))


@dataclass(frozen=True)
class _Unread:
    tensor: Any
    span: slice

    def read(self) -> Any:
        sparse = isinstance(self.tensor, SparseTensor)
        return self.tensor.rows.take(self.span) if sparse else np.asarray(self.tensor[self.span])


@dataclass(frozen=True)
class TensorPacker:
    b_size: int
    c_size: int
    dtype: np.dtype
    likelihood: Likelihood

    def pack(
        self,
        block: Any,
        terms: dict[str, Any],
        measured: dict[str, Any],
        offset: int,
        count: int | None,
    ) -> Any:
        block = block.read() if isinstance(block, _Unread) else block
        dense = isinstance(block, np.ndarray)
        if not dense and block.ndim == 3:
            block = flattened(block)
        check_values(np.asarray(measured["y"]), self.likelihood, offset)
        steps = np.arange(block.shape[0] + 1)
        work = steps * self.b_size * self.c_size if dense else block.indptr + steps
        for first, last in itertools.pairwise(
            even_cuts(work, count or math.ceil(work[-1] / SHARD_ENTRIES / 1.5))
        ):
            span = slice(first, last)
            own = {name: x[span] for name, x in terms.items()}
            make = self._dense if dense else self._sparse
            shard = make(block[span] if dense else RowMatrix(block).take(span), own, offset + first)
            shard.arrays.update(stored({name: x[span] for name, x in measured.items()}, self.dtype))
            yield shard

    def _dense(self, block: np.ndarray, terms: dict[str, Any], offset: int) -> Shard:
        require(np.isfinite(block), block, "tensor", arguments.FINITE, offset)
        whole = np.zeros((len(block), self.b_size + 1, self.c_size + 1), self.dtype)
        whole[:, 1:, 1:] = narrow(block, self.dtype, "the tensor")
        slices = {
            "linear_b": whole[:, 1:, 0],
            "linear_c": whole[:, 0, 1:],
            "offset": whole[:, 0, 0],
        }
        for name, term in terms.items():
            slices[name][...] = arguments.dense(term, name, (1, 2))
        return Shard(
            {"tensor": whole}, meta={"nonzeros": whole.size, "derived_bytes": whole.real.nbytes}
        )

    def _sparse(self, block: Any, terms: dict[str, Any], offset: int) -> Shard:
        count, width = block.shape[0], self.c_size + 1
        i, j = np.divmod(block.indices.astype(np.int64), self.c_size)
        if not np.isfinite(block.data).all():
            n = np.argmin(np.isfinite(block.data))
            m = offset + np.searchsorted(block.indptr, n, side="right") - 1
            raise InputError(
                f"tensor[{m}, {i[n]}, {j[n]}] is {block.data[n]}, but {arguments.FINITE}."
            )
        shape = count, (self.b_size + 1) * width
        whole = scipy.sparse.csr_array(
            (block.data, (i + 1) * width + j + 1, block.indptr), shape=shape
        )
        for name, term in terms.items():
            term = arguments.csr(term.reshape(count, -1), name)
            arguments.require_finite_rows(term, name, range(offset, offset + count))
            places = (term.indices.astype(np.int64) + 1) * {
                "linear_b": width,
                "linear_c": 1,
                "offset": 0,
            }[name]
            whole = whole + scipy.sparse.csr_array((term.data, places, term.indptr), shape=shape)
        index = np.uint16 if max(self.b_size, self.c_size) < 2**16 else np.uint32
        i, j = (x.astype(index) for x in np.divmod(whole.indices, width))
        values = narrow(whole.data, self.dtype, "the tensor").astype(self.dtype)
        return Shard(arranged(whole.indptr, i, j, values)._asdict(), meta={"nonzeros": whole.nnz})
