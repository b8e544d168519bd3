"""The policy between attempts: whose answer is kept, and which method comes next."""

import math
from dataclasses import dataclass

from .. import tuning
from . import stopping
from .outcomes import MethodName, Status
from .passing import Passing
from .state import Options, Run, Scored


@dataclass(frozen=True)
class Referee:
    options: Options
    run: Run
    _passing: Passing

    def decide(self, outcome: Scored, method: str) -> bool:
        """Set what comes after an attempt that has ended. True if its answer is the best yet."""
        run, strategy, error = self.run, self.options.strategy, outcome.reading.error_db
        good = outcome.status in stopping.CONVERGED
        if method in (strategy.only, MethodName.ASSESSMENT):
            run.upcoming = MethodName.PASSING
            wins = done = True
        elif method == MethodName.PASSING:
            sure = error < tuning.SOLVED_DB and not strategy.doubts_passing
            solved = good and (sure or stopping.exact(outcome.reading, self.options))
            rival = run.best_attempt.reading.error_db if run.best_attempt else math.inf
            informed = self._passing.search is not None or self._passing.informed
            confirmed = good and (abs(error - rival) < tuning.SAME_DB or informed)
            wins = error < rival or (confirmed and error < rival + tuning.SAME_DB)
            done = solved or confirmed or run.attempts >= self.options.restarts
            run.upcoming = method if solved else self._after_passing(outcome, done)
        else:
            wins, done = self._splitting_wins(outcome, strategy.lead_db), True
            run.methods += (method,)
            run.upcoming = MethodName.PASSING if good else self._after_splitting()
        run.done = done and run.upcoming == MethodName.PASSING
        return wins or run.best_attempt is None

    def consider_assessment(self) -> None:
        """One follows if the best answer's error against X may be far from its `error_db`."""
        answer, strategy = self.run.best_attempt, self.options.strategy
        if answer is None or not strategy.splits or self.options.assess is False:
            return
        found, images = strategy.diagnosis, answer.iterate.shared.notes.get("images")
        differs = not strategy.sees_evenly or (images and found.mean)
        # A right model that predicts rows exactly has found all that they can tell.
        exact = answer.reading.error_db < tuning.SOLVED_DB and not (images or found.same_patterns)
        good = answer.status in stopping.CONVERGED or found.same_patterns
        if self.options.assess or (differs and good and not exact):
            self.run.upcoming, self.run.done = MethodName.ASSESSMENT, False

    def prefers(self, latest: Scored) -> bool:
        """Whether the attempt that was cut short has a better answer than those that ended."""
        attempt, rival = self.run.attempt, self.run.best_attempt
        if attempt is None or rival is None or attempt.method == MethodName.ASSESSMENT:
            return True
        if attempt.method == MethodName.PASSING:
            return latest.reading.error_db < rival.reading.error_db
        return attempt.best is not None and self._splitting_wins(latest, 0.0)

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
        if not self.options.strategy.trusts_passing and rival.reading.error_db > tuning.SOLVED_DB:
            return outcome.status != Status.DIVERGED
        return outcome.reading.believed_db < rival.reading.error_db + lead_db
