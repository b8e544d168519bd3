"""What a pass finds out, what it was for, and how a run ends. The strings are public."""

from dataclasses import dataclass
from enum import StrEnum

from ..parts import Part


class Status(StrEnum):
    CONVERGED = "converged"
    NOISY = "noisy"
    POOR = "poor"
    MAX_PASSES = "max_passes"
    DIVERGED = "diverged"
    STOPPED = "stopped"


class Doubt(StrEnum):
    """What speaks against an answer. `results/verdict.py` has the words for each."""

    UNSEEN = "unseen"
    STILL = "still"
    SPLIT = "split"
    UNLIKE = "unlike"
    UNASSESSED = "unassessed"


class MethodName(StrEnum):
    PASSING = "passing"
    SPLITTING = "splitting"
    """It finds out for itself whether the frames are images."""
    IMAGES = "images"
    ENTRIES = "entries"
    ASSESSMENT = "assessment"
    ROWWISE = "rowwise"
    """For tables. It finds out for itself whether message passing entry by entry will do."""


class Event(StrEnum):
    START = "start"
    STEP = "step"
    REJECTED = "rejected"
    VARIANCE = "variance"
    RANK = "rank"
    ANSWER = "answer"
    ASSESS = "assess"


@dataclass(frozen=True)
class Score(Part, tag="part.Reading"):
    """What a pass found out about the iterate that it started from."""

    error_db: float
    believed_db: float = 0.0  # the error of z by the posterior's own account
    change: float = 1.0  # of s, as relative power
    cost: float = 0.0
