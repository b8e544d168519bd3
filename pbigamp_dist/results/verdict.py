"""The verdict in words: why a status was given, and what would help."""

from .. import tuning
from ..amp.outcomes import Status
from .schema import Record

ADVICE: dict[str, str] = {
    Status.CONVERGED: "",
    Status.NOISY: "The estimate has settled, but it predicts fresh measurements poorly. The solver "
    "puts that down to noise. If the data are not that noisy, the model misses part of their "
    "structure.",
    Status.POOR: "The answer is poor: do not rely on it. Most often there are too few measurements "
    "for so many unknowns. Measure more, or check the shape, the order of flattening and the rank.",
    Status.MAX_PASSES: "It was still improving at the limit of passes. Run it again with a higher "
    "limit.",
    Status.DIVERGED: "The iteration diverged even with short steps, and this is the best it saw. "
    "Check the operator for rows or columns that are far larger than the rest, or nearly alike.",
    Status.STOPPED: "The callback stopped it before it had converged.",
}


def reason(record: Record) -> str:
    share = 100 * 10 ** (record.error_db / 20)
    amount = f"{share:.0f}" if share >= 10 else f"{share:.2g}" if share >= 0.001 else "0.001"
    return (
        f"It predicts a measurement that it has not seen to within {amount}% "
        f"({record.error_db:.1f} dB), noise included."
    )


def advice(record: Record) -> str:
    if record.status not in (Status.POOR, Status.NOISY) and record.error_db > tuning.POOR_DB:
        return f"{ADVICE[Status.POOR]} {ADVICE[record.status]}".strip()
    return ADVICE[record.status]
