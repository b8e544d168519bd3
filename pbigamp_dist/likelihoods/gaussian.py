from dataclasses import dataclass
from typing import Any

from .. import tuning
from ..arrays import Array, Totals, half, power, total
from ..kernels.fusing import fused, inverse
from .base import NoiseFirst, Response, log_normal, rescaled


@dataclass(frozen=True, eq=False)
class Gaussian(NoiseFirst, tag="likelihood.Gaussian"):
    """Gaussian noise, which is the default.

    ::

        y = z + N(0, var)

    Parameters
    ----------
    var : float or array of the shape of y, optional
        The variance of the noise, for all measurements or for each. By default it is learned.

    Examples
    --------
    >>> known_noise = pb.likelihoods.Gaussian(var=0.01)
    >>> pb.likelihoods.Gaussian().learned_names()
    ['var']
    """

    var: Any = None

    def __post_init__(self) -> None:
        self._parameter("var", "positive")

    def respond(self, y: Array, p: Array, p_var: Array) -> Response:
        s, s_var, seen, expected = _respond(p, y, p_var, self.var)
        return Response(s, s_var, {"seen": seen, "expected": expected})

    def _learn_quickly(self, statistics: Totals, step: float, floor: float) -> dict[str, Any]:
        """Newton's step. The noise is only a share of the error, so it must move all the more."""
        seen, expected, count = (float(statistics[x]) for x in ("seen", "expected", "count"))
        if type(self) is not Gaussian or not (seen > 0 and expected > 0):
            return self.learn(statistics, step, floor)
        newton = self.var + step * (seen / expected - 1) * count / expected
        limit = rescaled(self.var, seen, expected, step * tuning.NOISE_STRIDE, 0.0)
        return {"var": max(min(newton, limit) if seen > expected else max(newton, limit), floor)}

    def log_density(self, y: Array, z: Array) -> Array:
        return log_normal(y - z, self.var)

    def expected_log(self, y: Array, z: Array, var: Array) -> Array:
        return self.log_density(y, z) - half(z) * var / self.var

    def misfit(self, y: Array, p: Array, p_var: Array, response: Response) -> tuple[Array, Array]:
        if isinstance(self.var, float):
            return _powers(p, y)
        # Measurements that are known to be noisy say less about the error.
        weight = 1 / self.var
        return total(weight * power(y - p)), total(weight * power(y))


@fused(sums=2)
def _respond(p: Array, y: Array, p_var: Array, var: Any) -> tuple[Array, ...]:
    weight = inverse(p_var + var)
    s = (y - p) * weight
    return s, weight, power(s), weight


@fused(sums=2)
def _powers(p: Array, y: Array) -> tuple[Array, Array]:
    return power(y - p), power(y)
