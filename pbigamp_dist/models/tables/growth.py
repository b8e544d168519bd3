"""Learning the rank. Components are added on trial, and stay if entries are predicted better."""

import math
from dataclasses import dataclass

import numpy as np

from ... import tuning
from ...decibels import progress_db
from ...draws import normal
from ...parts import Part
from .factor import Diagonal, Full
from .state import PINNED, Fit, Outliers


@dataclass
class Trials(Part, tag="table.Trials"):
    """How the search stands. Ages count steps."""

    most: int
    changed: int = 0
    before: float = math.inf
    """The cost before the running trial, or after the last one if it failed."""
    closed: bool = False
    final: bool = False

    def is_open(self, fit: Fit, cost: float) -> bool:
        room = self.most > fit.rank
        return (
            room
            and not self.final
            and (not self.closed or cost < self.before - tuning.TRIAL_AGAIN_DB)
        )


def wanted(trials: Trials, fit: Fit, age: int, costs: list[float]) -> int:
    """How many components to try now. It closes the search if there are none to try."""
    if not trials.is_open(fit, costs[-1]) or age - trials.changed < (
        tuning.TRIAL_PROBATION if trials.changed else tuning.FIRST_WAIT
    ):
        return 0
    gain, first = progress_db(costs, 2), not trials.changed
    clear, any_at_all = (int(np.sum(fit.heights > x)) for x in (tuning.CLEAR_PROBE, 1.0))
    if clear and (
        first
        or gain < tuning.LEVEL_COST_DB
        or (gain < tuning.TRIAL_SLOW_DB and fit.rank > tuning.FEW_COMPONENTS)
    ):
        count = any_at_all
    elif gain < tuning.TRIAL_SLOW_DB and (clear or first):
        count = clear or max(any_at_all, 1)
    elif gain < tuning.LEVEL_COST_DB:
        count = any_at_all
        trials.closed, trials.before = not count, costs[-1]
    else:
        return 0
    return min(count, trials.most - fit.rank)


def has_paid(
    trials: Trials, fit: Fit, rank_before: int, age: int, costs: list[float]
) -> bool | None:
    """Whether the running trial was worth it, or None if it is too early to say."""
    steps, gain = age - trials.changed, progress_db(costs, 2)
    if steps < tuning.TRIAL_PROBATION or gain >= tuning.TRIAL_SLOW_DB:
        return None
    if fit.rank <= rank_before or costs[-1] < trials.before - tuning.TRIAL_WORTH_DB:
        return fit.rank > rank_before
    return False if gain < tuning.LEVEL_COST_DB or steps >= tuning.LONGEST_TRIAL else None


def move(outliers: Outliers) -> bool:
    """Whether they are things that move. Those are part of the scene, and of its variation."""
    return outliers.persistence >= tuning.PERSISTENT


def mimics(fit: Fit) -> np.ndarray:
    """After a trial: the components that persistent outliers may have made.

    If they end the spectrum, so that no more stand out, they are taken to be real.
    """
    outliers = fit.outliers
    if not outliers or not move(outliers) or not np.any(fit.heights > tuning.CLEAR_PROBE):
        return np.zeros(fit.rank, bool)
    return fit.energies < min(
        tuning.OF_OUTLIERS * outliers.rate * outliers.var, tuning.OF_NOISE * fit.noise
    )


def alive(fit: Fit) -> np.ndarray:
    return fit.strengths > tuning.TABLE_DEAD


def with_probes(fit: Fit, kept: np.ndarray, frames: int, key: tuple[int, ...]) -> Fit:
    height = len(kept)
    count = min(max(tuning.LEAST_PROBES, min(fit.rank, tuning.MOST_PROBES)), height, frames)
    fresh = normal(key, 0, (height, count), fit.rows.factor.mean.dtype)
    probes = np.linalg.qr(np.hstack([kept, fresh])[:, :count])[0]
    return fit.replace(probes=probes, heights=np.zeros(count))


def is_full(size: int, fit: Fit) -> bool:
    """Whether factors with so many columns get full covariances."""
    ample = fit.fewest >= max(tuning.MANY_ENTRIES, size)
    affordable = len(fit.rows.count) * size**2 <= tuning.MOST_COVARIANCES
    return affordable and (size - PINNED <= tuning.FEW_COMPONENTS or not ample)


def extended(
    fit: Fit, directions: np.ndarray, var: float, doubt: float = tuning.TRIAL_DOUBT
) -> Fit:
    """With these orthonormal columns in b, and zeros of prior variance `var` in c."""
    (height, count), old = directions.shape, len(fit.row_side.var)
    widen, full = np.eye(old, old + count), is_full(old + count, fit)
    fit = fit.turned(widen, widen)
    b, new = fit.rows.factor.in_form(full), np.arange(old, old + count)
    b.mean[:, new] = directions * math.sqrt(height * (1 - doubt))
    cov = b.cov.copy()
    cov[(slice(None), new, new)[: cov.ndim]] = doubt
    return fit.replace(
        rows=fit.rows.replace(factor=(Full if full else Diagonal)(b.mean, cov)),
        row_side=fit.row_side.replace(var=np.r_[fit.row_side.var, np.ones(count)]),
        column_side=fit.column_side.replace(var=np.r_[fit.column_side.var, np.full(count, var)]),
        full=full,
    )
