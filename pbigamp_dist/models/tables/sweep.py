"""One pass over a tile: judge the fit, update its columns, and sum up for the rows.

This is Gaussian belief propagation between whole rows of b and of c. Each side sees an entry as
the other side would predict it had that entry been left out, and weighs it by that prediction's
variance. So a line with few entries misleads no other line.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ... import tuning
from ...arrays import Array, Sums, Totals, conj, double, energy, half, module, power, total
from ...kernels.fusing import at_least, fused, inverse
from ...likelihoods.measuring import PER_MEASUREMENT
from ...rounds import Slots
from .entries import Axis, Entries, WholeTiles
from .factor import Factor
from .gauge import Moments
from .spread import SpreadSums, Tally
from .state import SLOT, Fit, Lines, Messages, Outliers, Tile


@dataclass(frozen=True)
class Scores(Sums):
    """Sums over entries, each predicted without itself. Outliers count only in `cost`."""

    cost: Array  # twice the negative log density, for real data
    misfit: Array
    variation: Array
    believed: Array  # the misfit that the variances of z account for
    log_var: Array
    counted: Array  # the weights of the entries in misfit, variation and believed
    outliers: Array = 0.0
    outlier_sum: Array = 0.0
    outlier_energy: Array = 0.0
    neighbours: Array = 0.0  # products of adjacent outliers, along each axis


@dataclass(frozen=True)
class SweepSums(Sums):
    scores: Scores
    precision: Array
    gradient: Array
    row_weights: Array
    noise_seen: Array
    noise_expected: Array
    probes: Array
    residual_energy: Array
    columns: Moments
    column_noise: SpreadSums
    column_size: SpreadSums


class _Judged(NamedTuple):
    scores: Scores
    noise: Array  # with what an entry's chance of being an outlier adds
    residual: Array  # in standard deviations
    tally: Tally  # for each entry


@dataclass(frozen=True)
class Sweep(WholeTiles):
    fit: Fit
    given_noise: float | None
    step: float

    uses: tuple[str, ...] = (SLOT,)
    writes: tuple[str, ...] = (SLOT,)

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, SweepSums]:
        fit, side = self.fit, self.fit.column_side
        rows, columns = fit.rows, fit.columns(slots[SLOT])
        b, c, least = rows.factor, columns.factor, tuning.LEAST_OTHERS[fit.full]
        entries = self.entries(model, tile, sums, b.mean)
        y, given = self._standardised(entries, columns)
        xp, seen, by_row, by_column = module(y), entries.seen, entries.rows, entries.columns
        told = slots[SLOT].messages or Messages(xp.zeros_like(y), *[xp.zeros_like(seen)] * 2)

        of_b = _Packed.of(b)
        residual = y - by_row.dots(b.mean, c.mean)
        var = by_row.dots(b.for_dots(of_b.cov), c.squares())
        shift, var = _left_out(residual, told.shift, told.weight, var, least)
        noise = by_row.spread(fit.noise * xp.exp(rows.noise)) * by_column.spread(
            xp.exp(columns.noise)
        )
        judged = _judged(
            y, residual + shift + told.shift, var + told.var, noise, given, seen, fit.outliers
        )
        probed = _probed(fit, entries, columns, judged.residual)

        weight, through_rows = seen / (judged.noise + var + tuning.OWN_DOUBT * told.var), var
        pull = _pull(by_column, c, of_b, residual + shift, weight, told.weight)
        columns = side.updated(columns, *pull, self.step)
        c, of_c = columns.factor, _Packed.of(columns.factor)
        residual = y - by_row.dots(b.mean, c.mean)
        var = by_column.dots(c.for_dots(of_c.cov), of_b.squares)
        shift, var = _left_out(residual, shift, weight, var, least)
        told = Messages(shift, var, seen / (judged.noise + var + tuning.OWN_DOUBT * through_rows))

        noise_tally, size_tally = (
            Tally(*map(by_column.total, judged.tally)),
            side.size_tally(columns),
        )
        totals = SweepSums(
            judged.scores,
            *_pull(by_row, b, of_c, residual + shift, told.weight, weight),
            by_row.total(told.weight),
            by_row.total(judged.tally.seen),
            by_row.total(judged.tally.expected),
            *probed,
            Moments.of(side, columns, by_column.total(weight)),
            side.noise.sums(columns.noise, noise_tally),
            side.size.sums(columns.size, size_tally),
        )
        return {SLOT: Tile(columns, told, (tuple(noise_tally), tuple(size_tally)))}, totals

    def _standardised(self, entries: Entries, columns: Lines) -> tuple[Array, Array | None]:
        """y, and the noise variance that the user gave."""
        axis, lines = (
            (entries.rows, self.fit.rows) if self.fit.by_rows else (entries.columns, columns)
        )
        factor = axis.spread(1 / lines.scale)
        y = (double(entries.arrays["y"]) - axis.spread(lines.level)) * (factor * entries.seen)
        if self.given_noise is None:
            return y, None
        given = entries.arrays.get(f"{PER_MEASUREMENT}var", self.given_noise)
        return y, module(y).where(entries.seen > 0, given * factor * factor, 1.0)


class _Packed(NamedTuple):
    mean: Array
    squares: Array
    cov: Array

    @classmethod
    def of(cls, factor: Factor) -> "_Packed":
        return cls(factor.mean, factor.squares(), factor.packed_cov())


@fused()
def _left_out(residual: Array, shift: Array, weight: Array, var: Array, least: float) -> Any:
    """How far each entry has moved z through one of its lines, and z's variance without it."""
    wide = at_least(var, 0.0) * inverse(at_least(1 - weight * var, least))
    return wide * weight * (residual + shift), wide


