from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, double, power, total
from .base import Evidence, Posterior, Prior, gaussian_log_evidence, gaussian_posterior


@dataclass(frozen=True, eq=False)
class Gaussian(Prior, tag="prior.Gaussian"):
    """Gaussian unknowns, real or circular complex.

    ::

        x ~ N(mean, var)

    Parameters
    ----------
    mean : number or array, optional
        By default it is learned.
    var : float or array, optional
        The variance. For complex x it is that of the whole number. By default it is learned.

    Examples
    --------
    >>> gains = pb.priors.Gaussian(mean=1.0, var=0.01)
    >>> pb.priors.Gaussian(mean=0.0).learned_names()
    ['var']
    """

    mean: Any = None
    var: Any = None

    def __post_init__(self) -> None:
        self._parameter("mean")
        self._parameter("var", "positive")

    def guess(self, energy: Any) -> dict[str, Any]:
        return {"mean": 0.0, "var": energy}

    def posterior(self, evidence: Evidence) -> Posterior:
        mean, var = gaussian_posterior(self.mean, self.var, evidence)
        deviation = mean - self.mean
        # With a variance per entry, the mean is a weighted one. Variance 0 marks a known entry.
        weight = (self.var > 0) / (self.var + (self.var == 0)) + 0 * var
        statistics = {
            "weight": total(weight),
            "shift": total(weight * deviation),
            "square": double((power(deviation) + var).sum(axis=0)),
        }
        return Posterior(mean, var, statistics)

    def log_evidence(self, evidence: Evidence) -> Array:
        return gaussian_log_evidence(self.mean, self.var, evidence)

    def learn(self, statistics: Totals) -> dict[str, Any]:
        return {
            "mean": self.mean + statistics["shift"] / statistics["weight"],
            "var": np.sum(statistics["square"]) / statistics["count"],
        }
