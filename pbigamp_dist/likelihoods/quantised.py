import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, constant, double, is_complex, module, with_precision
from ..errors import InputError
from ..kernels.truncated import OPEN, interval
from ..parts import require
from .base import NoiseFirst, Response, Scale


@dataclass(frozen=True, eq=False)
class Quantised(NoiseFirst, tag="likelihood.Quantised"):
    """Measurements that were rounded to a few levels. The default is one bit.

    ::

        y = levels[k], where thresholds[k - 1] < z + N(0, var) < thresholds[k]

    The real and imaginary parts of a complex measurement are quantised separately.

    Parameters
    ----------
    thresholds : sequence of float, default (0,)
        The borders between the levels, in rising order.
    levels : sequence of float, optional
        The values that y takes, one more than there are thresholds. The default is -1 and 1
        for one threshold, and 0, 1, 2 and so on for more.
    var : float or array of the shape of y, optional
        The variance of the noise before rounding. By default it is learned.

    Examples
    --------
    >>> two_bits = pb.likelihoods.Quantised(thresholds=[-1, 0, 1])
    >>> len(two_bits.levels)
    4
    """

    thresholds: Any = (0.0,)
    levels: Any = ()
    var: Any = None

    def __post_init__(self) -> None:
        self._parameters("thresholds", "real")
        self._parameter("var", "positive")
        count = len(self.thresholds) + 1
        if self.levels is None or len(self.levels) == 0:
            vars(self)["levels"] = (-1, 1) if count == 2 else range(count)
        self._parameters("levels", "real")
        if len(self.levels) != count:
            raise InputError(f"{count - 1} thresholds need {count} levels, not {len(self.levels)}.")
        for name in ("thresholds", "levels"):
            values = np.array(getattr(self, name))
            rising = np.diff(values, prepend=-np.inf) > 0
            require(rising, values, f"Quantised's {name}", "must exceed the one before")

    def _bin(self, y: Array) -> Array:
        """The index of the nearest level."""
        borders = [(a + b) / 2 for a, b in zip(self.levels, self.levels[1:])]
        return module(y).searchsorted(constant(tuple(borders), y), double(y))

    def check(self, y: np.ndarray, offset: int) -> None:
        levels = np.array(self.levels)
        slack = 1e-3 * np.diff(levels).min()
        parts = (y.real, y.imag) if is_complex(y) else (y,)
        good = np.all([abs(levels[self._bin(part)] - part) <= slack for part in parts], axis=0)
        shown = ", ".join(f"{level:g}" for level in levels[:16]) + (", ..." * (len(levels) > 16))
        require(good, y, "y", f"the quantiser's levels are {shown}", offset)

    def signal_power(self, scale: Scale) -> float:
        edges, levels = np.array(self.thresholds), np.array(self.levels)
        in_units_of_z = len(edges) > 1 and np.all((levels[:-1] <= edges) & (edges <= levels[1:]))
        return scale.power if in_units_of_z else float(np.mean(edges**2)) or 1.0

    def _part(self, y: Array, p: Array, var: Any) -> tuple[Array, Array, Array]:
        """log P(y), s and its variance for a real p."""
        xp, k = module(p), self._bin(y)
        edges = constant((-math.inf, *self.thresholds, math.inf), p)
        low, high, sd = edges[k], edges[k + 1], (var + 0 * double(p)) ** 0.5
        ends = (
            xp.clip(x / sd, -OPEN, OPEN) for x in (low - double(p), high - low, high - double(p))
        )
        log_mass, mean, shrink = interval(*ends)
        return log_mass, mean / sd, shrink / sd**2

    def _whole(self, y: Array, p: Array, var: Any) -> tuple[Array, Array, Array]:
        if not is_complex(p):
            return self._part(y, p, var)
        re, im = self._part(y.real, p.real, var / 2), self._part(y.imag, p.imag, var / 2)
        return re[0] + im[0], (re[1] + 1j * im[1]) / 2, (re[2] + im[2]) / 4

    def respond(self, y: Array, p: Array, p_var: Array) -> Response:
        _, s, s_var = self._whole(y, p, double(p_var) + self.var)
        return self._response(with_precision(s, p.dtype), with_precision(s_var, p.dtype))

    def log_density(self, y: Array, z: Array) -> Array:
        return self._whole(y, z, self.var)[0]
