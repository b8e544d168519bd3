"""What the loop asks of a method, and what it lends to each."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from ..models.iterate import Setup, Summary
from ..models.offers import Guess
from ..rounds import Execute, Place, Round, Runner
from .state import Attempt, Options, Progress, Run, Scored


@dataclass
class Method(ABC):
    setup: Setup
    summary: Summary
    options: Options
    runner: Runner
    run: Run
    guess: Guess | None

    answer_slots: ClassVar[tuple[str, ...]] = ("blocks",)
    """Those of an outcome that outlive its attempt."""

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

    def executor(self, event: str) -> Execute:
        def execute(work: Round, place: Place) -> tuple[Place, Any]:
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
