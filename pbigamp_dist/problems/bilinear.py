"""The paper's general model, for any tensor."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ..amp.damping import Guarded
from ..amp.starting import oversampled
from ..errors import InputError
from ..likelihoods import Likelihood
from ..models.iterate import Setup
from ..models.tensor import Tensor
from ..models.tensor_shards import SparseTensor, TensorPacker, flattened, pieces_of
from ..operators import arguments
from ..operators.measurements import Measurements
from ..operators.rows import RowMatrix
from ..priors import Gaussian, Prior
from . import inputs
from .base import Problem, SolverDefaults
from .layout import Layout


class Bilinear(Problem):
    """Recover two vectors b and c from any bilinear measurements: the paper's general model.

    ::

        y = (tensor @ c) @ b + linear_b @ b + linear_c @ c + offset + noise

    Nothing is conjugated. Without linear terms, only ``np.outer(b, c)`` is determined.

    Parameters
    ----------
    tensor : array of shape (M, Nb, Nc)
        A NumPy or `sparse` array, or a Dask array of either. A sparse one is never made dense.
    y : array_like of shape (M,)
        The measurements.
    prior_b, prior_c : Prior, optional
        What is known of b and of c. The defaults are zero-mean Gaussians of learned variance.
    linear_b : matrix of shape (M, Nb), optional
        The terms that are linear in b. By default there are none.
    linear_c : matrix of shape (M, Nc), optional
        The terms that are linear in c. By default there are none.
    offset : array_like of shape (M,), optional
        The constant terms. By default there are none.
    likelihood : Likelihood, optional
        How noise enters the measurements: one of `pb.likelihoods`. The default is Gaussian
        noise of learned variance.
    shards : int, optional
        The most pieces to cut the measurements into. By default it suits their size.
    dtype : dtype, optional
        The type to compute in. By default it has single precision only if all floating-point
        input has.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> tensor, b, c = (rng.standard_normal(shape) for shape in [(80, 5, 6), 5, 6])
    >>> result = pb.solve(pb.Bilinear(tensor, tensor @ c @ b))
    >>> pb.metrics.nmse_db(np.outer(result.b, result.c), np.outer(b, c)) < -60
    True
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
        measured = Measurements.vector(y, likelihood)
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
        pieces = pieces_of(tensor, terms, measured, shards)
        setup = Setup(Tensor(b_size, c_size), priors, measured.likelihood, dtype.name)
        in_memory = type(tensor) is np.ndarray or (
            isinstance(tensor, SparseTensor) and type(tensor.rows) is RowMatrix
        )
        self._define(
            setup,
            Layout(),
            pieces,
            TensorPacker(b_size, c_size, dtype, likelihood).pack,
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
        return SparseTensor(RowMatrix(flattened(tensor)), tensor.shape)
    return tensor.rechunk({1: -1, 2: -1}) if arguments.is_dask(tensor) else tensor


def _checked_term(x: Any, name: str, shape: tuple[int, ...]) -> Any:
    if len(shape) == 2 and (scipy.sparse.issparse(x) or arguments.is_pydata_sparse(x)):
        x = arguments.csr(x, name)
        arguments.require_finite_rows(x, name, range(x.shape[0]))
    elif not arguments.is_dask(x):
        x = arguments.dense(x, name, (len(shape),))
    if tuple(x.shape) != shape:
        raise InputError(f"{name} must have shape {shape}, but has {x.shape}.")
    return x
