"""Policies for the step size, the paper's damping factor beta."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from .. import tuning
from ..errors import InputError
from ..parts import Part, checked
from .outcomes import Score

OVERFLOW_DB = 300.0


@dataclass(frozen=True)
class DampingState(Part, tag="part.Pace"):
    """A policy's state, with its judgement of the latest iterate."""

    step: float
    accepted: bool = True
    given_up: bool = False
    recent: tuple[float, ...] = ()
    ceiling: float = 1.0


class Damping(Part, ABC):
    uses_cost: ClassVar[bool] = False
    """If so, a rejected step is taken again from the last accepted iterate; if not, from the best.
    """

    @abstractmethod
    def begin(self) -> DampingState: ...

    @abstractmethod
    def judge(self, pace: DampingState, reading: Score, errors: list[float]) -> DampingState:
        """`errors` are those of the steps accepted so far. An overflow reads as infinite."""

    def _check_steps(self, *names: str) -> None:
        for name in names:
            checked(getattr(self, name), f"{type(self).__name__}'s {name}", "above 0 and at most 1")


@dataclass(frozen=True)
class Fixed(Damping, tag="damping.Fixed"):
    """Always take the same step. A run that overflows ends as diverged.

    ::

        new = step * proposed + (1 - step) * old

    Parameters
    ----------
    step : float, default 0.5
        The share of each update that is taken, above 0 and at most 1.

    Examples
    --------
    >>> pb.damping.Fixed(0.3).step
    0.3
    """

    step: float = 0.5

    def __post_init__(self) -> None:
        self._check_steps("step")

    def begin(self) -> DampingState:
        return DampingState(self.step)

    def judge(self, pace: DampingState, reading: Score, errors: list[float]) -> DampingState:
        fine = reading.error_db < OVERFLOW_DB
        return DampingState(self.step, accepted=fine, given_up=not fine)


@dataclass(frozen=True)
class Adaptive(Damping, tag="damping.Adaptive"):
    """The paper's rule for the step, with the defaults of its authors' program.

    A step is rejected if its cost exceeds that of each of the last `window` accepted steps.

    Parameters
    ----------
    window : int, default 2
        How many accepted steps the cost is compared with.
    increase : float, default 1.1
        The step is multiplied by this after a success.
    decrease : float, default 0.5
        The step is multiplied by this after a rejection.
    first : float, default 0.05
        The first step.
    least : float, default 0.05
        The shortest step. At this length, any step with a finite cost is accepted.
    most : float, default 0.5
        The longest step.
    give_up : float, default 0.001
        Overflows shorten the step below `least`. The run ends as diverged when it falls to this.

    Examples
    --------
    >>> pb.damping.Adaptive(most=0.3).most
    0.3
    """

    window: int = 2
    increase: float = 1.1
    decrease: float = 0.5
    first: float = 0.05
    least: float = 0.05
    most: float = 0.5
    give_up: float = 0.001

    uses_cost = True

    def __post_init__(self) -> None:
        self._check_steps("first", "least", "most")
        checked(self.decrease, "Adaptive's decrease", "above 0 and below 1")
        checked(self.give_up, "Adaptive's give_up", "zero or more")
        if self.window < 1 or not self.increase >= 1 or self.least > self.most:
            raise InputError("Adaptive needs window >= 1, increase >= 1 and least <= most.")

    def begin(self) -> DampingState:
        return DampingState(min(max(self.first, self.least), self.most))

    def judge(self, pace: DampingState, reading: Score, errors: list[float]) -> DampingState:
        finite = reading.cost < float("inf")
        if (
            finite and not pace.accepted
        ):  # this pass took the step again, and the next one judges it
            return DampingState(pace.step, recent=pace.recent)
        if finite and (
            pace.step <= self.least or not pace.recent or reading.cost <= max(pace.recent)
        ):
            recent = (*pace.recent, reading.cost)[-self.window :]
            return DampingState(
                min(max(pace.step * self.increase, self.least), self.most), recent=recent
            )
        step = max(pace.step * self.decrease, self.least if finite else 0)
        return DampingState(step, False, step <= max(self.give_up, 1e-6), pace.recent)


@dataclass(frozen=True)
class Guarded(Damping, tag="damping.Guarded"):
    """Take long steps, and shorten them when the error on fresh measurements rises.

    This is the default. The step also shrinks if the error stands still while the estimate keeps
    moving, because the run is then oscillating.

    Parameters
    ----------
    most : float, default 0.95
        The first and longest step.
    tolerance_db : float, default 6
        If the error rises this far above its best, the run goes back there and halves its step.
    patience : int, default 5
        For how many steps an error, or an oscillation, must last before it counts.
    give_up : float, default 0.02
        The run ends as diverged when the step falls below this.
    roams : bool, default False
        Whether the run may wander until it has found something, as one from a random start must.

    Examples
    --------
    >>> pb.damping.Guarded(most=0.5).most
    0.5
    """

    most: float = 0.95
    tolerance_db: float = 6.0
    patience: int = 5
    give_up: float = 0.02
    roams: bool = False

    def __post_init__(self) -> None:
        self._check_steps("most", "give_up")
        checked(self.tolerance_db, "Guarded's tolerance_db", "positive")
        checked(self.patience, "Guarded's patience", "positive")

    def begin(self) -> DampingState:
        return DampingState(self.most, ceiling=self.most)

    def judge(self, pace: DampingState, reading: Score, errors: list[float]) -> DampingState:
        # A damped run swings, so a level counts only once it has been held for some steps.
        windows = zip(*(errors[n:] for n in range(self.patience)))
        held = min(map(max, windows), default=max([0.0, *errors[:1]]))
        roaming = self.roams and held > tuning.SEARCHING_DB
        if held > tuning.SEARCHING_DB:
            held = max([0.0, *errors[:1]])
        if not reading.error_db <= held + self.tolerance_db * (3 if roaming else 1):
            step = pace.step / 2
            return DampingState(step, False, step < self.give_up, ceiling=1.4 * step)
        if reading.error_db < min(errors, default=OVERFLOW_DB) - 0.05:
            return DampingState(min(1.05 * pace.step, pace.ceiling), ceiling=pace.ceiling)
        recent = (*pace.recent, reading.change)[-self.patience :]
        # An iterate that creeps towards a fixed point changes s by far less than a tenth.
        restless = (
            len(recent) == self.patience and min(recent) > 0.01 and recent[-1] > 0.5 * recent[0]
        )
        if restless and not roaming and pace.step > self.most / 4:
            return DampingState(0.7 * pace.step, ceiling=0.8 * pace.step)
        return DampingState(pace.step, recent=recent, ceiling=pace.ceiling)
