"""What is known of a table's rows and columns.

An entry, less its lines' levels and over their scales, is b[i] @ c[j] plus noise. The first two
columns of the factors are no components: b = [loading, row offset, ...] and
c = [column offset, loading, ...]. A loading is fixed, and is a constant in the user's units.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, module, power
from ...parts import Part
from .factor import Factor
from .spread import Spread, Tally

SLOT = "columns"
PINNED = 2
COMPONENTS = slice(PINNED, None)
ROW_OFFSET, COLUMN_OFFSET = 1, 0


@dataclass(frozen=True)
class Lines(Part, tag="table.Lines"):
    """All rows, or one tile's columns."""

    factor: Factor
    count: Array
    level: Array
    scale: Array
    noise: Array
    """The logarithm of each line's multiplier of the noise variance."""
    size: Array
    """The same for the prior variances of its components."""


@dataclass(frozen=True)
class Side(Part, tag="table.Side"):
    """What all rows, or all columns, have in common."""

    offset: int
    """Where their own offset is in their factor. The loading is in the other pinned place."""
    var: Array
    """The prior variances: 0 for the loading, and for an offset that is left out."""
    mean_count: float
    unit: float = 1.0
    """Their typical scale."""
    offset_mean: Any = 0.0
    """In multiples of the loading."""
    learns_mean: bool = False
    noise: Spread = Spread()
    size: Spread = Spread()
    least_noise: float = -math.inf
    """Of `Lines.noise`."""
    tied: bool = False
    """Whether a line's noise follows its size."""

    @property
    def loading(self) -> int:
        return 1 - self.offset

    def _prior(self, lines: Lines) -> tuple[Array, Array]:
        """Each line's prior variances, and the distance of its mean from the prior's."""
        xp, mean = module(lines.size), lines.factor.mean
        var = self.var * xp.exp(lines.size)[:, None]
        var[:, :PINNED] = self.var[:PINNED]
        away = mean.copy()
        away[:, self.offset] = mean[:, self.offset] - self.offset_mean * mean[:, self.loading]
        return var, away

    def updated(self, lines: Lines, precision: Array, gradient: Array, step: float) -> Lines:
        """With the data's packed precision, and their gradient at the present means."""
        var, away = self._prior(lines)
        pull = away / module(var).where(var > 0, var, np.inf)
        return lines.replace(factor=lines.factor.updated(precision, gradient - pull, var, step))

    def known(self, lines: Lines) -> tuple[Array, Array]:
        """For each unknown, its square and the share of it that the data settle. See `Tally`."""
        var, away = self._prior(lines)
        xp = module(var)
        inverse = 1 / xp.where(var > 0, var, np.inf)
        return power(away) * inverse, xp.maximum(var - lines.factor.var, 0) * inverse

    def size_tally(self, lines: Lines) -> Tally:
        return Tally(*(x[:, COMPONENTS].sum(axis=1) for x in self.known(lines)))

    def spread_to(self, lines: Lines, noise: Tally, size: Tally) -> Lines:
        sizes = self.size.applied(lines.size, size)
        own = module(sizes).maximum(self.noise.applied(lines.noise, noise), self.least_noise)
        noises = sizes if self.tied else own
        return lines.replace(noise=noises, size=sizes)


@dataclass(frozen=True)
class Messages(Part, tag="table.Messages"):
    """For each entry, what its column last told its row."""

    shift: Array
    """How far the entry itself has moved z, through its column."""
    var: Array
    """The variance of z through its column, had the entry been left out."""
    weight: Array


@dataclass(frozen=True)
class Tile(Part, tag="table.Tile"):
    columns: Lines
    messages: Messages | None = None
    tallies: tuple[Any, ...] = ()
    """Of the noise and of the size, which wait for the sums over all tiles."""


@dataclass(frozen=True)
class Outliers(Part, tag="table.Outliers"):
    rate: float
    var: float
    persistence: float = 0.0
    """The correlation of neighbouring ones."""


@dataclass(frozen=True)
class Fit(Part, tag="table.Fit"):
    """The driver's share of an iterate."""

    rows: Lines
    row_side: Side
    column_side: Side
    turn: Array
    """What the tiles of c are still to be multiplied by."""
    full: bool
    probes: Array
    """Orthonormal guesses (K, some) at the residual's leading singular vectors."""
    by_rows: bool = False
    """Whether it is the rows that have levels and scales, and not the columns."""
    fewest: float = 0.0
    """Few lines have fewer entries than this."""
    noise: float = 1.0
    """The variance that is learned, on top of any that the user gave."""
    outliers: Outliers | None = None
    heights: Array = ()
    """Of the probes, over what noise alone would reach."""
    strengths: Array = ()
    """Of the components: 1 if nothing is known of one, and more the better it is known."""
    energies: Array = ()
    typical_var: float = 1.0
    """Of an entry's prediction, noise included."""
    unseen_var: float = 1.0
    """The mean variance of all of b @ c.T over the entries' variation, with 1 for empty lines."""

    @property
    def rank(self) -> int:
        return self.rows.factor.mean.shape[1] - PINNED

    def columns(self, tile: Tile) -> Lines:
        """A tile's columns, brought up to date with what the driver did since they were written."""
        lines = tile.columns
        if tile.tallies:
            lines = self.column_side.spread_to(lines, *(Tally(*x) for x in tile.tallies))
        return lines.replace(factor=lines.factor.turned(self.turn).in_form(self.full))

    @property
    def has_least_noise(self) -> bool:
        return self.row_side.least_noise > -math.inf

    def with_least_noise(self, least: float) -> "Fit":
        sides = {"row_side": self.row_side, "column_side": self.column_side}
        return self.replace(**{name: x.replace(least_noise=least) for name, x in sides.items()})

    def turned(self, for_b: np.ndarray, for_c: np.ndarray) -> "Fit":
        rows = self.rows.replace(factor=self.rows.factor.turned(for_b))
        return self.replace(rows=rows, turn=self.turn @ for_c)

    def keeping(self, alive: np.ndarray) -> "Fit":
        """The rows are told that the rest are 0. Left out unsaid, those would widen the others."""
        keep, b = np.r_[[True] * PINNED, alive], self.rows.factor
        for vector in np.eye(len(keep))[~keep]:
            b = b.vanishing(vector, np.finfo(float).tiny)
        choice, fit = np.eye(len(keep))[:, keep], self.replace(rows=self.rows.replace(factor=b))
        return fit.turned(choice, choice).replace(
            row_side=self.row_side.replace(var=self.row_side.var[keep]),
            column_side=self.column_side.replace(var=self.column_side.var[keep]),
            strengths=self.strengths[alive],
            energies=self.energies[alive],
        )
