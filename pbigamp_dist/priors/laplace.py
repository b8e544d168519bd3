from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, double, is_complex, module, total, with_precision
from ..kernels.truncated import tail
from .base import Evidence, Posterior, Prior, blend, normalise

# In units of the prior's scale. Weaker evidence is taken as this, which keeps the tails proper.
LEAST_PRECISION = 1e-24


@dataclass(frozen=True, eq=False)
class Laplace(Prior, tag="prior.Laplace"):
    """Unknowns that are mostly small, with heavier tails than a Gaussian's.

    ::

        p(x) = exp(-|x| / scale) / (2 scale)

    The real and imaginary parts of a complex x each follow that law, independently.

    Parameters
    ----------
    scale : float or array, optional
        The mean of ``abs(x)``, for real x. By default it is learned.

    Examples
    --------
    >>> pb.priors.Laplace().learned_names()
    ['scale']
    """

    scale: Any = None

    def __post_init__(self) -> None:
        self._parameter("scale", "positive")

    def guess(self, energy: Any) -> dict[str, Any]:
        return {"scale": np.sqrt(energy / 2)}

    def _part(self, field: Array, precision: Array) -> tuple[Array, Array, Array, Array]:
        """The mean, variance, mean modulus and log evidence of a real unknown."""
        xp = module(field)
        root = xp.sqrt(xp.maximum(double(precision), LEAST_PRECISION / self.scale**2))
        up, down = (tail((1 / self.scale - sign * double(field)) / root) for sign in (1, -1))
        shares, log_mass = normalise([up.log_mills, down.log_mills], field)
        mean, var = blend(shares, [up.excess, -down.excess], [up.var, down.var])
        size = shares[0] * up.excess + shares[1] * down.excess
        return mean / root, var / root**2, size / root, log_mass - xp.log(2 * self.scale * root)

    def _whole(self, evidence: Evidence) -> tuple[Array, Array, Array, Array]:
        field, precision = evidence
        if not is_complex(field):
            return self._part(field, precision)
        re, im = (self._part(2 * x, 2 * precision) for x in (field.real, field.imag))
        return re[0] + 1j * im[0], re[1] + im[1], (re[2] + im[2]) / 2, re[3] + im[3]

    def posterior(self, evidence: Evidence) -> Posterior:
        mean, var, size, _ = self._whole(evidence)
        dtype = evidence.field.dtype
        return Posterior(
            with_precision(mean, dtype), with_precision(var, dtype), {"size": total(size)}
        )

    def log_evidence(self, evidence: Evidence) -> Array:
        return self._whole(evidence)[3]

    def learn(self, statistics: Totals) -> dict[str, Any]:
        return {"scale": statistics["size"] / statistics["count"]}
