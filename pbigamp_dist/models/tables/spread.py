"""A variance that differs from line to line, as far as the data call for it.

Each line has a multiplier with a log-normal prior, whose width is learned from all lines. Where
they are alike that width shrinks, and they share one variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import tuning
from ...arrays import Array, Sums, module
from ...parts import Part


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
    strength: float = tuning.FIRST_STRENGTH
    ratio: float = 0.0
    """Of all that was seen to all that was expected. With 0, the multipliers are not learned."""
    centre: float = 0.0

    def _trust(self, logs: Array) -> Array:
        return 1 / (
            1 + self.strength * module(logs).maximum(logs, 0) ** 2 / (2 * tuning.SPREAD_TAIL)
        )

    def sums(self, logs: Array, tally: Tally) -> SpreadSums:
        known, trust = tally.expected / (tally.expected + self.strength), self._trust(logs)
        terms = *tally, known, known * trust * logs, trust * logs * logs
        return SpreadSums(*(x.sum() for x in terms))

    def learned(self, sums: SpreadSums) -> "Spread":
        if not sums.known > 0:
            return self.replace(ratio=0.0)
        wanted = tuning.SPREAD_CAUTION * 2 * sums.known / max(sums.squares, 1e-12)
        strength = np.clip(wanted, self.strength / 2, self.strength * 2)
        strength = np.clip(strength, tuning.LEAST_STRENGTH, tuning.MOST_STRENGTH)
        return Spread(float(strength), sums.ratio, float(sums.logs / sums.known))

    def applied(self, logs: Array, tally: Tally) -> Array:
        """The logarithms of the multipliers after a step of Newton's method."""
        if not self.ratio:
            return module(logs).maximum(logs, tuning.QUIET_KEPT * logs)
        xp, seen, expected = module(logs), tally.seen / self.ratio, tally.expected
        strength = self.strength * self._trust(logs)
        change = (seen - expected - strength * logs) / (xp.maximum(seen, expected) + strength)
        recentred = logs - self.centre * expected / (expected + self.strength)
        return recentred + tuning.SPREAD_STEP * xp.clip(change, -1, 1)
