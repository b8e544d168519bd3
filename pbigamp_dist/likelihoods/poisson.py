from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, double, module, scipy_module, total
from ..kernels.truncated import tail
from ..parts import require
from .base import Likelihood, Response

_NODES, _WEIGHTS = (x.tolist() for x in np.polynomial.legendre.leggauss(40))
# Where the count narrows p by less than this share, the quadrature's variance would cancel,
# and expanding about the mode is accurate to the same share.
SLIGHT = 1e-5
# Stands for a rate of zero under a positive count, so that the cost stays finite.
LEAST_RATE = 1e-12


@dataclass(frozen=True, eq=False)
class Poisson(Likelihood, tag="likelihood.Poisson"):
    """Counts, such as those of a photon detector.

    ::

        y ~ Poisson(max(z + background, 0))

    Parameters
    ----------
    background : float or array of the shape of y, default 0
        The mean count that the detector gives without any signal. It is not learned.

    Examples
    --------
    >>> with_dark_counts = pb.likelihoods.Poisson(background=2.0)
    """

    background: Any = 0.0
    real_y = True
    real_z = True
    counts = True

    def __post_init__(self) -> None:
        vars(self)["background"] = 0.0 if self.background is None else self.background
        self._parameter("background", "zero or more")

    def check(self, y: np.ndarray, offset: int) -> None:
        whole = np.isreal(y) & (y.real >= 0) & (y.real == np.rint(y.real))
        require(whole, y, "y", "a count is a whole number, zero or more", offset)

    def respond(self, y: Array, p: Array, p_var: Array) -> Response:
        xp, rate, var = module(p), double(p) + self.background, double(p_var)
        some, none = _counted(xp.maximum(double(y), 1), rate, var), _empty(rate, var)
        s, s_var = (xp.where(y > 0, a, b).astype(p.dtype) for a, b in zip(some, none))
        return Response(s, s_var, {})

    def log_density(self, y: Array, z: Array) -> Array:
        rate = module(z).maximum(z + self.background, LEAST_RATE)
        return y * module(z).log(rate) - rate - scipy_module("special", z).gammaln(y + 1)

    def misfit(self, y: Array, p: Array, p_var: Array, response: Response) -> tuple[Array, Array]:
        return total((y - module(p).maximum(p + self.background, 0)) ** 2), total(
            (y - self.background) ** 2
        )


def _empty(p: Array, var: Array) -> tuple[Array, Array]:
    """No count: either the rate is cut off at zero, or it is positive and nothing came."""
    xp, sd = module(p), var**0.5
    below, above = tail(p / sd), tail(sd - p / sd)
    odds = above.log_mills - below.log_mills
    positive = scipy_module("special", p).expit(odds)
    # The density at the kink, where the log-likelihood's slope drops by one.
    kink = xp.exp(-xp.logaddexp(above.log_mills, below.log_mills)) / sd
    return -positive, xp.maximum(kink - positive * scipy_module("special", p).expit(-odds), 0)


def _counted(y: Array, p: Array, var: Array) -> tuple[Array, Array]:
    """Quadrature about the mode of z^y N(z; p - var, var), which is log-concave."""
    xp, centre = module(p), p - var
    root = xp.sqrt(centre * centre + 4 * y * var) + abs(centre)
    mode = xp.where(centre > 0, root / 2, 2 * y * var / root)
    curvature = y / mode**2
    width = (curvature + 1 / var) ** -0.5
    low = -xp.minimum(8 * width, mode)
    high = xp.minimum(8 * var**0.5, width * (8 + 22 / y**0.5))
    mass = first = second = 0.0
    for node, weight in zip(_NODES, _WEIGHTS):
        t = low + (high - low) * (node + 1) / 2
        height = weight * xp.exp(y * (xp.log1p(t / mode) - t / mode) - t * t / (2 * var))
        mass, first, second = mass + height, first + height * t, second + height * t * t
    shift, slight = first / mass, curvature * var < SLIGHT
    s = y / mode - 1 + xp.where(slight, curvature * var / mode, shift / var)
    narrowing = 1 - (second / mass - shift * shift) / var
    return s, xp.where(slight, curvature / (1 + curvature * var), narrowing / var)
