"""Everything that the driver knows. A checkpoint is a `Run`, and the slots that it names."""

from dataclasses import dataclass, field
from typing import Any

from ..models.iterate import Iterate
from ..models.offers import Search
from ..parts import Part
from ..rounds import Place
from .damping import Damping, DampingState
from .outcomes import Doubt, MethodName, Score, Status
from .strategy import Strategy


@dataclass(frozen=True)
class Options(Part):
    max_passes: int
    tol: float
    damping: Damping
    seed: int = 0
    scalar_variance: bool = False
    restarts: int = 0
    attempt_passes: int | None = None
    """An attempt that is still poor after so many passes makes way for the next."""
    annealing: int = 0
    """A learned noise variance is held up for so many steps after a random start."""
    as_published: bool = False
    """Use the safeguards of the authors' program in place of ours, to reproduce its iterates."""
    damping_given: bool = False
    """A checkpoint notes that its damping was the default, so that the default may change."""
    strategy: Strategy = Strategy()
    assess: bool | None = None
    """Whether to estimate the error against X by a second solve. None leaves it to the referee."""


@dataclass(frozen=True)
class Scored(Part, tag="part.Scored"):
    iterate: Iterate
    reading: Score
    status: str = ""
    estimate_error_db: float | None = None
    doubts: tuple[str, ...] = ()

    def doubting(self, doubt: Doubt, poor: bool = False) -> "Scored":
        status = Status.POOR if poor else self.status
        return self.replace(doubts=(*self.doubts, str(doubt)), status=status)


@dataclass(frozen=True)
class Progress(Part, tag="part.Progress"):
    """One pass. `event` is one of the strings of `Event`."""

    passes: int
    event: str
    attempt: int
    error_db: float
    step: float
    rank: int | None
    seconds: float
    reading: float
    computing: float
    waiting: float


@dataclass
class Attempt(Part, tag="part.Attempt"):
    current: Iterate
    pace: DampingState
    best: Scored | None = None
    anchor: Iterate | None = None
    """Where a rejected step is taken again from."""
    latest: Score = Score(0.0)
    errors: list[float] = field(default_factory=list)
    passes: int = 0
    search: Search = field(default_factory=Search)
    method: str = MethodName.PASSING
    course: Any = None
    """Whatever else the method keeps."""

    def outcome(self, status: str) -> Scored:
        """The newest iterate, which no pass has scored yet, unless the run had lost its way."""
        lost = self.best is not None and not self.latest.error_db <= self.best.reading.error_db + 1
        chosen = self.best if self.best is not None and lost else Scored(self.current, self.latest)
        return chosen.replace(status=status)


@dataclass
class Run(Part, tag="part.Run", stored_as={"best_attempt": "champion"}):
    attempt: Attempt | None = None
    attempts: int = 0
    """How many have ended."""
    best_attempt: Scored | None = None
    done: bool = False
    energy: float | None = None
    """The size of the unknowns that explains y's power, once surveyed."""
    history: list[Progress] = field(default_factory=list)
    methods: tuple[str, ...] = ()
    """Those of the attempts that have ended, apart from message passing."""
    upcoming: str = MethodName.PASSING

    def places(self) -> list[Place]:
        iterates = [self.best_attempt and self.best_attempt.iterate]
        if attempt := self.attempt:
            iterates += [attempt.current, attempt.anchor, attempt.best and attempt.best.iterate]
        return [iterate.place for iterate in iterates if iterate]
