"""The interface of a likelihood, and the learning that several families share."""

import itertools
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays import Array, Totals, energy, is_complex, module, power, total
from ..parts import Learnable

# The noise starts at this share of the signal's power.
FIRST_NOISE = 0.01
_NODES, _WEIGHTS = (x.tolist() for x in np.polynomial.hermite_e.hermegauss(7))


class Response(NamedTuple):
    """How each measurement y pulls on its prediction p.

    Parameters
    ----------
    s : array of the shape of y
        The slope of ``log p(y | p)`` in p: the paper's s.
    s_var : array of the shape of y
        The curvature of ``log p(y | p)``, with its sign turned: the paper's nu^s.
    statistics : dict
        Sums over these measurements, for `Likelihood.learn`. It is empty if nothing is learned.
    least : float or array, default 0
        The iteration takes `s_var` to be at least this. If the likelihood is not log-concave,
        `s_var` can be zero or negative, and a step that trusted it would overshoot.

    Examples
    --------
    >>> y, p, p_var = np.array([3.0]), np.array([1.0]), np.array([1.0])
    >>> response = pb.likelihoods.Gaussian(var=1.0).respond(y, p, p_var)
    >>> response.s, response.s_var
    (array([1.]), array([0.5]))
    """

    s: Array
    s_var: Array
    statistics: Totals
    least: Array = 0


class Scale(NamedTuple):
    """Two sizes of the measurements: their mean power, and one that outliers do not sway."""

    power: float
    typical: float


class Likelihood(Learnable, ABC):
    """The base of all likelihoods: how noise turns each noiseless value z into a measurement y.

    Subclass it as a frozen dataclass, with `respond` and `log_density`. To learn the fields that
    a user leaves as None, also define `guess` and `learn`. A field that is an array holds one
    value for each measurement, and is cut into shards with them.

    Examples
    --------
    >>> class UnitNoise(pb.likelihoods.Likelihood):
    ...     def respond(self, y, p, p_var):
    ...         return pb.likelihoods.Response((y - p) / (p_var + 1), 1 / (p_var + 1), {})
    ...
    ...     def log_density(self, y, z):
    ...         return -((y - z) ** 2 + np.log(2 * np.pi)) / 2
    >>> pb.checks.check_likelihood(UnitNoise(), [-1.0, 0.5])
    """

    real_y: ClassVar[bool] = False
    """Whether y is real even when z is complex."""
    real_z: ClassVar[bool] = False
    counts: ClassVar[bool] = False
    """Whether y has a variance as large as its mean."""

    @abstractmethod
    def respond(self, y: Array, p: Array, p_var: Array) -> Response:
        """Compare the measurements with their predictions: the paper's steps R7 to R10.

        Parameters
        ----------
        y : array
            Some of the measurements.
        p, p_var : array of the shape of y
            The mean and the variance of the Gaussian prediction of each z.

        Returns
        -------
        Response
            How each measurement pulls on its prediction, and sums for `learn`.
        """

    @abstractmethod
    def log_density(self, y: Array, z: Array) -> Array:
        """Say how likely each measurement is.

        Parameters
        ----------
        y : array
            Some of the measurements.
        z : array of the shape of y
            Their noiseless values.

        Returns
        -------
        array of the shape of y
            The logarithm of ``p(y | z)``.
        """

    def check(self, y: np.ndarray, offset: int) -> None:
        """Raise `InputError` if a measurement is impossible, such as a negative count.

        Parameters
        ----------
        y : array
            Some of the measurements.
        offset : int
            The position of the first of them among all measurements, for the message.
        """

    def signal_power(self, scale: Scale) -> float:
        """A first idea of the mean power of z."""
        return scale.power

    def guess(self, scale: Scale) -> dict[str, Any]:
        """Choose first values for the parameters that are to be learned.

        Parameters
        ----------
        scale : named tuple
            ``scale.power`` is the mean of ``abs(y)**2``. ``scale.typical`` is a like figure that
            outliers do not sway.

        Returns
        -------
        dict
            A value for each of those parameters, by name.
        """
        return {}

    def learn(self, statistics: Totals, step: float, floor: float) -> dict[str, Any]:
        """Improve the parameters that are to be learned.

        Parameters
        ----------
        statistics : dict
            The statistics of `respond`, summed over all measurements.
        step : float
            The share of the full update to take, between 0 and 1.
        floor : float
            The lowest value that a variance may get.

        Returns
        -------
        dict
            New values by name. Those that the user gave are ignored.
        """
        return {}

    def _learn_quickly(self, statistics: Totals, step: float, floor: float) -> dict[str, Any]:
        """As `learn`, by longer steps where the family has them."""
        return self.learn(statistics, step, floor)

    def noise(self) -> float:
        """The typical variance that the likelihood adds to z, for predictions."""
        return 0.0

    def _for_start(self) -> "Likelihood":
        """The likelihood whose response a spectral start is made from."""
        return self

    def misfit(self, y: Array, p: Array, p_var: Array, response: Response) -> tuple[Array, Array]:
        """The summed squared error of p as a prediction, and the power to compare it with.

        Unless y can be compared with p directly, these are expectations under the posterior of z.
        """
        shift = p_var * response.s
        var = module(p).maximum(p_var * (1 - p_var * response.s_var), 0)
        return total(power(shift) + var), total(power(p + shift) + var)

    def expected_log(self, y: Array, z: Array, var: Array) -> Array:
        """E log p(y | Z) for Z ~ N(z, var): the data's term in the paper's cost."""
        rule: list[Any] = [(x, w / math.sqrt(2 * math.pi)) for x, w in zip(_NODES, _WEIGHTS)]
        if is_complex(z):
            pairs = itertools.product(rule, rule)
            rule = [((a + 1j * b) / math.sqrt(2), u * v) for (a, u), (b, v) in pairs]
        return sum(weight * self.log_density(y, z + node * var**0.5) for node, weight in rule)


class NoiseFirst(Likelihood):
    """y is a fixed function of z + w, where w ~ N(0, var)."""

    var: Any

    def guess(self, scale: Scale) -> dict[str, Any]:
        return {"var": FIRST_NOISE * self.signal_power(scale)}

    def noise(self) -> float:
        return float(np.mean(self.var))

    @staticmethod
    def _response(s: Array, s_var: Array) -> Response:
        return Response(s, s_var, {"seen": energy(s), "expected": total(s_var)})

    def learn(self, statistics: Totals, step: float, floor: float) -> dict[str, Any]:
        return {"var": rescaled(self.var, statistics["seen"], statistics["expected"], step, floor)}


def rescaled(var: float, seen: float, expected: float, step: float, floor: float) -> float:
    """A noise variance after one step of learning.

    EM stands still where sum |s|^2 = sum nu^s, but creeps there when the noise is small beside p's
    variance. Multiplying by the ratio of the two has the same fixed point and does not.
    """
    ratio = min(max(seen / expected, 0.3), 3.0) if expected > 0 else 3.0 if seen > 0 else 1.0
    return max(var * ratio**step, floor)


def log_normal(deviation: Array, var: Any) -> Array:
    """The log density of a zero-mean Gaussian, real or circular complex."""
    k = 1.0 if is_complex(deviation) else 0.5
    log_var = math.log(var) if isinstance(var, float) else module(deviation).log(var)
    return -k * (power(deviation) / var + log_var + math.log(math.pi / k))
