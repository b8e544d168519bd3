"""From a fit to beliefs in the user's units. None of it takes a pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, Sums, Totals, cast, power
from ...likelihoods import Likelihood
from ...parts import Part
from ...priors import Gaussian
from ...rounds import Execute, Place, Round, Slots
from ...shard import Shard
from ..base import Belief, Shared
from ..iterate import Iterate, Setup
from .factor import Factor
from .spans import Folding, folding, levelled
from .state import SLOT, Fit, Lines, Side

NOISES = "noises"
"""The slot with a tile's `Noises`, and the note with those of the rows."""
# Levels above so many scales would lose their changes in single precision.
HIGH_LEVEL = 100.0


@dataclass(frozen=True)
class Noises(Part, tag="table.Noises"):
    """Each line's multipliers of the likelihood's two variances."""

    noise: Array
    outliers: Array


def entry_likelihood(common: Any, shard: Shard, rows: Noises, columns: Noises) -> Likelihood:
    """That of each measurement of a whole tile, from the one that they have in common."""

    def product(down: Array, across: Array) -> Array:
        whole = (across[:, None] * down).reshape(-1)
        return whole[shard.arrays["where"]] if "where" in shard.arrays else whole

    return common.replace(
        var=common.var * product(rows.noise, columns.noise),
        outlier_var=common.outlier_var * product(rows.outliers, columns.outliers),
    )


@dataclass(frozen=True)
class _Overview(Sums):
    count: Array
    sum: Array  # of the factor, in the user's units
    log_noise: Array
    high: Array

    @classmethod
    def of(cls, lines: Lines, side: Side) -> "_Overview":
        some = lines.count > 0
        noise = lines.noise + 2 * np.log(lines.scale)
        high = np.sum(abs(lines.level) > HIGH_LEVEL * lines.scale)
        summed = lines.scale[some] @ levelled(lines, side).mean[some]
        return cls(some.sum(), summed, noise[some].sum(), high)


@dataclass(frozen=True)
class _Shown:
    """How one side's lines appear in the answer."""

    side: Side
    overview: _Overview
    folding: Folding
    learns_noise: bool

    @property
    def noise(self) -> float:
        return float(np.exp(self.overview.log_noise / self.overview.count))

    def factor(self, lines: Lines) -> Factor:
        """A line with no entries gets the mean of the others."""
        factor, empty = levelled(lines, self.side), lines.count == 0
        factor.mean[empty] = self.overview.sum / self.overview.count / lines.scale[empty, None]
        return self.folding.applied(factor).scaled(lines.scale)

    def noises(self, lines: Lines) -> Noises:
        own = np.exp(lines.noise + 2 * np.log(lines.scale) - np.log(self.noise))
        own *= 1 + 2 / (lines.count + self.side.noise.strength)  # from its mode to its mean
        return Noises(
            own if self.learns_noise else np.ones_like(own), (lines.scale / self.side.unit) ** 2
        )


@dataclass(frozen=True)
class _Overlook(Round):
    fit: Fit
    sweeps, on_host, uses = False, True, (SLOT,)

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, _Overview]:
        return {}, _Overview.of(self.fit.columns(slots[SLOT]), self.fit.column_side)


@dataclass(frozen=True)
class _Publish(Round):
    fit: Fit
    shown: _Shown
    dtype: str
    sweeps, on_host, uses, writes = False, True, (SLOT,), ("blocks", NOISES)

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Totals]:
        lines = self.fit.columns(slots[SLOT])
        c = self.shown.factor(lines)
        written = {"blocks": {"c": _belief(c)}, NOISES: self.shown.noises(lines)}
        return cast(written, self.dtype), {"energy": (power(c.mean) + c.var).sum(axis=0)}


def _belief(factor: Factor) -> Belief:
    return Belief(factor.mean, np.maximum(factor.var, 0), factor.mean)


def published(setup: Setup, fit: Fit, place: Place, tol: float, execute: Execute) -> Iterate:
    model: Any = setup.model
    overviews = _Overview.of(fit.rows, fit.row_side), execute(_Overlook(fit), place)[1]
    foldings = folding(fit, model.offsets, setup.rank, place, tol, execute)
    learns = bool(setup.likelihood.learned_names())
    rows, columns = (
        _Shown(*x, learns) for x in zip((fit.row_side, fit.column_side), overviews, foldings)
    )
    dtype = np.result_type(setup.dtype, float if any(x.high for x in overviews) else "f4").name
    place, totals = execute(_Publish(fit, columns, dtype), place)

    b = rows.factor(fit.rows)
    size = b.mean.shape[1]
    priors = {
        name: Gaussian().replace(mean=np.zeros(size), var=energy)
        for name, energy in (
            ("b", (power(b.mean) + b.var).mean(axis=0)),
            ("c", totals["energy"] / model.frames),
        )
    }
    learned = {"var": fit.noise * rows.noise * columns.noise}
    if fit.outliers:
        unit = fit.row_side.unit * fit.column_side.unit
        learned |= {"rate": fit.outliers.rate, "outlier_var": fit.outliers.var * unit**2}
    shared = Shared(*cast(({"b": _belief(b)}, priors, {NOISES: rows.noises(fit.rows)}), dtype))
    kept = {slot: place[slot] for slot in ("blocks", NOISES)}
    return Iterate(kept, shared, setup.likelihood.adopt(learned, setup.likelihood))
