from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, on_device, power, total
from ..kernels import entrywise
from .base import (
    TINY,
    Evidence,
    Posterior,
    Prior,
    bounded_rate,
    gaussian_log_evidence,
    gaussian_posterior,
    log_of,
    normalise,
)

FIRST_RATE = 0.1


def posterior_of(mean: Array, var: Array, active: Any, square: Any, shift: Any) -> Posterior:
    """With the nonzeros' expected count, and their squared and plain deviations from the mean."""
    return Posterior(mean, var, {"active": active, "shift": shift, "square": square})


@dataclass(frozen=True, eq=False)
class BernoulliGaussian(Prior, tag="prior.BernoulliGaussian"):
    """Sparse unknowns: most are zero, and the others are Gaussian.

    ::

        x ~ N(mean, var) with probability rate, and x = 0 otherwise

    Parameters
    ----------
    rate : float or array, optional
        The probability that an unknown is not zero. By default it is learned.
    var : float or array, optional
        The variance of those that are not zero. By default it is learned.
    mean : number or array, default 0
        Their mean. Pass None to learn it.

    Examples
    --------
    >>> pb.priors.BernoulliGaussian(rate=0.05).learned_names()
    ['var']
    """

    rate: Any = None
    var: Any = None
    mean: Any = 0.0

    def __post_init__(self) -> None:
        self._parameter("rate", "above 0 and at most 1")
        self._parameter("var", "positive")
        self._parameter("mean")

    def guess(self, energy: Any) -> dict[str, Any]:
        rate = FIRST_RATE if self.rate is None else np.mean(self.rate)
        return {"rate": FIRST_RATE, "var": energy / rate, "mean": 0.0}

    def _probability(self) -> Any:
        return self.rate

    def _cases(self, evidence: Evidence) -> tuple[list[Array], Array]:
        field, rate = evidence.field, self._probability()
        slab = log_of(rate, field) + gaussian_log_evidence(self.mean, self.var, evidence)
        return normalise([slab, log_of(1 - rate, field)], field)

    def _is_plain(self) -> bool:
        """Whether the host's kernels know this prior."""
        return all(map(np.isscalar, (self.rate, self.var, self.mean))) and self.mean == 0

    def posterior(self, evidence: Evidence) -> Posterior:
        if self._is_plain() and not on_device(evidence.field):
            return posterior_of(*entrywise.spike_and_slab(*evidence, self.rate, self.var))
        (on, off), _ = self._cases(evidence)
        on_mean, on_var = gaussian_posterior(self.mean, self.var, evidence)
        mean, var = on * on_mean, on * (on_var + off * power(on_mean))
        deviation = on_mean - self.mean
        square = total(on * (power(deviation) + on_var))
        return posterior_of(mean, var, total(on), square, total(on * deviation))

    def log_evidence(self, evidence: Evidence) -> Array:
        return self._cases(evidence)[1]

    def learn(self, statistics: Totals) -> dict[str, Any]:
        active = statistics["active"]
        learned: dict[str, Any] = {"rate": bounded_rate(active / statistics["count"])}
        if active > TINY:
            learned["var"] = statistics["square"] / active
            learned["mean"] = self.mean + statistics["shift"] / active
        return learned
