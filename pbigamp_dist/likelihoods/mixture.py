from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, half, module, power
from ..kernels.entrywise import NEGLIGIBLE
from ..kernels.fusing import at_least, fused, inverse
from .base import FIRST_NOISE, Likelihood, Response, Scale, log_normal, rescaled

FIRST_RATE = 0.1
# Outliers that were the majority, or no larger than the noise, would just swap names with it.
RATE_LIMITS = (1e-8, 0.5)
LEAST_CONTRAST = 4.0
# For a start, residuals are cut off at so many standard deviations.
CLIP = 1.5
STATISTICS = "outliers", "seen", "expected", "outliers_seen", "outliers_expected", "misfit", "power"


@dataclass(frozen=True, eq=False)
class GaussianMixture(Likelihood, tag="likelihood.GaussianMixture"):
    """Gaussian noise, with a gross error in some of the measurements.

    ::

        y = z + N(0, var), plus N(0, outlier_var) with probability rate

    Parameters
    ----------
    var : float or array of the shape of y, optional
        The variance of the ordinary noise. By default it is learned.
    rate : float or array of the shape of y, optional
        The probability of a gross error. By default it is learned, up to one half.
    outlier_var : float or array of the shape of y, optional
        The variance of a gross error. By default it is learned.

    Examples
    --------
    >>> pb.likelihoods.GaussianMixture(rate=0.05).learned_names()
    ['var', 'outlier_var']
    """

    var: Any = None
    rate: Any = None
    outlier_var: Any = None

    def __post_init__(self) -> None:
        self._parameter("var", "positive")
        self._parameter("rate", "above 0 and below 1")
        self._parameter("outlier_var", "positive")

    def signal_power(self, scale: Scale) -> float:
        return min(scale.power, 2 * scale.typical)

    def guess(self, scale: Scale) -> dict[str, Any]:
        signal = self.signal_power(scale)
        size = max((scale.power - signal) / FIRST_RATE, LEAST_CONTRAST * signal)
        return {"var": FIRST_NOISE * signal, "rate": FIRST_RATE, "outlier_var": size}

    def noise(self) -> float:
        return float(np.mean(self.var))

    def _cases(self, y: Array, p: Array, p_var: Array) -> tuple[Array, Array, Array]:
        """The precisions of an inlier and of an outlier, and the probability of an outlier."""
        xp, k = module(p), half(p)
        tight, loose, ratio, exponent = _contrast(
            p, y, p_var, self.var, self.outlier_var, k, -2 * NEGLIGIBLE
        )
        odds = (1 - self.rate) / self.rate
        return tight, loose, _chance(ratio if k == 1 else xp.sqrt(ratio), xp.exp(exponent), odds)

    def respond(self, y: Array, p: Array, p_var: Array) -> Response:
        s, s_var, least, *sums = _respond(p, y, *self._cases(y, p, p_var), 0.5)
        return Response(s, s_var, dict(zip(STATISTICS, sums)), least)

    def _for_start(self) -> Likelihood:
        return _Clipping(self.var, self.rate, self.outlier_var)

    def outliers(self, y: Array, z: Array, z_var: Array) -> tuple[Array, Array]:
        """The posterior mean and variance of each measurement's outlier."""
        _, loose, chance = self._cases(y, z, z_var)
        share = self.outlier_var * loose
        size = share * (y - z)
        return chance * size, chance * (share * (z_var + self.var) + (1 - chance) * power(size))

    def log_density(self, y: Array, z: Array) -> Array:
        xp = module(z)
        rate = self.rate + xp.zeros_like(z.real)
        clean = xp.log1p(-rate) + log_normal(y - z, self.var)
        return xp.logaddexp(clean, xp.log(rate) + log_normal(y - z, self.var + self.outlier_var))

    def misfit(self, y: Array, p: Array, p_var: Array, response: Response) -> tuple[Array, Array]:
        """Among the inliers."""
        return response.statistics["misfit"], response.statistics["power"]

    def learn(self, statistics: Totals, step: float, floor: float) -> dict[str, Any]:
        var, size = float(np.mean(self.var)), float(np.mean(self.outlier_var))
        var = rescaled(var, statistics["seen"], statistics["expected"], step, floor)
        seen, expected = statistics["outliers_seen"], statistics["outliers_expected"]
        return {
            "var": var,
            "rate": np.clip(statistics["outliers"] / statistics["count"], *RATE_LIMITS),
            "outlier_var": rescaled(size, seen, expected, step, LEAST_CONTRAST * var),
        }


class _Clipping(GaussianMixture):
    """Huber's response. The mixture's own would start a large row near zero, and then lose it."""

    def respond(self, y: Array, p: Array, p_var: Array) -> Response:
        var = p_var + self.var
        limit = CLIP * var**0.5
        share = limit / module(p).maximum(abs(y - p), limit)
        # In the complex plane, a residual that is cut off still turns with p.
        slope = module(p).where(share < 1, share * (1 - 0.5 / half(p)), share)
        return Response(share * (y - p) / var, slope / var, {})

    def misfit(self, y: Array, p: Array, p_var: Array, response: Response) -> tuple[Array, Array]:
        return Likelihood.misfit(self, y, p, p_var, response)


@fused()
def _contrast(
    p: Array, y: Array, p_var: Array, var: Any, outlier_var: Any, k: float, lowest: float
) -> tuple[Array, ...]:
    tight, loose = inverse(p_var + var), inverse(p_var + (var + outlier_var))
    return tight, loose, tight / loose, at_least(k * power(y - p) * (loose - tight), lowest)


@fused()
def _chance(contrast: Array, decay: Array, odds: Array) -> Array:
    return contrast / (contrast + odds * contrast * (contrast * decay))


@fused(sums=len(STATISTICS))
def _respond(
    p: Array, y: Array, tight: Array, loose: Array, chance: Array, trust: float
) -> tuple[Array, ...]:
    """s, its variance, the `trust` times s / (y - p) that this is kept above, and STATISTICS."""
    residual = y - p
    square, signal = power(residual), power(y)
    clean, wild = tight - chance * tight, chance * loose
    weight = clean + wild
    # The curvature lost by not knowing which of the two a measurement is.
    doubt = (clean * square) * chance * (tight - loose) * ((tight - loose) / tight)
    return (
        weight * residual,
        weight - doubt,
        trust * weight,
        chance,
        clean * square * tight,
        clean,
        wild * square * loose,
        wild,
        square - square * chance,
        signal - signal * chance,
    )
