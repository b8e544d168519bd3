"""The loop: begin an attempt, advance it to its end, keep the best answer, and go on or stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from . import rank, stopping
from .method import SOLVED_DB, Method
from .outcomes import Status
from .passing import Passing
from .rounds import Runner
from .splitting.method import Splitting
from .starting import Guess
from .state import Iterate, Options, Run, Scored, Setup, Summary
from .strategy import MethodName

# Two attempts whose errors are this close have found the same answer.
SAME_DB = 0.5


@dataclass
class Driver:
    setup: Setup
    summary: Summary
    options: Options
    runner: Runner
    run: Run
    guess: Guess | None = None

    def __post_init__(self) -> None:
        lent = self.setup, self.summary, self.options, self.runner, self.run, self.guess
        self._passing, self._splitting = Passing(*lent), Splitting(*lent)

    def _method(self, name: str) -> Method:
        return self._passing if name == MethodName.PASSING else self._splitting

    @property
    def budget(self) -> int:
        return self._passing.budget

    def proceed(self, keep_going: Callable[[], bool] = lambda: True) -> Scored:
        """Advance until done. `keep_going` is asked whenever `run` is fit for a checkpoint."""
        stopped = False
        while not self.run.done and not stopped and self.advance():
            stopped = not keep_going()
        return self.outcome(Status.STOPPED if stopped else Status.MAX_PASSES)

    def advance(self) -> bool:
        """Take the next indivisible action. False if the passes left do not allow it."""
        run, attempt = self.run, self.run.attempt
        if attempt is None:
            if self.budget < 1 and run.best_attempt:
                return False
            name = run.upcoming if run.attempts else self.options.strategy.first
            run.attempt = self._method(name).begin(name)
        elif status := (method := self._method(attempt.method)).ending(attempt):
            self.end(method.outcome(attempt, status), attempt.method)
        elif not method.advance(attempt):
            return False
        self.runner.keep(run.places())
        return True

    def end(self, outcome: Scored, method: str = MethodName.PASSING) -> None:
        """Keep the better of this and earlier attempts, and decide whether to try again."""
        run, error = self.run, outcome.reading.error_db
        good = outcome.status in stopping.CONVERGED
        sure = error < SOLVED_DB and not self.options.strategy.doubts_passing
        solved = good and (sure or stopping.exact(outcome.reading, self.options))
        if method == MethodName.PASSING:
            rival = run.best_attempt.reading.error_db if run.best_attempt else math.inf
            informed = rank.is_learned(self.setup) or self._passing.informed
            confirmed = good and (abs(error - rival) < SAME_DB or informed)
            wins = error < rival or (confirmed and error < rival + SAME_DB)
            done = solved or confirmed or run.attempts >= self.options.restarts
            run.upcoming = method if solved else self._after_passing(outcome, done)
        else:
            wins, done = self._splitting_wins(outcome, self.options.strategy.lead_db), True
            run.methods += (method,)
            run.upcoming = MethodName.PASSING if good else self._after_splitting()
        if run.best_attempt is None or wins:
            run.best_attempt = outcome.replace(iterate=_blocks_only(outcome.iterate))
        run.attempt, run.attempts = None, run.attempts + 1
        run.done = done and run.upcoming == MethodName.PASSING

    def _after_passing(self, outcome: Scored, done: bool) -> MethodName:
        strategy = self.options.strategy
        if not strategy.splits:
            return MethodName.PASSING
        if outcome.status == Status.DIVERGED:
            return MethodName.SPLITTING
        if self._passing.shows_images(outcome.iterate):
            return MethodName.IMAGES
        poor = outcome.status not in stopping.CONVERGED
        doubted = strategy.doubts_passing and strategy.usual_priors
        retries = done and (doubted or (poor and not strategy.trusts_passing))
        return MethodName.SPLITTING if retries else MethodName.PASSING

    def _after_splitting(self) -> MethodName:
        """A poor answer may come of taking the frames for images, or of not doing so."""
        strategy = self.options.strategy
        untried = {MethodName.IMAGES, MethodName.ENTRIES} - set(self.run.methods)
        after_passing = self.run.attempts >= len(self.run.methods)
        settled = after_passing and strategy.trusts_passing and self.run.best_attempt is not None
        if not untried or settled or strategy.denoisers or not strategy.may_be_images:
            return MethodName.PASSING
        return untried.pop()

    def _splitting_wins(self, outcome: Scored, lead_db: float) -> bool:
        """Splitting's `believed_db` is on the scale of message passing's `error_db`."""
        rival = self.run.best_attempt
        if rival is None or rival.status == Status.DIVERGED:
            return True
        if "splitting" in rival.iterate.shared.notes:
            return outcome.reading.cost < rival.reading.cost
        if not self.options.strategy.trusts_passing and rival.reading.error_db > SOLVED_DB:
            return outcome.status != Status.DIVERGED
        return outcome.reading.believed_db < rival.reading.error_db + lead_db

    def outcome(self, cut_short: str) -> Scored:
        attempt, best_attempt = self.run.attempt, self.run.best_attempt
        if attempt is None:
            assert best_attempt is not None
            waiting = self.run.upcoming != MethodName.PASSING
            return best_attempt.replace(status=cut_short) if waiting else best_attempt
        latest = self._method(attempt.method).outcome(attempt, cut_short)
        if best_attempt is None:
            return latest
        if attempt.method == MethodName.PASSING:
            return min(best_attempt, latest, key=lambda x: x.reading.error_db)
        wins = attempt.best is not None and self._splitting_wins(latest, 0.0)
        return latest if wins else best_attempt.replace(status=cut_short)


def _blocks_only(at: Iterate) -> Iterate:
    return at.replace(place={"blocks": at.place["blocks"]})
