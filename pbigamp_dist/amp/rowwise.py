"""Message passing between whole rows of a table's two factors, in the table's own units.

The model offers the steps. This method guards them, and says when they are done. It leaves a plain
table to message passing entry by entry, unless that answer shows that the table was not so plain.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .. import tuning
from ..decibels import progress_db
from ..models.iterate import Iterate
from ..models.offers import Guess
from ..parts import Part
from ..rounds import Execute
from . import stopping
from .method import Method
from .outcomes import Doubt, Event, Score, Status
from .passing import Passing
from .state import Attempt, Scored


class Fitting(Protocol):
    """What a model's `rowwise` returns. `search` is its own record, which it may change."""

    def is_plain(self, execute: Execute) -> bool:
        """Whether message passing entry by entry should come first. It takes a pass at most."""

    def stays_plain(self, at: Iterate, execute: Execute) -> bool:
        """Whether that method's answer can stand. It takes a pass at most."""

    def start(self, guess: Guess | None, execute: Execute) -> tuple[Iterate, Any]:
        """The first iterate, and `search`. It takes one pass."""

    def step(
        self, at: Iterate, size: float, execute: Execute
    ) -> tuple[Iterate, float, float, float]:
        """The next iterate, and this one's error, believed error and cost, all in decibels."""

    def revised(
        self, at: Iterate, before: Iterate | None, search: Any, costs: list[float]
    ) -> tuple[Iterate, Iterate | None]:
        """With components dropped or added, and the iterate to go back to if new ones fail."""

    def is_searching(self, at: Iterate, search: Any, cost: float) -> bool: ...

    def within_rank(self, at: Iterate, search: Any, execute: Execute) -> Iterate | None:
        """An iterate to go on from, if this one's answer would exceed the given rank."""

    def answer(self, at: Iterate, execute: Execute) -> tuple[Iterate, float]:
        """Beliefs about the model's unknowns, and their error over the whole table."""

    def rank(self, at: Iterate) -> int: ...

    def levels_stand_out(self, at: Iterate) -> bool:
        """Whether the rows' levels are most of the table, as a video's background is."""


@dataclass
class Course(Part, tag="table.Course"):
    search: Any = None
    """None while message passing entry by entry has the attempt."""
    costs: list[float] = field(default_factory=list)
    checked: bool = False
    """Whether the answer has passed its last check."""
    unchanged: int = 0
    """Steps since the rank changed."""


