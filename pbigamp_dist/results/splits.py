"""Signs that the split into low rank and outliers may be wrong, which `error_db` cannot see."""

import math
import warnings

import numpy as np

from .. import tuning
from ..amp import stopping
from ..amp.outcomes import Doubt, Status
from ..arrays import Array, Totals, to_host
from ..decibels import decibels
from ..models import Shard
from ..models.product import spread_out
from .schema import Record

# A row or column is mostly outliers if they exceed this share of it, by so many entries.
MOSTLY, LEAST_EXCESS = 0.6, 3
# Where outliers alone could fit all measurements, a higher rate is suspect.
SUSPECT_RATE = 0.15


def tally(shard: Shard, is_outlier: Array, shape: tuple[int, int]) -> Totals:
    """Of one whole tile of a table: the outliers and the entries in each row and each column."""
    both = [to_host(spread_out(shard, x, shape)) for x in (is_outlier + 0.0, is_outlier * 0 + 1.0)]
    rows, columns = (np.array([x.sum(axis) for x in both]) for axis in (0, 1))
    return {"rows": rows, "columns": {shard.tiles[0]: columns}}


def judged(record: Record, totals: Totals) -> Record:
    """Poor if too many lines are lost to outliers. It warns of those that are mostly outliers."""
    sides = totals["rows"], np.concatenate(list(totals["columns"].values()), axis=1)
    rows, columns = (np.sum(wild > MOSTLY * count + LEAST_EXCESS) for wild, count in sides)
    if rows or columns:
        warnings.warn(
            f"{rows:,} rows and {columns:,} columns were taken to be mostly outliers, so do not "
            "rely on low_rank there. If they are just far larger than the rest, scale them down.",
            stacklevel=1,
        )
    most = tuning.LOST_SHARES[record.error_db > tuning.NO_CHANCE_DB]
    lost = sum(np.mean(wild > most * (count - record.rank).clip(0)) for wild, count in sides)
    if record.status in stopping.CONVERGED and decibels(lost) > tuning.SPLIT_DB:
        return record.replace(status=str(Status.POOR), doubts=(*record.doubts, str(Doubt.SPLIT)))
    return record


def warn_of_dense_outliers(record: Record, measurements: int) -> None:
    rate = float(np.mean(getattr(record.priors.get("sparse"), "rate", 0.0)))
    if rate > SUSPECT_RATE and measurements >= math.prod(record.layout.shape):
        warnings.warn(
            f"sparse took {rate:.0%} of the entries, and may hold part of low_rank. With at least "
            "as many measurements as entries, trust only their sum, and split it with RobustPCA.",
            stacklevel=1,
        )
