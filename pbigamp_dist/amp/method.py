"""What the loop asks of a method, and what it lends to each."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from ..arrays import Totals
from .rounds import Place, Round, Runner
from .starting import Guess
from .state import Attempt, Options, Progress, Run, Scored, Setup, Summary

# An error this small is the solution, so there is no need to look for a better one.
SOLVED_DB = -60.0


@dataclass
class Method(ABC):
    setup: Setup
    summary: Summary
    options: Options
    runner: Runner
    run: Run
    guess: Guess | None

    @abstractmethod
    def begin(self, name: str) -> Attempt: ...

    @abstractmethod
    def advance(self, attempt: Attempt) -> bool:
        """Take the next indivisible action. False if the passes left do not allow it."""

    @abstractmethod
    def ending(self, attempt: Attempt) -> str:
        """The attempt's status if it is over."""

    @abstractmethod
    def outcome(self, attempt: Attempt, status: str) -> Scored:
        """Its answer so far, as beliefs about the model's unknowns. It takes no pass."""

    @abstractmethod
    def rank(self, attempt: Attempt) -> int | None: ...

    @property
    def budget(self) -> int:
        return self.options.max_passes - len(self.run.history)

    def executor(self, event: str) -> Callable[[Round, Place], tuple[Place, Totals]]:
        def execute(work: Round, place: Place) -> tuple[Place, Totals]:
            result = self.runner.run(work, place)
            if work.sweeps:
                self.record(event, 0.0)
            return result

        return execute

    def record(self, event: str, step_size: float) -> None:
        run, attempt = self.run, self.run.attempt
        error = attempt.latest.error_db if attempt else 0.0
        components = self.rank(attempt) if attempt else None
        count = len(run.history) + 1
        run.history.append(
            Progress(
                count, str(event), run.attempts, error, step_size, components, **self.runner.seconds
            )
        )