class Rowwise(Method):
    answer_slots = ("blocks", "noises")

    @functools.cached_property
    def _fitting(self) -> Fitting:
        model: Any = self.setup.model
        return model.rowwise(self.setup, self.summary, self.options.seed, self.options.tol)

    @functools.cached_property
    def _passing(self) -> Passing:
        return Passing(self.setup, self.summary, self.options, self.runner, self.run, self.guess)

    def begin(self, name: str) -> Attempt:
        if self.budget < tuning.LEAST_TO_ASK or not self._fitting.is_plain(
            self.executor(Event.START)
        ):
            return self._begun(name)
        return self._passing.begin(name).replace(method=name, course=Course())

    def _begun(self, name: str) -> Attempt:
        at, search = self._fitting.start(self.guess, self.executor(Event.START))
        pace = self.options.damping.begin().replace(step=1.0)
        return Attempt(at, pace, method=name, course=Course(search))

    def advance(self, attempt: Attempt) -> bool:
        course, ended = attempt.course, self._ending(attempt)
        if course.search is None:
            return self._check_plain(attempt, ended) if ended else self._passing.advance(attempt)
        if ended:
            smaller = self._fitting.within_rank(attempt.current, course.search, self.runner.run)
            course.checked = smaller is None
            if smaller:
                attempt.current, attempt.anchor, attempt.best = smaller, None, None
                attempt.errors, attempt.latest, course.costs = [], Score(0.0), []
        elif self.budget < 1:
            return False
        else:
            self._step(attempt)
        return True

    def _check_plain(self, attempt: Attempt, status: str) -> bool:
        found, good = attempt.outcome(status), status in stopping.CONVERGED
        if (
            good
            and found.reading.error_db < tuning.SOLVED_DB
            or self.budget < len(self.run.history)
            or good
            and self._fitting.stays_plain(found.iterate, self.executor(Event.VARIANCE))
        ):
            attempt.course.checked = True
        else:
            self.run.attempt = self._begun(attempt.method)
        return True

    def _step(self, attempt: Attempt) -> None:
        at, course, size = attempt.current, attempt.course, attempt.pace.step
        try:
            with np.errstate(all="ignore"):
                new, error, believed, cost = self._fitting.step(at, size, self.runner.run)
        except np.linalg.LinAlgError:
            error = believed = cost = math.inf
        attempt.passes += 1
        best = attempt.best
        dropped = best and self._fitting.rank(at) < self._fitting.rank(best.iterate)
        if best and dropped and cost < best.reading.cost + tuning.DROP_SETBACK_DB:
            if cost > best.reading.cost + tuning.AFRESH_DB:
                attempt.errors, course.costs = [], []
            best = attempt.best = None
        if not (
            error + cost < math.inf
            and (not best or cost < best.reading.cost + tuning.TABLE_SETBACK_DB)
        ):
            attempt.pace = attempt.pace.replace(
                step=size / 2, given_up=size < 2 * tuning.TABLE_SHORTEST_STEP
            )
            if best:
                attempt.current, attempt.latest = best.iterate.replace(age=at.age), best.reading
            self.record(Event.REJECTED, size)
            return
        if (
            course.unchanged >= tuning.SETTLING
            and cost > attempt.latest.cost + tuning.TABLE_SWING_DB
        ):
            attempt.pace = attempt.pace.replace(
                step=min(size, max(size * tuning.SWING_CUT, tuning.SWING_STEP))
            )
        attempt.latest = Score(error, believed, cost=cost)
        attempt.errors.append(error)
        course.costs.append(cost)
        if not best or cost < best.reading.cost:
            attempt.best = Scored(at, attempt.latest)
        attempt.current, attempt.anchor = self._fitting.revised(
            new, attempt.anchor, course.search, course.costs
        )
        same = self._fitting.rank(attempt.current) == self._fitting.rank(at)
        course.unchanged = (course.unchanged + 1) * same
        self.record(Event.STEP, size)

    def ending(self, attempt: Attempt) -> str:
        return self._ending(attempt) if attempt.course.checked else ""

    def _ending(self, attempt: Attempt) -> str:
        if attempt.course.search is None:
            return self._passing.ending(attempt)
        if attempt.pace.given_up:
            return (
                Status.CONVERGED if attempt.latest.error_db < tuning.SOLVED_DB else Status.DIVERGED
            )
        return self._verdict(attempt) if self._settled(attempt) else ""

    def _settled(self, attempt: Attempt) -> bool:
        course, score = attempt.course, attempt.latest
        if self.options.tol == 0 or not course.costs:
            return False
        if stopping.exact(score, self.options):
            return True
        if attempt.anchor or self._fitting.is_searching(attempt.current, course.search, score.cost):
            return False
        window = max(tuning.TABLE_WINDOW, len(course.costs) // 10) * (
            3 if self._lacks_entries(score) else 1
        )
        level = progress_db(attempt.errors, window) < tuning.LEVEL_DB
        return level and progress_db(course.costs, window) < tuning.LEVEL_COST_DB

    def _lacks_entries(self, score: Score) -> bool:
        model: Any = self.setup.model
        count = self.summary.count
        if count >= tuning.WELL_FILLED * model.height * model.frames:
            return False
        few = count < tuning.TELLING_ENTRIES * (model.height + model.frames)
        unsure = score.believed_db > score.error_db - tuning.THIN_DB
        return unsure or (few and score.error_db > tuning.HOPELESS_DB)

    def _verdict(self, attempt: Attempt) -> str:
        score = attempt.latest
        if score.error_db <= tuning.POOR_DB:
            return Status.CONVERGED
        useless = score.error_db > tuning.USELESS_DB
        useless = useless and not self._fitting.levels_stand_out(attempt.current)
        return Status.POOR if useless or self._lacks_entries(score) else Status.NOISY

    def outcome(self, attempt: Attempt, status: str) -> Scored:
        if attempt.course.search is None:
            found = self._passing.outcome(attempt, status)
        else:
            at, error_db = self._fitting.answer(attempt.current, self.runner.run)
            found = Scored(at, attempt.latest, status, error_db)
        rate = float(getattr(found.iterate.likelihood, "rate", 0.0))
        error_db = found.reading.error_db
        suspect = rate > tuning.SUSPECT_RATES[error_db > tuning.HOPELESS_DB]
        if status in stopping.CONVERGED and suspect and error_db > tuning.POOR_DB:
            return found.doubting(Doubt.SPLIT, poor=True)
        unseen_db = found.estimate_error_db
        if status == Status.CONVERGED and unseen_db and unseen_db > tuning.NOISY_POOR_DB:
            return found.doubting(Doubt.UNSEEN, poor=True)
        return found

    def rank(self, attempt: Attempt) -> int | None:
        if attempt.course.search is None:
            return self._passing.rank(attempt)
        return self._fitting.rank(attempt.current)
