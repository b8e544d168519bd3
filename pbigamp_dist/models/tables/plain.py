"""Whether a table is plain: large, with many entries in each line, and all lines alike.

Message passing entry by entry is right for such a table, and several times quicker. With outliers
it comes first in a small table too, because one noise level for all lines bears more of them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Array, Sums, Totals, double, power
from ...rounds import MEMORY, Execute, Place, Slots
from .entries import Axis, Entries, WholeTiles


@dataclass(frozen=True)
class _Totals(Sums):
    """Each line's count, sum and sum of squares."""

    rows: Array
    columns: dict[int, Array]

    @classmethod
    def of(cls, tile: int, entries: Entries, values: np.ndarray) -> "_Totals":
        terms = entries.seen, values, power(values)

        def along(axis: Axis) -> np.ndarray:
            return np.array([axis.total(x) for x in terms])

        return cls(along(entries.rows), {tile: along(entries.columns)})

    def lines(self) -> list[tuple[np.ndarray, ...]]:
        """For the rows and for the columns that have entries: their counts, means and variances."""
        found: list[tuple[np.ndarray, ...]] = []
        for sums in (self.rows, np.concatenate(list(self.columns.values()), axis=1)):
            count, summed, squares = sums[:, sums[0] != 0]
            mean = summed / count.real
            found.append((count.real, mean, (squares / count).real - power(mean)))
        return found


@dataclass(frozen=True)
class _Values(WholeTiles):
    on_host = True

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, _Totals]:
        entries = self.entries(model, tile, sums, np.zeros(0))
        return {}, _Totals.of(tile, entries, double(entries.arrays["y"]))


@dataclass(frozen=True)
class _Surprises(WholeTiles):
    """Of message passing's squared residuals, each over its variance."""

    uses: tuple[str, ...] = (MEMORY,)
    on_host = True

    def remembered(self, memory: Any) -> dict[str, Array]:
        return {"y": power(memory["s"]) / np.where(memory["s_var"] > 0, memory["s_var"], np.inf)}

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, _Totals]:
        entries = self.entries(model, tile, sums, np.zeros(0))
        return {}, _Totals.of(tile, entries, double(entries.arrays["y"]))


def may_be_plain(model: Any, entries: int) -> bool:
    return entries >= max(
        tuning.PLAIN_ENTRIES, tuning.PLAIN_COUNT * max(model.height, model.frames)
    )


def is_plain(execute: Execute, least_count: int) -> bool:
    for count, mean, var in execute(_Values(), {})[1].lines():
        middle = np.median(var)
        alike = (
            middle / tuning.PLAIN_SCALES**2 < var.min()
            and var.max() < middle * tuning.PLAIN_SCALES**2
        )
        if not (
            alike
            and count.min() >= least_count
            and np.all(power(mean) < tuning.PLAIN_LEVELS**2 * var)
        ):
            return False
    return True


def stays_plain(execute: Execute, place: Place, rank: int) -> bool:
    """Whether the noise that message passing found is even, and the lines long enough."""
    if MEMORY not in place:
        return True
    for count, mean, var in execute(_Surprises(), place)[1].lines():
        overall = np.average(mean, weights=count)
        excess = np.mean((mean - overall) ** 2 - var / count)
        if (
            excess > (tuning.UNEVEN_NOISE * overall) ** 2
            or count.min() < tuning.PLAIN_PER_COMPONENT * rank
        ):
            return False
    return True
