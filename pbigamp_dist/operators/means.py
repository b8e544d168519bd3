"""Finds the groups of measurements in which an operator has a mean, as masks of zeros and ones do.

`amp/measuring.py` says what becomes of them. Groups follow from the rows alone, so that the
answer does not depend on where shards are cut.
"""

import numpy as np

from ..arrays import power, real_dtype
from ..kernels.blocking import MANY_FRAMES, NO_FRAME

# A group gives up most of one measurement, so it should not be small; but shards are cut
# between groups, so it should not be large either.
GROUP_ROWS = 256
LEAST_GROUP_ROWS = 8
# A group has a mean if its response to a constant is this many times its typical power.
PROMINENT = 2.5


def filled(frames: np.ndarray) -> np.ndarray:
    """Count each empty row with the one before it."""
    known = np.flatnonzero(frames != NO_FRAME)
    if len(known) in (0, len(frames)):
        return frames if len(known) else np.full_like(frames, MANY_FRAMES)
    return frames[known[np.maximum(np.searchsorted(known, np.arange(len(frames)), "right") - 1, 0)]]


def run_starts(labels: np.ndarray) -> np.ndarray:
    return np.r_[0, np.flatnonzero(np.diff(labels)) + 1]


def group_starts(frames: np.ndarray) -> np.ndarray:
    """Runs of rows that measure the same frame, each cut into nearly equal groups."""
    runs = run_starts(frames)
    if len(frames) < LEAST_GROUP_ROWS * len(runs):
        runs = runs[:1]
    lengths = np.diff(runs, append=len(frames))
    counts = np.maximum(lengths // GROUP_ROWS, 1)
    run = np.repeat(np.arange(len(runs)), counts)
    position = np.arange(len(run)) - np.repeat(np.cumsum(counts) - counts, counts)
    return runs[run] + position * lengths[run] // counts[run]


def arrays(
    sums: np.ndarray, norms: np.ndarray, starts: np.ndarray, seen: np.ndarray, dtype: np.dtype
) -> dict[str, np.ndarray]:
    """A shard's description of its groups, or nothing if none has a mean.

    `sums` and `norms` are the rows'. `seen` is how many entries of X each group's mean is over.
    """
    lengths = np.diff(starts, append=len(sums))
    response, typical = np.add.reduceat(power(sums), starts), np.add.reduceat(norms, starts)
    has_mean = (response > PROMINENT * typical) & (lengths >= LEAST_GROUP_ROWS)
    if not has_mean.any():
        return {}
    response, typical = np.where(has_mean, response, 1), np.where(has_mean, typical, 1)
    absorbed = 1 - typical / response
    share = np.maximum(1 - absorbed * response / (seen * typical), 1e-6)
    group = np.repeat(np.arange(len(starts), dtype=np.uint32), lengths)
    direction = sums * (has_mean / np.sqrt(response))[group]
    return {
        "mean_direction": direction.astype(dtype if sums.dtype.kind == "c" else real_dtype(dtype)),
        "mean_group": group,
        "mean_absorbed": absorbed,
        "centred_share": share[group].astype(real_dtype(dtype)),
    }
