"""Sparse signals through sensors whose gains are unknown."""

from typing import Any

import numpy as np

from ..likelihoods import Likelihood
from ..models.gains import LearnedGains, OutputGains
from ..models.iterate import Setup
from ..operators import arguments
from ..priors import BernoulliGaussian, Gaussian, Prior
from ..priors.shared_support import SharedSupport
from .snapshots import SnapshotProblem, require_rows


class SelfCalibration(SnapshotProblem):
    """Recover gains and signals from Y ~ (h @ b)[:, None] * (a @ C).

    By default C is sparse, and the solver learns whether its snapshots share their nonzeros. It
    learns the gains' mean and variance too. If they lie around a mean, it is scaled to one.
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
        (h_rows, b_size), (a_rows, c_size) = arguments.shape_of(h, "h"), arguments.shape_of(a, "a")
        y, dtype = self._begin(y, likelihood, dtype, h, a)
        require_rows(h_rows, "h", y)
        require_rows(a_rows, "a", y)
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
