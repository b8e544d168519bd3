"""Many regressions on the same features, whose coefficients have much in common."""

import warnings
from typing import Any

import numpy as np

from ..arrays import double, power, real_dtype
from ..errors import InputError
from ..likelihoods import Gaussian
from ..likelihoods.rotated import Rotated
from ..models import Shard
from ..models.base import ranges, tile_width
from ..models.iterate import Setup
from ..models.regression import Coefficients
from ..operators import arguments, design
from ..operators.measurements import Measurements, stored
from ..priors import BernoulliGaussian
from ..shard import as_it_is
from . import inputs
from .base import Problem, SolverDefaults
from .factored import factor_priors
from .layout import Layout


class MultiTaskRegression(Problem):
    """Recover the coefficients of many regressions on the same features.

    ::

        Y = a @ W + noise,    W = L + S, low-rank plus sparse

    L is what the tasks share, and S what a few of them have on their own. The features may be
    correlated, and each feature and task may have its own unit. The noise is Gaussian, and is
    learned. `result.estimate` is W.

    Parameters
    ----------
    a : array or sparse matrix, shape (samples, features)
        The features. For an intercept, give it a column of ones.
    y : array, shape (samples, tasks)
        The responses.
    rank : int, optional
        The rank of L. By default it is learned.
    shards : int, optional
        The number of groups to cut the tasks into.
    dtype : dtype, optional
        The type to compute in. By default it is that of the data.

    Examples
    --------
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
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        a, y = _checked(a, y)
        rank = inputs.checked_rank(rank, a.shape[1], y.shape[1])
        shards = None if shards is None else inputs.whole_number(shards, "shards")
        self._regress(a, y, rank, shards, inputs.working_dtype(dtype, Gaussian(), a, y))

    def _regress(
        self,
        a: np.ndarray,
        y: np.ndarray,
        rank: int | None,
        shards: int | None,
        dtype: np.dtype,
        noise: float | None = None,
        outliers: bool = True,
    ) -> None:
        features, tasks = a.shape[1], y.shape[1]
        width = -(-tasks // shards) if shards else tile_width(tasks, features * tasks)
        found = design.rotated(double(a + 0.0), double(y + 0.0), noise is not None)
        if unseen := np.count_nonzero(found.gains == 0):
            warnings.warn(
                f"The samples show only {features - unseen:,} combinations of the {features:,} "
                "features, so W itself is not determined. Rely only on its predictions, a @ W.",
                stacklevel=2,
            )
        gain, rest, novel = np.broadcast_arrays(
            found.gains, found.rest[:, None] / features, found.unseen
        )
        measured = Measurements(found.y.T, Rotated(noise, gain, rest, novel, len(a) / features - 1))
        pieces = []
        for tile, span in enumerate(ranges(tasks, width)):
            arrays = stored(measured.take(span), dtype)
            pieces.append((Shard(arrays, (tile,), {"nonzeros": len(arrays["y"]) * features // 8}),))
        model = Coefficients(
            features,
            tasks,
            width,
            directions=found.directions.astype(dtype),
            squares=power(found.directions).astype(real_dtype(dtype)),
            feature_sizes=found.feature_sizes,
            task_sizes=found.task_sizes,
            outliers=outliers,
        )
        priors = factor_priors(None, None, features, tasks, rank, dtype)[0]
        priors |= {"sparse": BernoulliGaussian()} if outliers else {}
        setup = Setup(model, priors, measured.likelihood, dtype.name, rank)
        self._define(setup, Layout((features, tasks)), pieces, as_it_is)

    def _defaults(self) -> SolverDefaults:
        return SolverDefaults()


def _checked(a: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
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
    return a, y
