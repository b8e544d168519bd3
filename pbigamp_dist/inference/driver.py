"""The loop: start, step, judge, adapt the rank, stop or start again."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Totals
from ..models.factors import Factors
from . import rank, step, stopping
from .rounds import Place, Round, Runner
from .starting import Guess, Starter
from .state import Attempt, Iterate, Options, Progress, Reading, Run, Scored, Setup, Summary

# An error this small is the solution, so there is no need to look for a better one.
SOLVED_DB = -60.0
# Two attempts whose errors are this close have found the same answer.
SAME_DB = 0.5
# Annealing takes the noise from the first share of y's power to the second, slowly at first.
HOT, COLD = 0.15, 0.001


@dataclass
class Driver:
    setup: Setup
    summary: Summary
    options: Options
    runner: Runner
    run: Run
    guess: Guess | None = None

    @property
    def budget(self) -> int:
        return self.options.max_passes - len(self.run.history)

    def proceed(self, keep_going: Callable[[], bool] = lambda: True) -> Scored:
        """Advance until done. `keep_going` is asked whenever `run` is fit for a checkpoint."""
        stopped = False
        while not self.run.done and not stopped and self.advance():
            stopped = not keep_going()
        return self.outcome("stopped" if stopped else "max_passes")

    def advance(self) -> bool:
        """Take the next indivisible action. False if the passes left do not allow it."""
        attempt = self.run.attempt
        if attempt is None:
            if self.budget < 1 and self.run.champion:
                return False
            self._start()
        elif not (status := self._ending(attempt)) and not self._searches(attempt, False):
            if self.budget < 1 + self.options.scalar_variance:
                return False
            self._step(attempt)
        elif not attempt.pace.given_up and self._searches(attempt, bool(status)):
            assert isinstance(self.setup.model, Factors)
            if self.budget < rank.search_passes(self.setup.model):
                return False
            key = self.options.seed, self.run.attempts, attempt.current.age
            rank.grow(self.setup, attempt, self._executor("rank"), key)
        else:
            self.end(attempt.outcome(status))
        self.runner.keep(self.run.places())
        return True

    def _start(self) -> None:
        starter = Starter(self.setup, self.summary, self.options, self.run, self._executor("start"))
        self.run.attempt = Attempt(
            starter.start(self.guess, self.budget), self.options.damping.begin()
        )

    def _step(self, attempt: Attempt) -> None:
        at, damping = attempt.current, self.options.damping
        work = step.begin(self.setup, self.options, at, attempt.pace.step, self._scalars(at))
        place, totals = self.runner.run(work, at.place)
        reading, new = step.read(self.summary, at, totals), self._concluded(at, work, totals)
        if new is None or not math.isfinite(reading.error_db + reading.cost):
            reading = Reading(math.inf, cost=math.inf)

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
            if rank.is_learned(self.setup):
                rank.prune(self.setup, attempt)
        elif attempt.best:
            attempt.current = attempt.anchor or attempt.best.iterate
            attempt.latest = attempt.best.reading
            search, age = attempt.search, attempt.current.age
            search.changed, search.pruned = min(search.changed, age), min(search.pruned, age)
        self._record("step" if attempt.pace.accepted else "rejected", work.step)

    @property
    def _informed(self) -> bool:
        """Whether this attempt started from a guess."""
        return not self.run.attempts and bool(self.guess or self.setup.guess)

    def _annealing(self, at: Iterate) -> bool:
        return (
            at.age < self.options.annealing
            and not self._informed
            and "var" in self.setup.likelihood.left_out()
        )

    def _annealed(self, at: Iterate) -> Iterate:
        """Where many factorisations fit exactly, a small noise would freeze the first one met."""
        if not self._annealing(at):
            return at
        share = HOT * (COLD / HOT) ** (at.age / self.options.annealing) ** 3
        var = max(at.likelihood.noise(), share * at.likelihood.signal_power(self.summary.scale))
        return at.replace(likelihood=at.likelihood.replace(var=var))

    def _scalars(self, at: Iterate) -> tuple[float, float] | None:
        """Scalar variances of z are means over all shards, so they take a reading of their own."""
        if not self.options.scalar_variance:
            return None
        _, totals = self._executor("variance")(step.forward(self.setup, at), at.place)
        return float(totals["spread"]) / self.summary.count, float(
            totals["cross"]
        ) / self.summary.count

    def _concluded(self, at: Iterate, work: step.Step, totals: Totals) -> Iterate | None:
        """None if anything overflowed."""
        try:
            with np.errstate(all="ignore"):
                new = step.conclude(self.setup, self.summary, at, work, totals)
        except np.linalg.LinAlgError:
            return None
        return new if step.finite((new.shared.blocks, totals["learned"], totals["model"])) else None

    def _ending(self, attempt: Attempt) -> str:
        """The attempt's status if it is over."""
        if attempt.pace.given_up:
            return "converged" if attempt.outcome("").reading.error_db < SOLVED_DB else "diverged"
        if self._annealing(attempt.current):
            return ""
        status = stopping.verdict(attempt.outcome("").reading, not self.setup.likelihood.left_out())
        limit = self.options.attempt_passes
        overdue = status == "poor" and limit is not None and attempt.passes >= limit
        spare = self.run.attempts < self.options.restarts
        return status if (overdue and spare) or stopping.settled(attempt, self.options) else ""

    def _searches(self, attempt: Attempt, ending: bool) -> bool:
        if not rank.is_learned(self.setup) or not attempt.errors:
            return False
        return not stopping.exact(attempt.latest, self.options) and rank.search_is_due(
            self.setup, attempt, ending
        )

    def end(self, outcome: Scored) -> None:
        """Keep the better of this and earlier attempts, and decide whether to try again."""
        run, error = self.run, outcome.reading.error_db
        rival = run.champion.reading.error_db if run.champion else math.inf
        good = outcome.status in stopping.CONVERGED
        solved = good and (error < SOLVED_DB or stopping.exact(outcome.reading, self.options))
        informed = rank.is_learned(self.setup) or self._informed
        confirmed = good and (abs(error - rival) < SAME_DB or informed)
        if run.champion is None or error < rival or (confirmed and error < rival + SAME_DB):
            run.champion = outcome.replace(iterate=_blocks_only(outcome.iterate))
        run.attempt, run.attempts = None, run.attempts + 1
        run.done = solved or confirmed or run.attempts > self.options.restarts

    def outcome(self, cut_short: str) -> Scored:
        found = [self.run.champion, self.run.attempt and self.run.attempt.outcome(cut_short)]
        return min((x for x in found if x), key=lambda x: x.reading.error_db)

    def _executor(self, event: str) -> Callable[[Round, Place], tuple[Place, Totals]]:
        def execute(work: Round, place: Place) -> tuple[Place, Totals]:
            result = self.runner.run(work, place)
            if work.sweeps:
                self._record(event, 0.0)
            return result

        return execute

    def _record(self, event: str, step_size: float) -> None:
        run, attempt = self.run, self.run.attempt
        error = attempt.latest.error_db if attempt else 0.0
        components = rank.of(self.setup, attempt.current) if attempt else None
        count = len(run.history) + 1
        run.history.append(
            Progress(
                count, event, run.attempts, error, step_size, components, **self.runner.seconds
            )
        )


def _blocks_only(at: Iterate) -> Iterate:
    return at.replace(place={"blocks": at.place["blocks"]})
