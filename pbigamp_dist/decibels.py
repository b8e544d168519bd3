"""Errors on the scale in which they are shown and judged."""

import math

LOWEST_DB = -300.0


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 10 ** (LOWEST_DB / 10))) if ratio < math.inf else math.inf


def progress_db(errors: list[float], window: int) -> float:
    """How much the best error has fallen in the last `window` steps."""
    if len(errors) <= window:
        return float("inf")
    return min(errors[:-window]) - min(errors[-window:])
