"""Where an attempt of splitting stands, beside its iterate."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import map_leaves
from ...models.base import Shared
from ...models.iterate import Iterate
from ...parts import Part
from ...tuning import Cooling
from ..outcomes import MethodName, Score
from ..state import Attempt
from . import still
from .outputs import HeldOut
from .schedule import Temperature
from .structures import Structure
from .survey import Findings


class Stage(StrEnum):
    COVERAGE = "coverage"
    SURVEY = "survey"
    OVERLAP = "overlap"
    STILL = "still"
    ANNEAL = "anneal"
    REFINE = "refine"
    CLOSE = "close"
    DONE = "done"


@dataclass
class Course(Part, tag="splitting.Course"):
    stage: str
    refines: bool
    """Whether images get the costly denoiser."""
    images: bool = False
    steps: int = 0
    """In this stage."""
    survey: Findings = field(default_factory=Findings)
    unseen: float = 0.0
    """The share of X in frames and pixels that nothing measures."""
    overlap: float = 1.0
    fit: still.StillFit | None = None
    warm: bool = False
    rival: float | None = None
    """While a closer fit is on trial, the cost that it must beat."""
    alarm: float = -math.inf
    """The cost at which noise seemed to show."""
    tried: bool = False
    held: int = 0
    telling: float = 1.0
    """How many held-out rows the error rests on. For normal errors it is a third of them."""
    zero_cost: float | None = None
    """What the answer zero would score on the held-out rows."""
    setbacks: int = 0
    unrefined: Score | None = None
    """That of `Attempt.anchor`, the estimate from before the costly denoiser."""
    moving: bool = True
    """Whether patches are grouped on the frames, however low their rank seems to be."""
    missed: Any = None
    """How far an assessment's solve ended from its scene."""

    @property
    def zero_error(self) -> float:
        """The error, for each entry of X, that the answer zero would have on all rows."""
        found = self.survey
        return float(found.power / found.weighted_norms) if found.power and found.norms else 1.0

    def count(self, held: HeldOut, error: float) -> None:
        """Note how much the held-out rows of a step can tell. `error` is the one before it."""
        self.held = held.count
        self.telling = (held.misfit / error) ** 2 / held.fourth if held.fourth else held.count / 3
        if held.power:
            self.zero_cost = 10 * math.log10(held.power / held.norms)

    def beats(self, earlier: Score, later: Score, bonus_db: float = 0.0) -> bool:
        """A later estimate stands unless the held-out rows speak clearly against it."""
        return earlier.cost - bonus_db < later.cost - max(
            tuning.SLIGHT_DB, tuning.CHANCE_DB / self.telling**0.5
        )


def cooling_of(attempt: Attempt) -> Cooling:
    if not attempt.course.images:
        return tuning.ENTRIES
    if attempt.course.stage == Stage.REFINE:
        return tuning.PATCHES
    brief = attempt.course.refines or attempt.method == MethodName.ASSESSMENT
    return tuning.BEFORE_PATCHES if brief else tuning.IMAGES


def notes_of(at: Iterate) -> tuple[Structure, Temperature]:
    return at.shared.notes["structure"], at.shared.notes["temperature"]


def noted(at: Iterate, structure: Structure, temperature: Temperature) -> Iterate:
    return at.replace(shared=Shared({}, {}, {"structure": structure, "temperature": temperature}))


def tempered(at: Iterate, **changes: Any) -> Iterate:
    structure, temperature = notes_of(at)
    return noted(at, structure, temperature.replace(**changes))


def reheated(at: Iterate, temperature: Temperature, cooling: Cooling) -> Iterate:
    return noted(at, at.shared.notes["structure"], temperature.reheated(cooling))


def rounded(totals: Any) -> Any:
    """To 24 bits, so that the order of adding leaves no trace for a denoiser to magnify."""

    def shortened(x: Any) -> Any:
        if np.iscomplexobj(x):
            return shortened(x.real) + 1j * shortened(x.imag)
        if x is None or isinstance(x, int):
            return x
        fraction, exponent = np.frexp(x)
        return np.ldexp(np.float32(fraction).astype(float), exponent)

    return map_leaves(shortened, totals)
