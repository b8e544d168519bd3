"""Message passing: start, step, judge the step, and adapt the rank."""

import functools
import math
from typing import Any

import numpy as np

from .. import tuning
from ..arrays import add
from ..decibels import progress_db
from ..models.iterate import Iterate
from ..models.offers import RankSearch, Standing
from ..rounds import Place, Round
from . import halves, step, stopping
from .method import Method
from .outcomes import Event, Score, Status
from .starting import Starter
from .state import Attempt, Scored


class Passing(Method):
    @functools.cached_property
    def search(self) -> RankSearch | None:
        return self.setup.model.offered_search(self.setup)

    def begin(self, name: str) -> Attempt:
        lent = self.options.seed, self.run, self.executor(Event.START), self.budget
        at = Starter(self.setup, self.summary, *lent).start(self.guess)
        return Attempt(at, self.options.damping.begin())

    def advance(self, attempt: Attempt) -> bool:
        if self.search and (self._ending(attempt) or self._searches(attempt, False)):
            return self._grow(attempt, self.search)
        if self.budget < self._step_passes:
            return False
        self._step(attempt)
        return True

    @property
    def _step_passes(self) -> int:
        return 1 + self.options.scalar_variance

    def _grow(self, attempt: Attempt, search: RankSearch) -> bool:
        listener = search.listener
        if self.budget < (self._step_passes if listener else search.passes):
            return False
        heard = self._step(attempt, listener) if listener else None
        if not listener or attempt.pace.accepted:
            key = self.options.seed, self.run.attempts, attempt.current.age
            attempt.current = search.grown(
                self._standing(attempt), self.executor(Event.RANK), key, heard
            )
        return True

    def ending(self, attempt: Attempt) -> str:
        if self._hands_over(attempt):
            return self._verdict(attempt)
        status = self._ending(attempt)
        return (
            "" if status and not attempt.pace.given_up and self._searches(attempt, True) else status
        )

    def outcome(self, attempt: Attempt, status: str) -> Scored:
        """In heavy noise, false components flatter the error of an iterate that has found less."""
        chosen, newest = attempt.outcome(status), Scored(attempt.current, attempt.latest)
        flattered = self.search is not None and (
            self._judged(chosen.reading) == Status.POOR != self._judged(newest.reading)
        )
        return newest.replace(status=status) if flattered else chosen

    def rank(self, attempt: Attempt) -> int | None:
        return self.setup.model.rank_in(attempt.current.shared.means)

    def shows_images(self, at: Iterate) -> bool:
        model: Any = self.setup.model
        strategy = self.options.strategy
        return strategy.may_be_images and strategy.shows_images(model.components(at.shared))

    def _hands_over(self, attempt: Attempt) -> bool:
        strategy, rejected = self.options.strategy, attempt.passes - len(attempt.errors)
        doubted = strategy.doubts_passing and strategy.usual_priors
        if not (strategy.may_be_images or doubted) or attempt.pace.given_up:
            return False
        window, least = tuning.EARLY_HANDOVER if strategy.diagnosis.short_rows else tuning.HANDOVER
        if not progress_db(attempt.errors, max(window - rejected, 3)) < least:
            return False
        return doubted or (
            attempt.latest.error_db > tuning.SOLVED_DB and self.shows_images(attempt.current)
        )

    def _verdict(self, attempt: Attempt) -> str:
        return self._judged(self.outcome(attempt, "").reading)

    def _judged(self, reading: Score) -> str:
        return stopping.verdict(reading, not self.setup.likelihood.learned_names())

    def _step(self, attempt: Attempt, listener: Round | None = None) -> tuple[Place, Any]:
        """Returns the place and the totals of the listener."""
        at, damping = halves.forgotten(attempt.current), self.options.damping
        if self._goes_by_halves(attempt):
            between, earlier = self._first_half(attempt.current)
            start = between or at
            work: step.Step = halves.half_of(self.setup, start, 1)
        else:
            between, earlier, start = at, None, at
            work = step.begin(self.setup, self.options, at, attempt.pace.step, self._scalars(at))
        written, totals = self.runner.run(
            work.heard_by(listener) if listener else work, start.place
        )
        place, totals = start.place | {x: written[x] for x in work.writes}, add(earlier, totals)
        reading, new = step.score(self.summary, at, totals), self._concluded(start, work, totals)
        if not (between and new and step.finite((new.shared.blocks, totals.learned, totals.model))):
            new = None
        if new is None or not math.isfinite(reading.error_db + reading.cost):
            reading = Score(math.inf, cost=math.inf)

        best_db = attempt.best.reading.error_db if attempt.best else math.inf
        attempt.pace = damping.judge(attempt.pace, reading, attempt.errors)
        attempt.passes += 1
        if at.age == 0:  # the start's cost lacks the priors' terms, so it is no yardstick
            attempt.pace = attempt.pace.replace(recent=())
        if attempt.pace.accepted and new is not None:
            attempt.current, attempt.latest = self._annealed(new).replace(place=place), reading
            attempt.errors.append(reading.error_db)
            if reading.error_db < best_db or at.age <= 1:
                attempt.best = Scored(at, reading)
            attempt.anchor = at if damping.uses_cost else None
            if self.search:
                attempt.current = self.search.pruned(self._standing(attempt))
        elif attempt.best:
            attempt.current = attempt.anchor or attempt.best.iterate
            attempt.latest = attempt.best.reading
            search, age = attempt.search, attempt.current.age
            search.changed, search.pruned = min(search.changed, age), min(search.pruned, age)
        self.record(Event.STEP if attempt.pace.accepted else Event.REJECTED, work.step)
        return written, totals.heard

    def _goes_by_halves(self, attempt: Attempt) -> bool:
        """Only until the run first has to shorten its steps."""
        damping, pace = self.options.damping, attempt.pace
        allowed = self.runner.has_halves and self.options.strategy.is_bold(self.summary.count)
        return allowed and attempt.current.age > 0 and pace.step >= damping.begin().step

    def _first_half(self, at: Iterate) -> tuple[Iterate | None, step.StepSums]:
        """The iterate between the halves, unless it overflowed, and the sums of the first."""
        work = halves.half_of(self.setup, at, 0)
        place, totals = self.runner.run(work, at.place)
        new = self._concluded(at, work, totals) if "blocks" in work.writes else at
        return new and new.replace(place=place, age=at.age), halves.measured(totals)

    @property
    def informed(self) -> bool:
        """Whether this attempt started from a guess."""
        offer = self.setup.model.offered_start(self.setup, self.summary)
        return not self.run.attempts and (self.guess is not None or offer.informed)

    def _annealing(self, at: Iterate) -> bool:
        return (
            at.age < self.options.annealing
            and not self.informed
            and "var" in self.setup.likelihood.learned_names()
        )

    def _annealed(self, at: Iterate) -> Iterate:
        """Where many factorisations fit exactly, a small noise would freeze the first one met."""
        if not self._annealing(at):
            return at
        share = (
            tuning.HOT_NOISE
            * (tuning.COLD_NOISE / tuning.HOT_NOISE) ** (at.age / self.options.annealing) ** 3
        )
        var = max(at.likelihood.noise(), share * at.likelihood.signal_power(self.summary.scale))
        return at.replace(likelihood=at.likelihood.replace(var=var))

    def _scalars(self, at: Iterate) -> tuple[float, float] | None:
        """Scalar variances of z are means over all shards, so they take a reading of their own."""
        if not self.options.scalar_variance:
            return None
        _, totals = self.executor(Event.VARIANCE)(step.forward(self.setup, at), at.place)
        count = self.summary.count
        return float(totals.linear_var) / count, float(totals.cross) / count

    def _concluded(self, at: Iterate, work: step.Step, totals: step.StepSums) -> Iterate | None:
        """None if an overflow has made a matrix singular."""
        bold = self.options.strategy.is_bold(self.summary.count)
        try:
            with np.errstate(all="ignore"):
                return step.conclude(self.setup, self.summary, at, work, totals, bold)
        except np.linalg.LinAlgError:
            return None

    def _ending(self, attempt: Attempt) -> str:
        if attempt.pace.given_up:
            return (
                Status.CONVERGED
                if attempt.outcome("").reading.error_db < tuning.SOLVED_DB
                else Status.DIVERGED
            )
        if self._annealing(attempt.current):
            return ""
        status = self._verdict(attempt)
        limit = self.options.attempt_passes
        overdue = status == Status.POOR and limit is not None and attempt.passes >= limit
        spare = self.run.attempts < self.options.restarts
        return status if (overdue and spare) or stopping.settled(attempt, self.options) else ""

    def _searches(self, attempt: Attempt, ending: bool) -> bool:
        if not self.search or not attempt.errors or stopping.exact(attempt.latest, self.options):
            return False
        return self.search.is_due(self._standing(attempt), ending)

    def _standing(self, attempt: Attempt) -> Standing:
        figures = attempt.latest.error_db, attempt.latest.believed_db, self.summary.count
        return Standing(attempt.current, attempt.search, attempt.errors, *figures)
