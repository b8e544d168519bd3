"""The interface of a prior, and the arithmetic that several families share."""

import functools
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Totals, half, is_complex, module, power
from ..parts import Learnable

# A learned probability stays this far from 0 and 1, from where EM could never return.
LEAST_RATE = 1e-8
# Keeps a ratio of sums defined when both vanish.
TINY = 1e-300


class Evidence(NamedTuple):
    """What the measurements say about x: the factor exp(-k (precision |x|^2 - 2 Re conj(field) x)).

    k is 1/2 for real x and 1 for complex x. In the paper's terms, precision = 1 / nu^r and
    field = r / nu^r. An unknown that nothing measures has both zero.
    """

    field: Array
    precision: Array

    def about_real(self) -> "Evidence":
        """The same evidence, for an unknown that is real even if the measurements are not."""
        if is_complex(self.field):
            return Evidence(2 * self.field.real, 2 * self.precision)
        return self


class Posterior(NamedTuple):
    mean: Array
    var: Array
    statistics: Totals


class Prior(Learnable, ABC):
    """A distribution of independent unknowns. Subclass it as a dataclass.

    A field that is an array holds one value per unknown, and broadcasts against them.
    """

    @abstractmethod
    def posterior(self, evidence: Evidence) -> Posterior:
        """Steps R15 to R18, with sums over the unknowns for `learn`."""

    @abstractmethod
    def log_evidence(self, evidence: Evidence) -> Array:
        """The logarithm of the evidence factor's mean under this prior, for each unknown."""

    def guess(self, energy: Any) -> dict[str, Any]:
        """First values of the parameters left out, such that E|x|^2 is about `energy`."""
        return {}

    def learn(self, statistics: Totals) -> dict[str, Any]:
        """One step of EM. `statistics` is summed over all unknowns, whose number is its "count"."""
        return {}

    def start(self, energy: Any) -> "Prior":
        return self.adopt(self.guess(energy), self)

    def update(self, statistics: Totals, given: "Prior") -> "Prior":
        """Learn what the user left out of `given`."""
        return self.adopt(self.learn(statistics), given) if given.learned_names() else self


def gaussian_posterior(mean: Any, var: Any, evidence: Evidence) -> tuple[Array, Array]:
    """It holds for var = 0 too."""
    shrink = 1 / (1 + var * evidence.precision)
    new_var = var * shrink
    return mean * shrink + new_var * evidence.field, new_var


def gaussian_log_evidence(mean: Any, var: Any, evidence: Evidence) -> Array:
    field, precision = evidence
    ratio = var * precision
    shrink = 1 / (1 + ratio)
    pulled = ((var * shrink * field + 2 * mean * shrink) * field.conj()).real
    return half(field) * (pulled - precision * shrink * power(mean) - module(field).log1p(ratio))


def log_of(weight: Any, like: Array) -> Any:
    """The logarithm of a number or an array of probabilities.

    Zero gives a finite, huge negative.
    """
    if np.isscalar(weight):
        return float(np.log(weight)) if weight else -1e30
    xp = module(like)
    return xp.where(weight > 0, xp.log(xp.where(weight > 0, weight, 1)), -1e30)


def normalise(logs: list[Any], like: Array) -> tuple[list[Array], Array]:
    """Probabilities proportional to the exponentials of `logs`, and the log of their sum."""
    xp = module(like)
    top = functools.reduce(xp.maximum, logs)
    weights = [xp.exp(log - top) for log in logs]
    mass = sum(weights)
    return [weight / mass for weight in weights], top + xp.log(mass)


def blend(shares: list[Array], means: list[Any], variances: list[Any]) -> tuple[Array, Array]:
    """The mean and variance of a mixture."""
    mean = sum(share * m for share, m in zip(shares, means))
    return mean, sum(share * (v + power(m - mean)) for share, m, v in zip(shares, means, variances))


def bounded_rate(rate: Any) -> float:
    return min(max(float(rate), LEAST_RATE), 1 - LEAST_RATE)
