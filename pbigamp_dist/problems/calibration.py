"""Sparse signals through sensors whose gains are unknown."""

from typing import Any

import numpy as np
import scipy.sparse

from ..likelihoods import Likelihood
from ..models.gains import LearnedGains, OutputGains
from ..models.iterate import Setup
from ..operators import arguments
from ..priors import BernoulliGaussian, Gaussian, Prior
from ..priors.shared_support import SharedSupport
from .snapshots import SnapshotProblem, require_rows


class SelfCalibration(SnapshotProblem):
    """Recover the gains of some sensors together with the sparse signals that they measure.

    ::

        Y = (h @ b)[:, None] * (a @ C) + noise

    Only the product of the gains and C is measured. Gains that lie around a mean are scaled so
    that it is one.

    Parameters
    ----------
    h : matrix or LinearOperator, shape (M, Nb), or None
        The gains are `h @ b`. With None, each sensor has a gain of its own.
    a : matrix or LinearOperator, shape (M, N)
        What the sensors would measure with gains of one.
    y : array, shape (M,) or (M, snapshots)
        The measurements.
    prior_b : Prior, default Gaussian with a learned mean and variance
        What is known of b.
    prior_c : Prior, default sparse
        What is known of C. By default, the solver learns whether its columns share their nonzeros.
    likelihood : Likelihood, default Gaussian noise of a learned variance
        How noise enters the measurements.
    shards : int, optional
        The number of groups to cut the snapshots into.
    dtype : dtype, optional
        The type to compute in. By default it is that of the data.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> a, gains = rng.standard_normal((30, 50)), rng.normal(1, 0.2, 30)
    >>> c = rng.standard_normal((50, 10)) * (rng.random((50, 10)) < 0.08)
    >>> result = pb.solve(pb.SelfCalibration(None, a, gains[:, None] * (a @ c)))
    >>> bool(pb.metrics.nmse_db(result.b, gains / gains.mean()) < -60)
    True
    """

    _left_out: tuple[bool, bool] = (False, False)
    """Whether each prior is the default."""

    def __init__(
        self,
        h: Any,
        a: Any,
        y: Any,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        *,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        a_rows, c_size = arguments.shape_of(a, "a")
        h = scipy.sparse.eye_array(a_rows, dtype=np.float32) if h is None else h
        h_rows, b_size = arguments.shape_of(h, "h")
        y, dtype = self._begin(y, likelihood, dtype, h, a)
        require_rows(a_rows, "a", y)
        require_rows(h_rows, "h", y)
        fields: tuple[Any, ...] = arguments.matrix(h, "h", dtype), arguments.matrix(a, "a", dtype)
        self._left_out = prior_b is None, prior_c is None
        kind: Any = OutputGains
        if prior_b is None:
            kind, fields = LearnedGains, (*fields, prior_c is None)
        defaults = Gaussian(), SharedSupport() if y.size > len(y) else BernoulliGaussian()
        self._finish(kind, fields, y, (b_size, c_size), (prior_b, prior_c), defaults, shards, dtype)

    def _released_setup(self, y: np.ndarray) -> Setup:
        """Their default priors knew of no mean, and of no shared nonzeros."""
        setup, defaults = self._setup, {"b": Gaussian(0.0, 1.0), "c": BernoulliGaussian()}
        priors = {
            name: default if left_out else setup.priors[name]
            for (name, default), left_out in zip(defaults.items(), self._left_out)
        }
        fields = {name: x for name, x in vars(setup.model).items() if name != "free_scale"}
        return setup.replace(model=OutputGains(**fields), priors=priors)
