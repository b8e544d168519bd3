"""A variance that differs from line to line, as far as the data call for it.

Each line has a multiplier with a log-normal prior, whose width is learned from all lines. Where
they are alike that width shrinks, and they share one variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Sums, module
from ...parts import Part

# The prior counts as so many entries: at first, at least and at most.
FIRST_STRENGTH, LEAST_STRENGTH, MOST_STRENGTH = 8.0, 1.0, 200.0
# Its strength is taken to be this times the likeliest, so that slight differences count as none.
CAUTION = 2.0
# Rows and columns learn from the same residuals at once, so each takes part of its step.
STEP = 0.7
# Degrees of freedom of the prior's upper tail, which lets one line be far larger than the rest.
TAIL = 10.0


class Tally(NamedTuple):
    """For each line. They are equal where its variance is right."""

    seen: Array
    expected: Array


@dataclass(frozen=True)
class SpreadSums(Sums):
    seen: Array
    expected: Array
    known: Array  # lines, each by the share of its multiplier that its own entries settle
    logs: Array
    squares: Array

    @property
    def ratio(self) -> float:
        return float(self.seen / self.expected) if self.expected > 0 else 1.0


@dataclass(frozen=True)
class Spread(Part, tag="table.Spread"):
    strength: float = FIRST_STRENGTH
    ratio: float = 0.0
    """Of all that was seen to all that was expected. With 0, the multipliers stay as they are."""
    centre: float = 0.0

    def _trust(self, logs: Array) -> Array:
        return 1 / (1 + self.strength * module(logs).maximum(logs, 0) ** 2 / (2 * TAIL))

    def sums(self, logs: Array, tally: Tally) -> SpreadSums:
        known, trust = tally.expected / (tally.expected + self.strength), self._trust(logs)
        terms = *tally, known, known * trust * logs, trust * logs * logs
        return SpreadSums(*(x.sum() for x in terms))

    def learned(self, sums: SpreadSums) -> "Spread":
        if not sums.known > 0:
            return self.replace(ratio=0.0)
        wanted = CAUTION * 2 * sums.known / max(sums.squares, 1e-12)
        strength = np.clip(wanted, self.strength / 2, self.strength * 2)
        strength = np.clip(strength, LEAST_STRENGTH, MOST_STRENGTH)
        return Spread(float(strength), sums.ratio, float(sums.logs / sums.known))

    def applied(self, logs: Array, tally: Tally) -> Array:
        """The logarithms of the multipliers after a step of Newton's method."""
        if not self.ratio:
            return logs
        xp, seen, expected = module(logs), tally.seen / self.ratio, tally.expected
        strength = self.strength * self._trust(logs)
        change = (seen - expected - strength * logs) / (xp.maximum(seen, expected) + strength)
        recentred = logs - self.centre * expected / (expected + self.strength)
        return recentred + STEP * xp.clip(change, -1, 1)
