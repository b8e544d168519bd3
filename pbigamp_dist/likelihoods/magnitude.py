from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, double, is_complex, module, scipy_module, total, with_precision
from ..parts import require
from .base import NoiseFirst, Response, log_normal

# Above this concentration 1 - I1/I0 has lost its digits, and three terms of its series are exact.
CONCENTRATED = 1e4


@dataclass(frozen=True, eq=False)
class Magnitude(NoiseFirst, tag="likelihood.Magnitude"):
    """Only magnitudes are measured, as in phase retrieval.

    ::

        y = abs(z + N(0, var))

    The overall sign or phase of the answer stays unknown.

    Parameters
    ----------
    var : float or array of the shape of y, optional
        The variance of the noise. By default it is learned.

    Examples
    --------
    >>> pb.likelihoods.Magnitude().learned_names()
    ['var']
    """

    var: Any = None
    real_y = True

    def __post_init__(self) -> None:
        self._parameter("var", "positive")

    def check(self, y: np.ndarray, offset: int) -> None:
        require(
            np.isreal(y) & (y.real >= 0), y, "y", "a magnitude is real and not negative", offset
        )

    def respond(self, y: Array, p: Array, p_var: Array) -> Response:
        xp, special = module(p), scipy_module("special", p)
        y, size, var = double(y), xp.abs(double(p)), double(p_var) + self.var
        # `lost` is one minus the mean cosine between z + w and p.
        if is_complex(p):
            x = 2 * y * size / var
            inverse = 1 / xp.maximum(x, CONCENTRATED)
            series = inverse * (1 / 2 + inverse * (1 + inverse) / 8)
            lost = xp.where(x > CONCENTRATED, series, 1 - special.i1e(x) / special.i0e(x))
        else:
            lost = 2 * special.expit(-2 * y * size / var)
        s = (y - size - y * lost) / var * (double(p) / xp.where(size > 0, size, 1))
        s_var = (1 - y * y * lost * (2 - lost) / var) / var
        return self._response(with_precision(s, p.dtype), with_precision(s_var, p.dtype))

    def log_density(self, y: Array, z: Array) -> Array:
        """Up to a term in y alone."""
        xp, size = module(z), abs(z)
        if is_complex(z):
            bessel = scipy_module("special", z).i0e(2 * y * size / self.var)
            return log_normal(y - size + 0j, self.var) + xp.log(bessel)
        return xp.logaddexp(log_normal(y - z, self.var), log_normal(y + z, self.var))

    def misfit(self, y: Array, p: Array, p_var: Array, response: Response) -> tuple[Array, Array]:
        # For complex z, the magnitude shows only the half of the error that lies along p.
        return total((y - abs(p)) ** 2) * (2 if is_complex(p) else 1), total(y * y)
