"""Errors on the scale in which they are shown and judged."""

import math

LOWEST_DB = -300.0


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 10 ** (LOWEST_DB / 10))) if ratio < math.inf else math.inf


def as_share(error_db: float) -> str:
    """Such as "3.2% (-30.0 dB)"."""
    if (share := 100 * 10 ** (error_db / 20)) < 0.001:
        return f"0.001% or less ({error_db:.1f} dB)"
    return f"{share:{'.0f' if share >= 10 else '.2g'}}% ({error_db:.1f} dB)"


def progress_db(errors: list[float], window: int) -> float:
    """How much the best error has fallen in the last `window` steps."""
    if len(errors) <= window:
        return float("inf")
    return min(errors[:-window]) - min(errors[-window:])
