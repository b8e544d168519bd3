"""Learning the rank. Components are added on trial, and stay if entries are predicted better."""

import math
from dataclasses import dataclass

import numpy as np

from ...decibels import progress_db
from ...draws import normal
from ...parts import Part
from .factor import Diagonal, Full
from .state import PINNED, Fit, Outliers

FIRST_PROBES, MOST_PROBES = 8, 32
# Passes before the first components, which find them; and those that new ones get to settle.
FIRST_WAIT, PROBATION = 3, 4
# A trial that has gained nothing after so many passes has failed.
LONGEST_TRIAL = 10
# Decibels of cost in two passes, below which the run counts as slow, and as level.
SLOW_DB, LEVEL_DB = 0.5, 0.03
# What a trial must gain, and what the run must gain after a failed one before it tries again.
WORTH_DB, AGAIN_DB = 0.02, 3.0
# A probe this far above the noise is tried without waiting for the run to level off.
CLEAR = 1.5
# A component weaker than this is no more than its prior.
DEAD = 1.3
# The share of a new component's power that is variance.
DOUBT = 0.3
# Outliers this correlated with their neighbours come in runs, as people in a video do, and could
# pass for components. A component then needs this share of their energy, or this much of the noise.
PERSISTENT, OF_OUTLIERS, OF_NOISE = 0.3, 0.15, 100.0
# Covariances are diagonal above so many components if lines have so many entries, and more than
# there are components; or if full ones of all rows would be more than so many numbers.
FEW_COMPONENTS, MANY_ENTRIES, MOST_NUMBERS = 8, 40, 1 << 25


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
        return room and not self.final and (not self.closed or cost < self.before - AGAIN_DB)


def wanted(trials: Trials, fit: Fit, age: int, costs: list[float]) -> int:
    """How many components to try now. It closes the search if there are none to try."""
    if not trials.is_open(fit, costs[-1]) or age - trials.changed < (
        PROBATION if trials.changed else FIRST_WAIT
    ):
        return 0
    gain, first = progress_db(costs, 2), not trials.changed
    clear, any_at_all = (int(np.sum(fit.heights > x)) for x in (CLEAR, 1.0))
    if clear and (first or gain < LEVEL_DB or (gain < SLOW_DB and fit.rank > FEW_COMPONENTS)):
        count = any_at_all
    elif gain < SLOW_DB and (clear or first):
        count = clear or max(any_at_all, 1)
    elif gain < LEVEL_DB:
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
    if steps < PROBATION or gain >= SLOW_DB:
        return None
    if fit.rank <= rank_before or costs[-1] < trials.before - WORTH_DB:
        return fit.rank > rank_before
    return False if gain < LEVEL_DB or steps >= LONGEST_TRIAL else None


def move(outliers: Outliers) -> bool:
    """Whether they are things that move. Those are part of the scene, and of its variation."""
    return outliers.persistence >= PERSISTENT


def mimics(fit: Fit) -> np.ndarray:
    """After a trial: the components that persistent outliers may have made.

    If they end the spectrum, so that no more stand out, they are taken to be real.
    """
    outliers = fit.outliers
    if not outliers or not move(outliers) or not np.any(fit.heights > CLEAR):
        return np.zeros(fit.rank, bool)
    return fit.energies < min(OF_OUTLIERS * outliers.rate * outliers.var, OF_NOISE * fit.noise)


def alive(fit: Fit) -> np.ndarray:
    return fit.strengths > DEAD


def with_probes(fit: Fit, kept: np.ndarray, frames: int, key: tuple[int, ...]) -> Fit:
    height = len(kept)
    count = min(max(FIRST_PROBES, min(fit.rank, MOST_PROBES)), height, frames)
    fresh = normal(key, 0, (height, count), fit.rows.factor.mean.dtype)
    probes = np.linalg.qr(np.hstack([kept, fresh])[:, :count])[0]
    return fit.replace(probes=probes, heights=np.zeros(count))


def is_full(size: int, fit: Fit) -> bool:
    """Whether factors with so many columns get full covariances."""
    ample = fit.fewest >= max(MANY_ENTRIES, size)
    affordable = len(fit.rows.count) * size**2 <= MOST_NUMBERS
    return affordable and (size - PINNED <= FEW_COMPONENTS or not ample)


def extended(fit: Fit, directions: np.ndarray, var: float, doubt: float = DOUBT) -> Fit:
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
