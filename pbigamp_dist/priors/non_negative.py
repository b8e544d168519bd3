from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, double, module, total
from ..kernels.truncated import Tail, tail
from .base import TINY, Evidence, Posterior, Prior, bounded_rate, log_of, normalise


@dataclass(frozen=True, eq=False)
class NonNegative(Prior, tag="prior.NonNegative"):
    """Unknowns that are zero or positive. They are real, also in a complex problem.

    ::

        x ~ N(mean, var) cut off below zero with probability rate, and x = 0 otherwise

    Parameters
    ----------
    rate : float or array, optional
        The probability that an unknown is not zero. With 1, none is. By default it is learned.
    var : float or array, optional
        The variance of the Gaussian before it is cut off. By default it is learned.
    mean : float or array, default 0
        The mean of that Gaussian. Pass None to learn it.

    Examples
    --------
    >>> pb.priors.NonNegative(rate=1).learned_names()
    ['var']
    """

    rate: Any = None
    var: Any = None
    mean: Any = 0.0

    def __post_init__(self) -> None:
        self._parameter("rate", "above 0 and at most 1")
        self._parameter("var", "positive")
        self._parameter("mean", "real")

    def guess(self, energy: Any) -> dict[str, Any]:
        rate = 0.5 if self.rate is None else np.mean(self.rate)
        return {"rate": rate, "var": energy / rate, "mean": 0.0}

    def _cases(self, evidence: Evidence) -> tuple[Tail, Array, list[Array], Array]:
        field, precision = (double(x) for x in evidence.about_real())
        xp = module(field)
        root = xp.sqrt(precision + 1 / self.var)
        after = tail(-(field + self.mean / self.var) / root)
        before = tail(xp.zeros((), field.dtype) - self.mean / self.var**0.5)
        slab = after.log_mills - before.log_mills - xp.log1p(precision * self.var) / 2
        logs = [log_of(self.rate, field) + slab, log_of(1 - self.rate, field)]
        return after, root, *normalise(logs, field)

    def posterior(self, evidence: Evidence) -> Posterior:
        after, root, (on, off), _ = self._cases(evidence)
        on_mean, on_var = after.excess / root, after.var / root**2
        mean, var = on * on_mean, on * (on_var + off * on_mean**2)
        statistics = {"active": total(on), "sum": total(mean), "square": total(var + mean**2)}
        field, precision = evidence
        return Posterior(mean.astype(field.dtype), var.astype(precision.dtype), statistics)

    def log_evidence(self, evidence: Evidence) -> Array:
        return self._cases(evidence)[3]

    def learn(self, statistics: Totals) -> dict[str, Any]:
        """EM that treats the values below zero as drawn but never seen."""
        active = statistics["active"]
        learned: dict[str, Any] = {"rate": bounded_rate(active / statistics["count"])}
        if active > TINY:
            mean, sd = np.mean(self.mean), np.sqrt(np.mean(self.var))
            seen, unseen = tail(np.asarray(-mean / sd)), tail(np.asarray(mean / sd))
            (share, rest), _ = normalise([seen.log_mills, unseen.log_mills], seen.var)
            first = share * statistics["sum"] / active - rest * sd * unseen.excess
            second = share * statistics["square"] / active
            second += rest * sd**2 * (unseen.var + unseen.excess**2)
            learned |= {"mean": first, "var": second - 2 * first * mean + mean**2}
        return learned
