"""The loop: begin an attempt, advance it to its end, keep the best answer, and go on or stop."""

from collections.abc import Callable
from dataclasses import dataclass

from ..models.iterate import Setup, Summary
from ..models.offers import Guess
from ..rounds import Runner
from .appraisal import appraised
from .method import Method
from .outcomes import Doubt, MethodName, Status
from .passing import Passing
from .referee import Referee
from .rowwise import Rowwise
from .splitting.assessment import Assessment
from .splitting.method import Splitting
from .state import Options, Run, Scored

METHODS: dict[str, type[Method]] = {
    MethodName.PASSING: Passing,
    MethodName.SPLITTING: Splitting,
    MethodName.IMAGES: Splitting,
    MethodName.ENTRIES: Splitting,
    MethodName.ASSESSMENT: Assessment,
    MethodName.ROWWISE: Rowwise,
}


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
        self._methods = {name: kind(*lent) for name, kind in METHODS.items()}
        self._referee = Referee(self.options, self.run, Passing(*lent))

    @property
    def budget(self) -> int:
        return self.options.max_passes - len(self.run.history)

    def proceed(self, keep_going: Callable[[], bool] = lambda: True) -> Scored:
        """Advance until done. `keep_going` is asked whenever `run` is fit for a checkpoint."""
        stopped = False
        while not self.run.done and not stopped and self.advance():
            stopped = not keep_going()
        return self.outcome(Status.STOPPED if stopped else Status.MAX_PASSES)

    def finished(self, outcome: Scored) -> Scored:
        """As the user gets it. A checkpoint keeps the outcome as it was."""
        if self.options.strategy.splits:
            outcome = appraised(self.setup, self.options, self.runner, outcome)
        return outcome.replace(iterate=self.setup.model.finished(outcome.iterate, self.runner.run))

    def advance(self) -> bool:
        """Take the next indivisible action. False if the passes left do not allow it."""
        run, attempt = self.run, self.run.attempt
        if attempt is None:
            if self.budget < 1 and run.best_attempt:
                return False
            name = run.upcoming if run.attempts else self.options.strategy.first
            run.attempt = self._methods[name].begin(name)
        elif status := (method := self._methods[attempt.method]).ending(attempt):
            self.end(method.outcome(attempt, status), attempt.method)
        elif not method.advance(attempt):
            return False
        self.runner.keep(run.places())
        return True

    def end(self, outcome: Scored, method: str = MethodName.PASSING) -> None:
        if self._referee.decide(outcome, method):
            at = outcome.iterate
            slots = self._methods[method].answer_slots
            kept = {slot: at.place[slot] for slot in slots if slot in at.place}
            self.run.best_attempt = outcome.replace(iterate=at.replace(place=kept))
        self.run.attempt, self.run.attempts = None, self.run.attempts + 1
        if self.run.done and method != MethodName.ASSESSMENT:
            self._referee.consider_assessment()

    def outcome(self, cut_short: str) -> Scored:
        attempt, best = self.run.attempt, self.run.best_attempt
        if attempt is not None:
            latest = self._methods[attempt.method].outcome(attempt, cut_short)
            if self._referee.prefers(latest):
                return latest
        assert best is not None
        if self.run.upcoming == MethodName.ASSESSMENT:
            return best.doubting(Doubt.UNASSESSED)
        waiting = self.run.upcoming != MethodName.PASSING
        return best.replace(status=cut_short) if waiting else best
