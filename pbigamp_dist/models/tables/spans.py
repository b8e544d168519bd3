"""Moves levels between the offsets and the components, so that the answer has the form asked for.

A fit has offsets only along the axis that has the units. An answer without offsets shows the
levels as one more component, unless the others already span them. An answer with offsets shows a
component that is the same in all lines as the other axis's offsets.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ... import tuning
from ...arrays import Array, Sums, Totals, conj, power
from ...rounds import Execute, Place, Round, Slots
from .factor import Factor
from .state import COMPONENTS, PINNED, SLOT, Fit, Lines, Side

# The first fit is unweighted, the second weighted, and the third only scores that.
FITS = 3


def levelled(lines: Lines, side: Side) -> Factor:
    """The lines' factor, with their levels in the offsets."""
    mean = lines.factor.mean.copy()
    mean[:, side.offset] += lines.level / lines.scale
    return lines.factor.replace(mean=mean)


@dataclass(frozen=True)
class Folding:
    """Takes a side's beliefs to those where x @ vector is 0, and then to x @ turn."""

    turn: np.ndarray
    vector: np.ndarray | None = None
    slack: float = 0.0

    def applied(self, factor: Factor) -> Factor:
        if self.vector is not None:
            factor = factor.vanishing(self.vector, self.slack)
        return factor.turned(self.turn)


@dataclass(frozen=True)
class _Misfit(Sums):
    gram: Array
    products: Array
    count: Array
    surprise: Array
    left: Array
    whole: Array


@dataclass(frozen=True)
class _Regression(Round):
    """Of the pinned column `target` on the components, from the combination `vector` of both."""

    fit: Fit
    target: int
    vector: np.ndarray
    slack: float
    weighted: bool
    sweeps, on_host, uses = False, True, (SLOT,)

    def over(self, lines: Lines, side: Side) -> _Misfit:
        factor, some = levelled(lines, side), lines.count > 0
        var = np.maximum((factor.covariance_with(self.vector) @ self.vector).real, 0) + self.slack
        mean, var = factor.mean[some], var[some]
        left, basis = mean @ self.vector, mean[:, COMPONENTS]
        weighted = conj(basis).T / (var if self.weighted else 1)
        squares = power(left) / var, power(left), power(mean[:, self.target])
        return _Misfit(weighted @ basis, weighted @ left, some.sum(), *(x.sum() for x in squares))

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, _Misfit]:
        return {}, self.over(self.fit.columns(slots[SLOT]), self.fit.column_side)


def _spanned(fit: Fit, target: int, place: Place, slack: float, execute: Execute) -> Any:
    """The combination of the unit axis's factor that vanishes, or None."""
    vector = np.eye(PINNED + fit.rank, dtype=fit.rows.factor.mean.dtype)[target]
    for turn in range(FITS):
        work = _Regression(fit, target, vector.copy(), slack, turn > 0)
        found = work.over(fit.rows, fit.row_side) if fit.by_rows else execute(work, place)[1]
        if fit.rank and turn < FITS - 1:
            size = np.sqrt(found.gram.diagonal().real) + np.finfo(float).tiny
            gram = found.gram / size / size[:, None]
            vector[COMPONENTS] -= np.linalg.lstsq(gram, found.products / size)[0] / size
    if found.surprise > tuning.SPAN_VARIANCES * found.count:
        return None
    if target == (fit.row_side if fit.by_rows else fit.column_side).offset:
        return vector
    telling = found.left < tuning.SPAN_MOST_LEFT * found.whole and found.count > 2 * fit.rank
    return vector if telling else None


def has_levels(fit: Fit) -> bool:
    side = fit.row_side if fit.by_rows else fit.column_side
    return bool(side.var[side.offset])


def levels_need_a_component(fit: Fit, place: Place, tol: float, execute: Execute) -> bool:
    offset = (fit.row_side if fit.by_rows else fit.column_side).offset
    return has_levels(fit) and _spanned(fit, offset, place, _slack(tol), execute) is None


def _slack(tol: float) -> float:
    return max(tol, 1e-9) ** 2


def folding(
    fit: Fit, offsets: bool, rank: int | None, place: Place, tol: float, execute: Execute
) -> tuple[Folding, Folding]:
    """For the rows and for the columns. `own` is the side that has the units."""
    own, other = (fit.row_side, fit.column_side)[:: 1 if fit.by_rows else -1]
    mine, theirs = (np.eye(PINNED + fit.rank, dtype=fit.rows.factor.mean.dtype) for _ in range(2))
    mine[own.loading] /= own.unit
    theirs[other.offset] *= own.unit
    vector, slack, keep = None, _slack(tol), np.arange(PINNED + fit.rank)
    if offsets and not other.var[other.offset]:
        vector = _spanned(fit, own.loading, place, slack, execute)
        if vector is not None:
            share = -vector[COMPONENTS]
            rest = scipy.linalg.null_space(share[None])
            theirs[COMPONENTS, other.offset] = conj(share) / power(share).sum() * own.unit
            theirs[COMPONENTS, PINNED:-1], mine[COMPONENTS, PINNED:-1] = rest, conj(rest)
            keep = keep[:-1]
    elif not offsets:
        vector = _spanned(fit, own.offset, place, slack, execute) if has_levels(fit) else None
        keep = keep[COMPONENTS]
        if vector is not None:
            theirs[other.loading, COMPONENTS] = -vector[COMPONENTS]
        elif has_levels(fit):
            keep = np.r_[own.offset, keep][:rank]
    found = Folding(mine[:, keep], vector, slack), Folding(theirs[:, keep])
    return found if fit.by_rows else found[::-1]
