"""Gaussian noise on measurements that an orthogonal change of basis has made fewer."""

from dataclasses import dataclass
from typing import Any

from ..arrays import Array, energy, half, power, total
from .base import Response, log_normal
from .gaussian import Gaussian


@dataclass(frozen=True, eq=False)
class Rotated(Gaussian, tag="likelihood.Rotated"):
    """y = gain * z + N(0, var).

    Each measurement also stands for `spare` others that hold only noise, of total energy `rest`.
    Where the gain is zero, a fresh measurement would have the squared gain `unseen`.
    """

    gain: Any = 1.0
    rest: Any = 0.0
    unseen: Any = 0.0
    spare: float = 0.0

    def respond(self, y: Array, p: Array, p_var: Array) -> Response:
        weight = 1 / (self.gain**2 * p_var + self.var)
        scaled = (y - self.gain * p) * weight
        statistics = {
            "seen": energy(scaled) + self._rest(weight) / self.var**2,
            "expected": total(weight) + self.spare * len(y) / self.var,
        }
        return Response(self.gain * scaled, self.gain**2 * weight, statistics)

    def _rest(self, like: Array) -> Array:
        return total(self.rest + 0 * like)

    def log_density(self, y: Array, z: Array) -> Array:
        return log_normal(y - self.gain * z, self.var)

    def expected_log(self, y: Array, z: Array, var: Array) -> Array:
        return self.log_density(y, z) - half(z) * self.gain**2 * var / self.var

    def misfit(self, y: Array, p: Array, p_var: Array, response: Response) -> tuple[Array, Array]:
        rest = self._rest(p_var)
        return total(power(y - self.gain * p) + self.unseen * p_var) + rest, energy(y) + rest
