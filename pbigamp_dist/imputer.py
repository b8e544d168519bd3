"""`Completion` as a step of a scikit-learn pipeline."""

import warnings
from typing import Any, Self

import numpy as np

from .errors import InputError
from .problems.tables import Completion
from .solver.entry import solve

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "Imputer needs scikit-learn 1.6 or later. "
        "Install it with: pip install 'pbigamp-dist[sklearn]'"
    ) from error


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the NaNs in a table of samples, as a step of a scikit-learn pipeline.

    It needs the extra `sklearn`. The features may have any units, so no scaler has to come first.

    Parameters
    ----------
    rank : int, optional
        The rank of the table, apart from the levels of its rows and columns. By default it is
        learned.
    max_passes : int, optional
        The most passes that the solve may take. By default it is that of `solve`.
    seed : int, default 0
        The seed of the solve.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> truth = 20 + rng.standard_normal((80, 2)) @ rng.standard_normal((2, 12))
    >>> table = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    >>> imputer = pb.Imputer().fit(table[:60])
    >>> np.allclose(imputer.transform(table[60:]), truth[60:])
    True
    >>> imputer.result_.rank
    2
    """

    def __init__(
        self, rank: int | None = None, *, max_passes: int | None = None, seed: int = 0
    ) -> None:
        self.rank, self.max_passes, self.seed = rank, max_passes, seed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Solve the table, and keep the `Result` as `result_`.

        A `ConvergenceWarning` says if that result is not to be relied on.

        Parameters
        ----------
        X : array_like or DataFrame of shape (samples, features)
            The table, with NaN in its holes. Each feature needs at least one value.
        y : object, optional
            It is ignored.

        Returns
        -------
        Imputer
            This imputer.
        """
        X = self._checked(X, reset=True)
        if len(empty := np.flatnonzero(np.isnan(X).all(axis=0))):
            names = getattr(self, "feature_names_in_", range(X.shape[1]))
            raise InputError(
                f"The feature {names[empty[0]]!r} has no values, so nothing says how to fill it. "
                "Drop it first."
            )
        self.result_ = solve(Completion(X, self.rank), max_passes=self.max_passes, seed=self.seed)
        if not self.result_.converged:
            said = f"{self.result_.reason} {self.result_.advice}"
            warnings.warn(said, ConvergenceWarning, stacklevel=2)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Fill each sample's holes from its own known values, which stay as they are.

        Parameters
        ----------
        X : array_like or DataFrame of shape (samples, features)
            Any samples, with NaN in their holes.

        Returns
        -------
        ndarray of shape (samples, features)
            A copy without holes.
        """
        check_is_fitted(self, "result_")
        X = self._checked(X, reset=False, copy=True)
        if (lacking := np.isnan(X).any(axis=1)).any():
            rows = X[lacking]
            X[lacking] = np.where(np.isnan(rows), self.result_.transform(rows).estimate, rows)
        return X

    def _checked(self, table: Any, **options: bool) -> np.ndarray:
        dtypes = [np.float64, np.float32]
        return validate_data(self, table, dtype=dtypes, ensure_all_finite="allow-nan", **options)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
