"""When an attempt is over, and what to call its outcome."""

from .outcomes import Score, Status
from .state import Attempt, Options
from .step import decibels

POOR_DB = -15.0
"""Predictions of a fresh measurement that are no better than this get a warning."""
HOPELESS_DB = -6.0
"""No noise that the user did not declare excuses an error above this."""
# Masks of zeros and ones, and the centre of k-space, make y this much stronger than X would.
MEAN_ALLOWANCE_DB = 6.0
# Progress below this over a whole window means that the error has levelled off.
LEVEL_DB = 0.1
# A relative power of s's change below this is a fixed point, whatever the window says.
STILL = 1e-7

CONVERGED = (Status.CONVERGED, Status.NOISY)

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


def progress_db(errors: list[float], window: int) -> float:
    """How much the best error has fallen in the last `window` steps."""
    if len(errors) <= window:
        return float("inf")
    return min(errors[:-window]) - min(errors[-window:])


def settled(attempt: Attempt, options: Options) -> bool:
    if options.tol == 0 or not attempt.errors:
        return False
    if exact(attempt.latest, options):
        return True
    steps = attempt.current.age - max(attempt.search.changed, attempt.search.pruned)
    if attempt.latest.change < STILL and steps > 2:
        return True
    # Near the limit of what can be recovered, a run crawls for a long time and then succeeds.
    window = max(8 / attempt.pace.step, len(attempt.errors) / 8)
    window *= 3 if attempt.latest.believed_db > POOR_DB - 5 else 1
    return steps >= 4 and progress_db(attempt.errors, round(window)) < LEVEL_DB


def exact(reading: Score, options: Options) -> bool:
    return options.tol > 0 and reading.error_db <= decibels(options.tol**2)


def verdict(reading: Score, noise_is_known: bool) -> str:
    """A large error is noise only if the posterior of z is much tighter than the error."""
    if reading.error_db <= POOR_DB:
        return Status.CONVERGED
    explained = reading.believed_db <= min(POOR_DB + 3, reading.error_db - 4)
    return (
        Status.NOISY
        if explained and (noise_is_known or reading.error_db <= HOPELESS_DB)
        else Status.POOR
    )


def held_out_verdict(reading: Score, noise_showed: bool, noise_is_known: bool) -> str:
    """For splitting. An operator's mean flatters `error_db`, so the error per entry counts too."""
    error = max(reading.error_db, reading.believed_db - MEAN_ALLOWANCE_DB)
    if error <= POOR_DB:
        return Status.CONVERGED
    return (
        Status.NOISY
        if (noise_showed or noise_is_known) and error <= 2 * HOPELESS_DB
        else Status.POOR
    )
