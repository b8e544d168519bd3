"""When an attempt is over, and what to call its outcome."""

from .. import tuning
from ..decibels import decibels, progress_db
from .outcomes import Score, Status
from .state import Attempt, Options

CONVERGED = (Status.CONVERGED, Status.NOISY)


def settled(attempt: Attempt, options: Options) -> bool:
    if options.tol == 0 or not attempt.errors:
        return False
    if exact(attempt.latest, options):
        return True
    steps = attempt.current.age - max(attempt.search.changed, attempt.search.pruned)
    if attempt.latest.change < tuning.FIXED_POINT and steps > 2:
        return True
    if attempt.search.changed and attempt.current.age <= attempt.search.changed + tuning.PROBATION:
        return False
    # Near the limit of what can be recovered, a run crawls for a long time and then succeeds.
    window = max(8 / attempt.pace.step, len(attempt.errors) / 8)
    window *= 3 if attempt.latest.believed_db > tuning.POOR_DB - 5 else 1
    return steps >= 4 and progress_db(attempt.errors, round(window)) < tuning.LEVEL_DB


def exact(reading: Score, options: Options) -> bool:
    return options.tol > 0 and reading.error_db <= decibels(options.tol**2)


def verdict(reading: Score, noise_is_known: bool) -> str:
    """A large error is noise only if the posterior of z is much tighter than the error."""
    if reading.error_db <= tuning.POOR_DB:
        return Status.CONVERGED
    explained = reading.believed_db <= min(tuning.POOR_DB + 3, reading.error_db - 4)
    return (
        Status.NOISY
        if explained and (noise_is_known or reading.error_db <= tuning.HOPELESS_DB)
        else Status.POOR
    )


def held_out_verdict(reading: Score, noise_showed: bool, noise_is_known: bool) -> str:
    """For splitting. An operator's mean flatters `error_db`, so the error per entry counts too."""
    error = max(reading.error_db, reading.believed_db - tuning.MEAN_ALLOWANCE_DB)
    if error <= tuning.POOR_DB:
        return Status.CONVERGED
    # Whether known noise explains the error is for the appraisal to say.
    excused = noise_is_known or (noise_showed and error <= 2 * tuning.HOPELESS_DB)
    return Status.NOISY if excused else Status.POOR
