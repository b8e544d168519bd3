"""The verdict in words: why a status was given, and what would help."""

from typing import NamedTuple

from .. import tuning
from ..amp.outcomes import Doubt, Status
from ..decibels import as_share
from .schema import Record


class Words(NamedTuple):
    reason: str
    advice: str = ""


STATUSES: dict[str, Words] = {
    Status.CONVERGED: Words("The estimate has settled."),
    Status.NOISY: Words(
        "The estimate has settled, and the solver puts most of its error down to noise.",
        "Much of each measurement cannot be predicted, as is usual for ratings and counts. If your "
        "data are not that noisy, the model misses part of their structure.",
    ),
    Status.POOR: Words(
        "The estimate has settled, but the measurements do not pin it down.",
        "The answer is poor: do not rely on it. First check the shape, the order of flattening "
        "and any rank that you gave. If they are right, there are too few measurements for so many "
        "unknowns.",
    ),
    Status.MAX_PASSES: Words(
        "The run reached its limit of passes.",
        "It was still improving at the limit of passes. Run it again with a higher limit.",
    ),
    Status.DIVERGED: Words(
        "The iteration diverged even with short steps, and this is the best estimate that it saw.",
        "Check the operator for rows or columns that are far larger than the rest, or that are "
        "nearly alike.",
    ),
    Status.STOPPED: Words(
        "The run had not ended.", "The callback stopped it before it had converged."
    ),
}

DOUBTS: dict[str, Words] = {
    Doubt.UNSEEN: Words(
        "Too much of X is unknown, although the estimate fits the measurements.",
        "Do not rely on the answer. Measure what the instrument leaves out, for example with other "
        "patterns for each frame, or with less noise.",
    ),
    Doubt.STILL: Words(
        "The answer is little better than one still picture for all frames.",
        "If the frames differ, those differences were not recovered. Take more measurements of "
        "each frame.",
    ),
    Doubt.SPLIT: Words(
        "The measurements do not determine how X splits into low_rank and sparse.",
        "Rely only on their sum, which is `estimate`. Giving the rank, or more rows and columns, "
        "helps to tell them apart.",
    ),
    Doubt.UNLIKE: Words(
        "X is much harder to recover than the scene on which its error was estimated.",
        "The true error may be well above estimate_error_db. Fast motion, fine detail and noise "
        "that was not recognised all have this effect.",
    ),
    Doubt.UNASSESSED: Words(
        "The run ended before it had assessed what the instrument cannot see.",
        "The true error may be well above estimate_error_db. Let the run finish, with a higher "
        "limit of passes if need be.",
    ),
}
# These make an answer poor that its status would otherwise describe wrongly.
OVERRULING = {Doubt.UNSEEN, Doubt.STILL, Doubt.SPLIT}


def _words(record: Record) -> list[Words]:
    doubts = [DOUBTS[x] for x in record.doubts]
    if record.status == Status.POOR and OVERRULING.intersection(record.doubts):
        return doubts
    found = [STATUSES[record.status], *doubts]
    if record.status not in (Status.POOR, Status.NOISY) and record.error_db > tuning.POOR_DB:
        found.insert(1, Words("", STATUSES[Status.POOR].advice))
    return found


def truth(record: Record) -> str:
    """What `estimate_error_db` compares with. A table's own entries include their noise."""
    return "the table's noiseless part" if record.noise_by_line else "X itself"


def reason(record: Record) -> str:
    said = [x.reason for x in _words(record) if x.reason]
    said.append(
        f"It predicts a measurement that it has not seen to within {as_share(record.error_db)}, "
        "noise included."
    )
    if record.estimate_error_db is not None:
        said.append(
            f"Its error against {truth(record)} is about {as_share(record.estimate_error_db)}."
        )
    return " ".join(said)


def advice(record: Record) -> str:
    return " ".join(x.advice for x in _words(record) if x.advice)