def _pull(
    axis: Axis, own: Factor, others: _Packed, residual: Array, weight: Array, their_weight: Array
) -> tuple[Array, Array]:
    """The data's precision and gradient for each line. The gradient's last term is Onsager's."""
    onsager = own.times_mean(axis.product(their_weight, others.cov))
    gradient = axis.product(weight * residual, conj(others.mean)) - onsager
    return axis.product(weight, others.squares + others.cov), gradient


def _judged(
    y: Array,
    error: Array,
    z_var: Array,
    learned: Array,
    given: Array | None,
    seen: Array,
    outliers: Outliers | None,
) -> _Judged:
    xp = module(y)
    noise = learned + (
        tuning.TABLE_LEAST_NOISE if given is None else given + tuning.TABLE_LEAST_NOISE
    )
    var, square = noise + z_var, power(error)
    log_var, surprise = xp.log(var), square / var
    capped = xp.minimum(surprise, tuning.MOST_SURPRISE)
    clean, wide, found = seen, var, ()
    if outliers is None:
        cost = log_var + capped
    else:
        k, loose = half(y), var + outliers.var
        inlier = math.log1p(-outliers.rate) - k * (log_var + surprise)
        outlier = math.log(outliers.rate) - k * (xp.log(loose) + square / loose)
        either = xp.logaddexp(inlier, outlier)
        wild, cost = seen * xp.exp(outlier - either), -either / k
        clean = seen - wild
        wide = 1 / ((1 - wild) / var + wild / loose)
        noise, found = noise + xp.maximum(wide - var, 0), _outlier_sums(wild, error, square)
    counted = clean if given is None else clean / given
    sums = (cost, seen), (square, counted), (power(y), counted), (z_var, counted), (log_var, seen)
    share = clean * learned / var
    residual = seen * error / xp.maximum(wide, square / tuning.MOST_RESIDUAL**2) ** 0.5
    scores = Scores(*[*(xp.vdot(*pair) for pair in sums), total(counted), *found])
    return _Judged(scores, noise, residual, Tally(share * capped, share))


def _outlier_sums(chance: Array, error: Array, square: Array) -> tuple[Any, ...]:
    xp, found = module(error), chance * error
    pairs = [(x[1:], x[:-1]) for x in (found, found.T)]
    neighbours = xp.stack([(conj(first) * second).real.sum() for first, second in pairs])
    return total(chance), total(found), xp.vdot(chance, square), neighbours


def _probed(fit: Fit, entries: Entries, columns: Lines, residual: Array) -> tuple[Array, Array]:
    """A step of power iteration on R @ R^H without its diagonal, and the energy of R.

    R is the residual, scaled so that lines with many entries do not stand out by their noise.
    """
    for axis, lines, side in (
        (entries.rows, fit.rows, fit.row_side),
        (entries.columns, columns, fit.column_side),
    ):
        residual = residual * axis.spread((lines.count + side.mean_count / 2) ** -0.5)
    right = entries.columns.product(conj(residual), fit.probes)
    own = entries.rows.total(power(residual))[:, None] * fit.probes
    return entries.rows.product(residual, right) - own, energy(residual)
