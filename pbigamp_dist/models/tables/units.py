"""The survey: one pass that finds each line's level and scale, and whose units the table is in.

Medians keep outliers and very large lines out of it. Where every column has its own units, all
that follows is the same whatever those units are.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import tuning
from ...arrays import Array, Sums, Totals, double
from ...parts import Part
from ...rounds import Execute, Slots
from .entries import Axis, WholeTiles

# The median distance from the median, in standard deviations of a Gaussian.
MAD = 0.6745
# Values that differ by less than this share of their level differ only by rounding.
TIE = 4 * np.finfo(float).eps
# The standard deviation of log(x^2) for Gaussian x.
LOG_SPREAD = 2.2


@dataclass(frozen=True)
class Units(Part):
    """Of each row or each column. A scale of 0 is unknown."""

    count: np.ndarray
    level: np.ndarray
    scale: np.ndarray

    @property
    def typical(self) -> float:
        """The geometric mean of the scales, over the entries."""
        known = (self.scale > 0) & (self.count > 0)
        if not known.any():
            return float(abs(self.level).max()) or 1.0
        return float(np.exp(np.average(np.log(self.scale[known]), weights=self.count[known])))

    def bare(self) -> "Units":
        return Units(self.count, np.zeros_like(self.level), np.ones_like(self.scale))


class Survey(NamedTuple):
    rows: Units
    columns: Units
    by_rows: bool
    pooled: bool
    """Whether the columns share their units."""
    row_sizes: np.ndarray
    """The logarithm of each row's power, if it is clearly above the others'. Otherwise 0."""


@dataclass(frozen=True)
class _Found(Sums):
    columns: dict[int, tuple[np.ndarray, ...]]
    count: Array
    logs: Array  # of each row's squares, in the columns' units
    logged: Array
    levels: Array = 0.0  # these three are the tiles' figures times their entries
    log_scales: Array = 0.0
    scaled: Array = 0.0


@dataclass(frozen=True)
class _Look(WholeTiles):
    dtype: str
    at_rows: bool

    on_host = True

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, _Found]:
        entries = self.entries(model, tile, sums, np.zeros(0, self.dtype))
        y, seen, rows = double(entries.arrays["y"]), entries.seen > 0, entries.rows
        columns, distance, differs = _units(entries.columns, y, seen)
        scale = entries.columns.spread(np.where(columns.scale > 0, columns.scale, 1))
        logs = 2 * np.log(np.where(differs, distance / scale, 1))
        found = [rows.total(x) for x in (entries.seen, logs, differs.astype(float))]
        if self.at_rows:
            count, level, scale = vars(_units(rows, y, seen)[0]).values()
            scaled = count * (scale > 0)
            found += [count * level, scaled * np.log(np.where(scale > 0, scale, 1)), scaled]
        return {}, _Found({tile: tuple(vars(columns).values())}, *found)


def _units(axis: Axis, y: np.ndarray, seen: np.ndarray) -> tuple[Units, np.ndarray, np.ndarray]:
    level = axis.median(y, seen)
    distance = abs(y - axis.spread(level))
    differs = seen & (distance > TIE * abs(y))
    scale = axis.median(distance, differs) / MAD
    return Units(axis.total(seen.astype(float)), level, scale), distance, differs


def survey(model: Any, dtype: str, entries: int, outliers: bool, execute: Execute) -> Survey:
    height, frames = model.height, model.frames
    filled = entries >= tuning.FILLED_FOR_UNITS * height * frames
    in_a_tile = entries / height * min(model.width / frames, 1)
    at_rows = (
        filled
        and in_a_tile >= 2 * tuning.FEW_FOR_UNITS
        and (entries >= tuning.MANY_FOR_UNITS * height or frames >= height)
    )
    _, found = execute(_Look(dtype, at_rows), {})
    columns = Units(*map(np.concatenate, zip(*(found.columns[n] for n in sorted(found.columns)))))

    level = found.levels / np.maximum(found.count, 1) + np.zeros(height, columns.level.dtype)
    scale = np.exp(found.log_scales / np.maximum(found.scaled, 1)) * (found.scaled > 0)
    rows = Units(found.count, level, scale + np.zeros(height))
    tighter = tuning.ROWS_TIGHTER if outliers else tuning.CLEAN_ROWS_TIGHTER
    if at_rows and rows.scale.any() and tighter * rows.typical < columns.typical:
        return Survey(_own(rows), columns.bare(), True, False, np.zeros(height))
    long = np.median(columns.count) >= (
        tuning.FEW_FOR_UNITS if height >= frames else tuning.MANY_FOR_UNITS
    )
    pooled = not ((filled and long) or _are_mixed(columns))
    columns = _pooled(columns) if pooled else _own(columns)
    return Survey(rows.bare(), columns, False, pooled, _row_sizes(found))


def _are_mixed(units: Units) -> bool:
    logs = np.log(units.scale[(units.count >= 2 * tuning.FEW_FOR_UNITS) & (units.scale > 0)])
    return len(logs) > 1 and np.median(abs(logs - np.median(logs))) / MAD > tuning.MIXED_SCALES


def _middle(values: np.ndarray) -> Any:
    if np.iscomplexobj(values):
        return np.median(values.real) + 1j * np.median(values.imag)
    return np.median(values)


def _common(units: Units) -> tuple[Any, float]:
    """The level and the scale of all lines together."""
    levels, scales = units.level[units.count > 0], units.scale[units.scale > 0]
    level = _middle(levels)
    within = np.median(scales) if len(scales) else 0.0
    between = np.median(abs(levels - level)) / MAD
    return level, float(np.hypot(within, between) or abs(levels - level).max() or abs(level) or 1)


def _own(units: Units) -> Units:
    level, scale = _common(units)
    unknown = np.where(
        units.count > tuning.FEW_FOR_UNITS, tuning.CONSTANT_SCALE * units.typical, scale
    )
    return units.replace(
        level=np.where(units.count > 0, units.level, level),
        scale=np.where(units.scale > 0, units.scale, unknown),
    )


def _pooled(units: Units) -> Units:
    level, scale = _common(units)
    large = (units.count >= tuning.FEW_FOR_UNITS) & (units.scale > tuning.FAR_SCALES * scale)
    small = (
        (units.count >= 2 * tuning.FEW_FOR_UNITS)
        & (units.scale > 0)
        & (tuning.FAR_SCALES**2 * units.scale < scale)
    )
    far = (
        large | small | ((units.count > 0) & (abs(units.level - level) > tuning.FAR_SCALES * scale))
    )
    return units.replace(
        level=np.where(far, units.level, level), scale=np.where(large | small, units.scale, scale)
    )


def _row_sizes(found: _Found) -> np.ndarray:
    count = np.maximum(found.logged, 1)
    above = found.logs / count - found.logs.sum() / count.sum()
    return np.where(
        (found.logged > 0) & (above > tuning.SURELY_LARGER * LOG_SPREAD / count**0.5), above, 0.0
    )
