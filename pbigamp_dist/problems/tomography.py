"""Quantum state tomography."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..likelihoods import Likelihood
from ..models.density import Density
from ..operators import arguments
from ..operators import observables as rows
from ..parts import require
from .sensing import Sensed

# A Pauli string's expectation lies between -1 and 1. Noise may take it further, but not this far.
LARGEST_EXPECTATION = 2.0
# Rounding leaves an imaginary part of up to this share of the largest expectation.
ROUNDING = 1e-5


class Tomography(Sensed):
    """Recover a quantum state X of low rank from the expectations of some observables P.

    ::

        y[m] = trace(P[m] @ X) + noise

    `result.estimate` is Hermitian and positive, with trace one. The columns of `result.b` are its
    eigenvectors.

    Parameters
    ----------
    observables : sequence of str, array (M, d, d), or matrix (M, d * d)
        Pauli strings such as "XIZY", whose first letter is the first factor of the Kronecker
        product; or Hermitian matrices P; or the operator phi with y = phi @ X.ravel().
    y : array, shape (M,)
        The real expectations.
    rank : int, optional
        The rank of the state, which is 1 if it is pure. By default it is learned.
    likelihood : Likelihood, optional
        How noise enters. The default is Gaussian with one learned variance, which suits shot noise.
    shards : int, optional
        The number of pieces to cut the measurements into.
    dtype : dtype, optional
        The type to compute in. By default it is that of the data.

    Examples
    --------
    >>> import itertools
    >>> strings = ["".join(x) for x in itertools.product("IXYZ", repeat=3)]
    >>> y = [float(set(x) <= {"I", "X"}) for x in strings]
    >>> result = pb.solve(pb.Tomography(strings, y))
    >>> bool(np.allclose(result.estimate, 1 / 8, atol=1e-4))
    True
    """

    _may_be_listed = False

    def __init__(
        self,
        observables: Any,
        y: Any,
        rank: int | None = None,
        *,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        y = arguments.dense(y, "y", (1, 2))
        real = abs(y.imag) <= ROUNDING * abs(y).max()
        require(real, y, "y", "an observable's expectation is real")
        if rows.are_strings(observables):
            demand = "a Pauli string's expectation lies between -1 and 1. Convert counts first"
            require(abs(y) <= LARGEST_EXPECTATION, y, "y", demand)
            phi = rows.of_paulis(observables)
        else:
            phi = rows.of_matrices(observables)
        if phi.shape[0] != y.size:
            raise InputError(
                f"y has {y.size:,} values, but there are {phi.shape[0]:,} observables."
            )
        shape = (math.isqrt(phi.shape[1]),) * 2
        y = y.real.astype(y.real.dtype if y.dtype.kind in "fc" else np.float64)
        self._sense(phi, y, shape, "C", rank, likelihood, (None, None), shards, dtype, False)
        self._setup = self._setup.replace(model=Density(**vars(self._setup.model)))
        self._released = None
