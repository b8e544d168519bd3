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
    """The paper's s and nu^s: the slope and the negated curvature of log p(y | p) in p."""

    s: Array
    s_var: Array
    statistics: Totals
    least: Array = 0
    """The iteration takes nu^s as no less. Where the likelihood is not log-concave it can vanish,
    or be negative, and a step that trusted it would overshoot."""


class Scale(NamedTuple):
    """Two sizes of the measurements: their mean power, and one that outliers do not sway."""

    power: float
    typical: float


class Likelihood(Learnable, ABC):
    """A distribution of independent measurements. Subclass it as a dataclass.

    A field that is an array holds one value per measurement, and is sharded with them.
    """

    real_y: ClassVar[bool] = False
    """Whether y is real even when z is complex."""
    real_z: ClassVar[bool] = False

    @abstractmethod
    def respond(self, y: Array, p: Array, p_var: Array) -> Response:
        """Steps R7 to R10 for z ~ N(p, p_var), with sums over the measurements for `learn`."""

    @abstractmethod
    def log_density(self, y: Array, z: Array) -> Array:
        """log p(y | z)."""

    def check(self, y: np.ndarray, offset: int) -> None:
        """Raise InputError if y, which starts at measurement `offset`, is impossible."""

    def signal_power(self, scale: Scale) -> float:
        """A first idea of the mean power of z."""
        return scale.power

    def guess(self, scale: Scale) -> dict[str, Any]:
        """First values of the parameters left out."""
        return {}

    def learn(self, statistics: Totals, step: float, floor: float) -> dict[str, Any]:
        """Better values, from statistics summed over all measurements.

        No variance goes below `floor`.
        """
        return {}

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
