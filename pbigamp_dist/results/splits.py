"""Warnings that the split into low rank and outliers may be wrong, which `error_db` cannot see."""

import math
import warnings

import numpy as np

from ..arrays import Array, Totals, to_host
from ..models import Shard
from ..models.product import spread_out
from .schema import Record

# A row or column is lost to outliers if they exceed this share of it, by so many entries.
MOSTLY, LEAST_EXCESS = 0.6, 3
# Where outliers alone could fit all measurements, a higher rate is suspect.
SUSPECT_RATE = 0.15


def tally(shard: Shard, is_outlier: Array, shape: tuple[int, int]) -> Totals:
    """What one whole tile of a table adds to the totals for `warn_of_lost_lines`."""
    excess = to_host(spread_out(shard, is_outlier - MOSTLY, shape))
    return {"rows": excess.sum(axis=0), "columns": int(np.sum(excess.sum(axis=1) > LEAST_EXCESS))}


def warn_of_lost_lines(totals: Totals) -> None:
    rows, columns = int(np.sum(totals["rows"] > LEAST_EXCESS)), int(totals["columns"])
    if rows or columns:
        warnings.warn(
            f"{rows:,} rows and {columns:,} columns were taken to be mostly outliers, so do not "
            "rely on low_rank there. If they are just far larger than the rest, scale them down.",
            stacklevel=1,
        )


def warn_of_dense_outliers(record: Record, measurements: int) -> None:
    rate = float(np.mean(getattr(record.priors.get("sparse"), "rate", 0.0)))
    if rate > SUSPECT_RATE and measurements >= math.prod(record.layout.shape):
        warnings.warn(
            f"sparse took {rate:.0%} of the entries, and may hold part of low_rank. With at least "
            "as many measurements as entries, trust only their sum, and split it with RobustPCA.",
            stacklevel=1,
        )
