from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, module, power, total
from ..errors import InputError
from .base import (
    LEAST_RATE,
    Evidence,
    Posterior,
    Prior,
    blend,
    bounded_rate,
    gaussian_log_evidence,
    gaussian_posterior,
    log_of,
    normalise,
)
from .bernoulli_gaussian import FIRST_RATE


@dataclass(frozen=True, eq=False)
class GaussianMixture(Prior, tag="prior.GaussianMixture"):
    """Sparse unknowns whose nonzero values follow a mixture of Gaussians.

    ::

        x ~ sum_k weights[k] N(means[k], variances[k]) with probability rate, and 0 otherwise

    Parameters
    ----------
    rate : float or array, optional
        The probability that an unknown is not zero. With 1, none is. By default it is learned.
    weights : sequence of float, optional
        The share of each Gaussian. They must add up to 1. By default they are learned.
    means : sequence of numbers, optional
        The mean of each Gaussian. By default they are learned.
    variances : sequence of float, optional
        The variance of each Gaussian. By default they are learned.
    components : int, default 3
        The number of Gaussians, if none of the three sequences is given.

    Examples
    --------
    >>> pb.priors.GaussianMixture(rate=1, means=[-1, 1]).components
    2
    """

    rate: Any = None
    weights: Any = None
    means: Any = None
    variances: Any = None
    components: int = 3

    def __post_init__(self) -> None:
        self._parameter("rate", "above 0 and at most 1")
        self._parameters("weights", "above 0 and at most 1")
        self._parameters("means")
        self._parameters("variances", "positive")
        lengths = {len(x) for x in (self.weights, self.means, self.variances) if x is not None}
        if len(lengths) > 1:
            raise InputError("GaussianMixture's weights, means and variances differ in length.")
        if self.weights is not None and not np.allclose(sum(self.weights), 1):
            raise InputError(f"GaussianMixture's weights add up to {sum(self.weights)}, not to 1.")
        vars(self)["components"] = lengths.pop() if lengths else self.components
        if self.components < 1:
            raise InputError(f"GaussianMixture needs a component, but has {self.components}.")

    def guess(self, energy: Any) -> dict[str, Any]:
        count = self.components
        size = energy / (FIRST_RATE if self.rate is None else np.mean(self.rate))
        # Components that start alike would stay alike.
        spread = 4.0 ** np.arange(count)
        return {
            "rate": FIRST_RATE,
            "weights": (1 / count,) * count,
            "means": tuple((np.arange(count) - (count - 1) / 2) * np.sqrt(size) / count),
            "variances": tuple(size * spread / spread.mean()),
        }

    def _cases(self, evidence: Evidence) -> tuple[list[Array], Array]:
        field = evidence.field
        logs = [
            log_of(self.rate * weight, field) + gaussian_log_evidence(mean, var, evidence)
            for weight, mean, var in zip(self.weights, self.means, self.variances)
        ]
        return normalise([*logs, log_of(1 - self.rate, field)], field)

    def posterior(self, evidence: Evidence) -> Posterior:
        shares, _ = self._cases(evidence)
        parts = [gaussian_posterior(*prior, evidence) for prior in zip(self.means, self.variances)]
        mean, var = blend(shares, [m for m, _ in parts] + [0.0], [v for _, v in parts] + [0.0])
        sums = [
            (total(share), total(share * (m - centre)), total(share * (power(m - centre) + v)))
            for share, (m, v), centre in zip(shares, parts, self.means)
        ]
        stacked = (module(var).stack(column) for column in zip(*sums))
        return Posterior(mean, var, dict(zip(("active", "shift", "square"), stacked)))

    def log_evidence(self, evidence: Evidence) -> Array:
        return self._cases(evidence)[1]

    def learn(self, statistics: Totals) -> dict[str, Any]:
        # A trace of the old values keeps a component alive that nothing belongs to just now.
        active = statistics["active"] + LEAST_RATE
        old = np.array([np.mean(var) for var in self.variances])
        return {
            "rate": bounded_rate(active.sum() / statistics["count"]),
            "weights": tuple(active / active.sum()),
            "means": tuple(m + d for m, d in zip(self.means, statistics["shift"] / active)),
            "variances": tuple((statistics["square"] + LEAST_RATE * old) / active),
        }
