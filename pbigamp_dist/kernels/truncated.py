"""Moments of a standard normal cut to a half-line or an interval, accurate far into the tails."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, module, scipy_module

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Beyond this the closed forms cancel, and a continued fraction of so many terms is exact.
FAR, TERMS = 12.0, 14
# Stands for an open end: far beyond any tail that matters, yet its square is finite.
OPEN = 1e150
_NODES, _WEIGHTS = (x.tolist() for x in np.polynomial.legendre.leggauss(10))


class Tail(NamedTuple):
    """Of x given x > edge."""

    log_mills: Array  # log P(x > edge) - log density(edge)
    excess: Array  # E[x] - edge
    var: Array


def tail(edge: Array) -> Tail:
    xp, special = module(edge), scipy_module("special", edge)
    right, left = xp.maximum(edge, 0), xp.minimum(edge, 0)
    log_mills = xp.where(
        edge > 0,
        xp.log(special.erfcx(right / math.sqrt(2)) * math.sqrt(math.pi / 2)),
        special.log_ndtr(-left) + left * left / 2 + LOG_ROOT_TWO_PI,
    )
    hazard = xp.exp(-log_mills)
    far, rest = xp.maximum(edge, FAR), 0.0
    for n in range(TERMS, 1, -1):
        rest = n / (far + rest)
    excess = xp.where(edge > FAR, 1 / (far + rest), hazard - edge)
    return Tail(
        log_mills, excess, xp.where(edge > FAR, excess * (rest - excess), 1 - hazard * excess)
    )


def interval(low: Array, width: Array, high: Array) -> tuple[Array, Array, Array]:
    """log P, the mean, and 1 - variance of x given low < x < high. Ends lie within +-OPEN.

    `width` is high - low, given apart because that difference may have lost its digits.
    """
    xp, special = module(low), scipy_module("special", low)
    flipped = low + high < 0
    low, high = xp.where(flipped, -high, low), xp.where(flipped, -low, high)
    narrow = width * xp.maximum(high, 1) < 1

    # Narrow: the density is nearly flat, so quadrature is exact where differences would cancel.
    radius, centre = xp.where(narrow, width / 2, 0.5), xp.where(narrow, low + width / 2, 0)
    mass = first = second = 0.0
    for node, weight in zip(_NODES, _WEIGHTS):
        t = node * radius
        height = weight * xp.exp(-t * (centre + t / 2))
        mass, first, second = mass + height, first + height * t, second + height * t * t
    flat = (
        xp.log(mass * radius) - centre * centre / 2 - LOG_ROOT_TWO_PI,
        centre + first / mass,
        1 - second / mass + (first / mass) ** 2,
    )

    # Wholly in the upper half: one tail less another.
    a, gap = xp.maximum(low, 0), xp.where(narrow, 1, width)
    near, beyond = tail(a), tail(a + gap)
    share = xp.exp(beyond.log_mills - near.log_mills - gap * (a + gap / 2))
    shifted = gap + beyond.excess
    excess = (near.excess - share * shifted) / (1 - share)
    square = (near.var + near.excess**2 - share * (beyond.var + shifted**2)) / (1 - share)
    upper = (
        near.log_mills - a * a / 2 - LOG_ROOT_TWO_PI + xp.log1p(-share),
        a + excess,
        1 - square + excess**2,
    )

    # Around zero: nothing is small.
    a, b = xp.minimum(low, 0), xp.where(narrow | (low > 0), 1, high)
    inside = special.ndtr(b) - special.ndtr(a)
    at_a, at_b = (xp.exp(-x * x / 2 - LOG_ROOT_TWO_PI) / inside for x in (a, b))
    middle = (xp.log(inside), at_a - at_b, (at_a - at_b) ** 2 + b * at_b - a * at_a)

    log_mass, mean, shrink = (
        xp.where(narrow, x, xp.where(low > 0, y, z)) for x, y, z in zip(flat, upper, middle)
    )
    return log_mass, xp.where(flipped, -mean, mean), shrink
