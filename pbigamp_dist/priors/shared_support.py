"""Sparse snapshots that may have their nonzeros in the same places, as from fixed sources."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Totals, double, power, total
from .base import LEAST_RATE, Evidence, Posterior, gaussian_posterior
from .bernoulli_gaussian import BernoulliGaussian

# The common rate counts as at least this many snapshots, so that a place can come back into use.
LEAST_WEIGHT = 1.0


@dataclass(frozen=True, eq=False)
class SharedSupport(BernoulliGaussian, tag="prior.SharedSupport"):
    """A block of shape (snapshots, places), with a rate for each place: `rates`, of mean `rate`.

    The places' counts of nonzeros are taken as beta-binomial. If they vary no more than chance
    explains, all places keep the common rate, and this is BernoulliGaussian.
    """

    rates: Any = None

    def guess(self, energy: Any) -> dict[str, Any]:
        first = super().guess(energy)
        return first | {"rates": first["rate"]}

    def _probability(self) -> Any:
        return self.rates

    def posterior(self, evidence: Evidence) -> Posterior:
        (on, off), _ = self._cases(evidence)
        on_mean, on_var = gaussian_posterior(self.mean, self.var, evidence)
        statistics = {
            "active": total(on),
            "shift": total(on * (on_mean - self.mean)),
            "square": total(on * (power(on_mean - self.mean) + on_var)),
            "places": double(on.sum(axis=0)),
        }
        return Posterior(on * on_mean, on * (on_var + off * power(on_mean)), statistics)

    def learn(self, statistics: Totals) -> dict[str, Any]:
        learned, counts = super().learn(statistics), statistics["places"]
        rate, snapshots = learned["rate"], statistics["count"] / counts.size
        chance = snapshots * rate * (1 - rate)
        excess = counts.var() / max(chance, LEAST_RATE) - 1
        if not excess > 0 or snapshots < 2:
            return learned | {"rates": rate}
        weight = max((snapshots - 1) / excess - 1, LEAST_WEIGHT)
        rates = (counts + weight * rate) / (snapshots + weight)
        return learned | {"rates": np.clip(rates, LEAST_RATE, 1 - LEAST_RATE)}
