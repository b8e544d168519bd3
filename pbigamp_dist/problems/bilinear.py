"""The paper's general model, for any tensor."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..amp.damping import Guarded
from ..amp.starting import oversampled
from ..amp.state import Setup
from ..errors import InputError
from ..kernels.tensor import arranged
from ..likelihoods import Likelihood
from ..models import Shard
from ..models.tensor import Tensor
from ..operators import arguments
from ..parts import require
from ..priors import Gaussian, Prior
from . import inputs
from .base import Problem, SolverDefaults
from .building import even_cuts, power_of_two_above
from .layout import Layout
from .rows import RowMatrix

SHARD_ENTRIES = 1 << 21
# Less work than this is not worth a thread of its own.
LEAST_ENTRIES = 1 << 19


class SparseTensor:
    """A tensor of this shape, as a matrix with a row for each measurement."""

    def __init__(self, rows: RowMatrix, shape: tuple[int, ...]) -> None:
        self.rows, self.shape, self.dtype = rows, shape, rows.dtype


class Bilinear(Problem):
    """Recover b and c from y ~ (tensor @ c) @ b + linear_b @ b + linear_c @ c + offset.

    The tensor is a NumPy or `sparse` array, or a Dask array of either. Nothing is conjugated.
    The priors default to zero-mean Gaussians of learned variance.
    """

    def __init__(
        self,
        tensor: Any,
        y: Any,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        *,
        linear_b: Any = None,
        linear_c: Any = None,
        offset: Any = None,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        likelihood, tensor = inputs.checked_likelihood(likelihood), _checked_tensor(tensor)
        count, b_size, c_size = map(int, tensor.shape)
        measured = inputs.Measurements.vector(y, likelihood)
        if y is None or len(measured) != count:
            raise InputError(
                f"y has {0 if y is None else len(measured):,} values, but the tensor has "
                f"{count:,} along its first axis."
            )
        wanted = {
            "linear_b": (linear_b, (count, b_size)),
            "linear_c": (linear_c, (count, c_size)),
            "offset": (offset, (count,)),
        }
        terms = {
            name: _checked_term(x, name, shape)
            for name, (x, shape) in wanted.items()
            if x is not None
        }
        dtype = inputs.working_dtype(
            dtype, likelihood, tensor, measured.arrays["y"], *terms.values()
        )
        priors = {
            name: inputs.checked_prior(prior, Gaussian(0.0), f"prior_{name}", (size,), dtype)
            for name, prior, size in (("b", prior_b, b_size), ("c", prior_c, c_size))
        }
        shards = None if shards is None else inputs.whole_number(shards, "shards")
        pieces = [
            (
                _part(tensor, span),
                {name: x[span] for name, x in terms.items()},
                measured.take(span),
                span.start,
                each,
            )
            for span, each in _spans(tensor, shards)
        ]
        setup = Setup(Tensor(b_size, c_size), priors, measured.likelihood, dtype.name)
        in_memory = type(tensor) is np.ndarray or (
            isinstance(tensor, SparseTensor) and type(tensor.rows) is RowMatrix
        )
        self._define(
            setup,
            Layout(),
            pieces,
            _Packer(b_size, c_size, dtype, likelihood).pack,
            lazy=not in_memory,
        )

    def _defaults(self) -> SolverDefaults:
        step = 0.5 if oversampled(self._setup, self._summary) else 0.3
        return SolverDefaults(Guarded(step, roams=True), 5000, restarts=24, attempt_passes=200)


def _checked_tensor(tensor: Any) -> Any:
    if not hasattr(tensor, "shape"):
        tensor = arguments.numeric(tensor, "The tensor")
    if len(tensor.shape) != 3 or 0 in tensor.shape or math.isnan(sum(tensor.shape)):
        raise InputError(f"The tensor must have shape (M, Nb, Nc), but has {tensor.shape}.")
    if tensor.dtype.kind not in "biufc":
        raise InputError(f"The tensor must hold numbers, but holds {tensor.dtype}.")
    if arguments.is_pydata_sparse(tensor) or scipy.sparse.issparse(tensor):
        return SparseTensor(RowMatrix(_flattened(tensor)), tensor.shape)
    return tensor.rechunk({1: -1, 2: -1}) if arguments.is_dask(tensor) else tensor


def _flattened(tensor: Any) -> Any:
    if getattr(tensor, "fill_value", 0) != 0:
        raise InputError(f"The tensor has the fill value {tensor.fill_value}, but it must be 0.")
    coo, (count, b_size, c_size) = tensor.asformat("coo"), tensor.shape
    m, i, j = coo.coords
    flat = scipy.sparse.coo_array(
        (coo.data, (m, i.astype(np.int64) * c_size + j)), shape=(count, b_size * c_size)
    )
    return arguments.csr(flat, "The tensor")


def _checked_term(x: Any, name: str, shape: tuple[int, ...]) -> Any:
    if len(shape) == 2 and (scipy.sparse.issparse(x) or arguments.is_pydata_sparse(x)):
        x = arguments.csr(x, name)
        arguments.require_finite_rows(x, name, range(x.shape[0]))
    elif not arguments.is_dask(x):
        x = arguments.dense(x, name, (len(shape),))
    if tuple(x.shape) != shape:
        raise InputError(f"{name} must have shape {shape}, but has {x.shape}.")
    return x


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


def _part(tensor: Any, span: slice) -> Any:
    return tensor[span] if arguments.is_dask(tensor) else _Unread(tensor, span)


@dataclass(frozen=True)
class _Unread:
    tensor: Any
    span: slice

    def read(self) -> Any:
        sparse = isinstance(self.tensor, SparseTensor)
        return self.tensor.rows.take(self.span) if sparse else np.asarray(self.tensor[self.span])


@dataclass(frozen=True)
class _Packer:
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
            block = _flattened(block)
        inputs.check_values(np.asarray(measured["y"]), self.likelihood, offset)
        steps = np.arange(block.shape[0] + 1)
        work = steps * self.b_size * self.c_size if dense else block.indptr + steps
        for first, last in itertools.pairwise(
            even_cuts(work, count or math.ceil(work[-1] / SHARD_ENTRIES / 1.5))
        ):
            span = slice(first, last)
            own = {name: x[span] for name, x in terms.items()}
            make = self._dense if dense else self._sparse
            shard = make(block[span] if dense else RowMatrix(block).take(span), own, offset + first)
            shard.arrays.update(
                inputs.stored({name: x[span] for name, x in measured.items()}, self.dtype)
            )
            yield shard

    def _dense(self, block: np.ndarray, terms: dict[str, Any], offset: int) -> Shard:
        require(np.isfinite(block), block, "tensor", arguments.FINITE, offset)
        whole = np.zeros((len(block), self.b_size + 1, self.c_size + 1), self.dtype)
        whole[:, 1:, 1:] = inputs.narrow(block, self.dtype, "the tensor")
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
        values = inputs.narrow(whole.data, self.dtype, "the tensor").astype(self.dtype)
        return Shard(arranged(whole.indptr, i, j, values)._asdict(), meta={"nonzeros": whole.nnz})
