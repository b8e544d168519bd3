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
    """What the measurements say about each unknown x, as a Gaussian factor.

    ::

        exp(-k (precision |x|^2 - 2 Re(conj(field) x)))

    Here k is 1/2 for real x and 1 for complex x. An unknown that nothing measures has a field
    and a precision of zero.

    Parameters
    ----------
    field : array
        The value that the measurements suggest, times the precision: the paper's r / nu^r.
    precision : array
        One over the variance of that value: the paper's 1 / nu^r. It has the shape of `field`.

    Examples
    --------
    The measurements suggest 2, with a variance of 1, and the prior pulls that halfway to zero.

    >>> evidence = pb.priors.Evidence(field=np.array([2.0]), precision=np.array([1.0]))
    >>> pb.priors.Gaussian(0.0, 1.0).posterior(evidence).mean
    array([1.])
    """

    field: Array
    precision: Array

    def about_real(self) -> "Evidence":
        """The same evidence, for an unknown that is real even if the measurements are not."""
        if is_complex(self.field):
            return Evidence(2 * self.field.real, 2 * self.precision)
        return self


class Posterior(NamedTuple):
    """What is believed about each unknown, once the prior and the evidence are combined.

    Parameters
    ----------
    mean : array
        The estimate of each unknown, with the shape of the evidence.
    var : array
        The variance of each estimate, with the same shape.
    statistics : dict
        Sums over these unknowns, for `Prior.learn`. It is empty if nothing is learned.

    Examples
    --------
    >>> pb.priors.Posterior(np.zeros(2), np.ones(2), {}).var
    array([1., 1.])
    """

    mean: Array
    var: Array
    statistics: Totals


class Prior(Learnable, ABC):
    """The base of all priors: a distribution of independent unknowns.

    Subclass it as a frozen dataclass, with `posterior` and `log_evidence`. To learn the fields
    that a user leaves as None, also define `guess` and `learn`. A field that is an array holds
    one value for each unknown, and broadcasts against them.

    Examples
    --------
    >>> class Sign(pb.priors.Prior):
    ...     def posterior(self, evidence):
    ...         mean = np.tanh(evidence.field)
    ...         return pb.priors.Posterior(mean, 1 - mean**2, {})
    ...
    ...     def log_evidence(self, evidence):
    ...         return np.log(np.cosh(evidence.field)) - evidence.precision / 2
    >>> pb.checks.check_prior(Sign(), atoms={-1: 0.5, 1: 0.5})
    """

    @abstractmethod
    def posterior(self, evidence: Evidence) -> Posterior:
        """Combine the prior with the evidence: the paper's steps R15 to R18.

        Parameters
        ----------
        evidence : Evidence
            What the measurements say about each unknown.

        Returns
        -------
        Posterior
            The mean and variance of each unknown, and sums for `learn`.
        """

    @abstractmethod
    def log_evidence(self, evidence: Evidence) -> Array:
        """Say how well the prior explains the evidence.

        Parameters
        ----------
        evidence : Evidence
            What the measurements say about each unknown.

        Returns
        -------
        array
            For each unknown, the logarithm of the evidence factor's mean under this prior.
        """

    def guess(self, energy: Any) -> dict[str, Any]:
        """Choose first values for the parameters that are to be learned.

        Parameters
        ----------
        energy : float
            About what the mean of ``abs(x)**2`` should be.

        Returns
        -------
        dict
            A value for each of those parameters, by name.
        """
        return {}

    def learn(self, statistics: Totals) -> dict[str, Any]:
        """Improve the parameters by one step of expectation-maximisation (EM).

        Parameters
        ----------
        statistics : dict
            The statistics of `posterior`, summed over all unknowns. "count" is their number.

        Returns
        -------
        dict
            New values by name. Those that the user gave are ignored.
        """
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
