"""Many regressions on the same features, whose coefficients have much in common."""

import warnings
from typing import Any

import numpy as np

from ..arrays import arrays_in, conj, double, map_arrays, power
from ..errors import InputError
from ..likelihoods import Gaussian, Likelihood
from ..likelihoods.rotated import Rotated
from ..models.regression import Coefficients
from ..operators import arguments
from ..operators.per_frame import PerFrame
from ..priors import Prior
from . import inputs
from .sensing import Sensed

# Features are linearly dependent if a direction shows this faintly, beside the strongest.
DEPENDENT = 1e-6


class MultiTaskRegression(Sensed):
    """Recover coefficients W = L + S, low-rank plus sparse, from Y ~ a @ W.

    L is what the tasks share, and S what a few of them have on their own. The features may be
    correlated, and each may have its own unit. `result.estimate` is W.

    Parameters
    ----------
    a : array or sparse matrix, (samples, features)
        For an intercept, give it a column of ones.
    y : array, (samples, tasks)
    rank : int, optional
        Of L. By default it is learned.
    likelihood : Likelihood, optional
        By default, Gaussian noise of one learned variance. An array in it has the shape of y.
    prior_b, prior_c, prior_sparse : Prior, optional
        As for `LowRankPlusSparse`. With any of them, the features keep their own sizes.
    shards : int, optional
        The number of groups to cut the tasks into.
    dtype : dtype, optional
        By default, that of the data.

    Examples
    --------
    >>> import numpy as np, pbigamp_dist as pb
    >>> normal = np.random.default_rng(0).standard_normal
    >>> a, w = normal((100, 20)), normal((20, 2)) @ normal((2, 30))
    >>> result = pb.solve(pb.MultiTaskRegression(a, a @ w))
    >>> bool(pb.metrics.nmse_db(result.estimate, w) < -60)
    True
    """

    def __init__(
        self,
        a: Any,
        y: Any,
        rank: int | None = None,
        *,
        likelihood: Likelihood | None = None,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        prior_sparse: Prior | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        likelihood, priors = inputs.checked_likelihood(likelihood), (prior_b, prior_c, prior_sparse)
        a, y = _checked(a, y, likelihood)
        dtype, shape = inputs.working_dtype(dtype, likelihood, a, y), (a.shape[1], y.shape[1])
        a, y, sizes = double(a * 1.0), double(y * 1.0), np.ones(shape[0])
        if usual := all(prior is None for prior in priors):
            sizes = np.linalg.norm(a, axis=0)
            sizes[sizes == 0] = 1
        a = a / sizes
        plain = type(likelihood) is Gaussian and np.ndim(likelihood.var) == 0
        if usual and plain and len(a) > shape[0]:
            a, y, likelihood = _rotated(a, y, vars(likelihood)["var"])
        likelihood = map_arrays(lambda x: x.T.ravel(), likelihood)
        phi = PerFrame(a, shape)
        self._sense(phi, y.T.ravel(), shape, "C", rank, likelihood, priors, shards, dtype, False)
        model = Coefficients(**vars(self._setup.model), sizes=sizes)
        self._setup = self._setup.replace(model=model)


def _checked(a: Any, y: Any, likelihood: Likelihood) -> tuple[np.ndarray, np.ndarray]:
    a, y = arguments.dense(a, "a", (2,)), arguments.dense(y, "y", (1, 2))
    if len(a) != len(y):
        turned = " One of them seems to be transposed." * bool({*a.shape} & {*y.shape})
        raise InputError(
            f"a has {len(a):,} rows and y has {len(y):,}, but each needs one for each sample."
            + turned
        )
    if y.size == len(y) or a.shape[1] == 1:
        raise InputError(
            f"With {y.size // len(y)} task(s) and {a.shape[1]} feature(s), the coefficients are a "
            "vector, and have no low-rank part. Use least squares or the lasso."
        )
    if not a.any():
        raise InputError("a is all zeros, so y says nothing about the coefficients.")
    for x in arrays_in(likelihood):
        if x.shape != y.shape:
            raise InputError(
                f"The likelihood has an array of shape {x.shape}, but y has {y.shape}."
            )
    likelihood.check(y, 0)
    return a, y


def _rotated(a: np.ndarray, y: np.ndarray, var: Any) -> tuple[np.ndarray, np.ndarray, Rotated]:
    """The same regression in the basis of a's singular vectors, where the rows are orthogonal.

    Nothing is lost, and a pass no longer costs more with more samples.
    """
    left, gains, rows = np.linalg.svd(a, full_matrices=False)
    if gains[-1] < DEPENDENT * gains[0]:
        warnings.warn(
            "Some columns of a are combinations of the others, or zero. The predictions a @ W are "
            "determined, but those features' own coefficients are not.",
            stacklevel=3,
        )
    seen, features = conj(left).T @ y, len(gains)
    rest = power(y - left @ seen).sum(axis=0) / features
    gain, rest = np.broadcast_arrays(gains[:, None], rest)
    return rows, seen, Rotated(var, gain, rest, len(a) / features - 1)
