"""How many measurements a matrix needs, by state evolution."""

import math
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..limits import checked_shape
from ..models.lowrank.evolution import Evolution
from ..parts import checked, whole_number
from ..priors import BernoulliGaussian
from . import inputs
from .base import Problem
from .sensing import LowRank, LowRankPlusSparse

HOLDS_FOR = (
    "operators with independent random entries, dense or sparse, that measure each entry of X at "
    "least 20 times. It does not hold for instruments, sampled entries, or rows that are alike."
)
# With noise, any error can be averaged away. Beyond this many for each entry, that is no plan.
MOST_RATE = 100.0
# Double precision ends some way below this.
LOWEST_DB = -250.0
# A problem is clearly short of measurements with less than this share of the forecast.
CLEARLY_SHORT = 0.85


class Needed(int):
    """A number of measurements, with what to expect from them.

    Attributes
    ----------
    rate : float
        The measurements for each entry of X.
    error_db : float
        The error of X to expect. Without noise, recovery is exact, and this is the target.
    holds_for : str
        The operators for which the forecast holds.
    """

    rate: float
    error_db: float
    holds_for = HOLDS_FOR

    @classmethod
    def of(cls, count: int, size: int, error_db: float) -> Self:
        needed = cls(count)
        needed.rate, needed.error_db = count / size, error_db
        return needed


def measurements_needed(
    shape: tuple[int, ...],
    rank: int,
    outliers: float = 0.0,
    snr_db: float | None = None,
    target_db: float = -60.0,
    complex_valued: bool = False,
) -> Needed:
    """Forecast how many random measurements y = phi @ X.ravel() recover X = L + S.

    The forecast is the count at which half of all such problems are solved, so add a tenth. It
    holds for operators with independent random entries, and not for instruments.

    Parameters
    ----------
    shape : tuple of int
        The shape of X. The last axis counts its columns, and the others count its rows.
    rank : int
        The rank of L, whose components are taken to be equally strong.
    outliers : float, default 0
        The share of X's entries that are outliers. Their sizes are taken as uniform, up to ten
        times that of a component.
    snr_db : float, optional
        The power of y over that of its noise. By default there is no noise.
    target_db : float, default -60
        The error of X to reach, relative to X.
    complex_valued : bool, default False
        Whether X and phi are complex. A complex measurement counts as one.

    Returns
    -------
    int
        The count. It also has the attributes `rate`, `error_db` and `holds_for`.

    Examples
    --------
    >>> round(pb.measurements_needed((100, 100), rank=5, outliers=0.05), -2)
    2300
    """
    shape = checked_shape(shape)
    height, frames, size = math.prod(shape[:-1]), shape[-1], math.prod(shape)
    inputs.checked_rank(whole_number(rank, "rank"), height, frames)
    if not 0 <= (outliers := _number(outliers, "outliers")) < 1:
        raise InputError(
            f"outliers is a share of the entries, at least 0 and below 1, but is {outliers:g}."
        )
    if not LOWEST_DB <= (target_db := _number(target_db, "target_db")) < 0:
        raise InputError(
            f"target_db must be below 0, such as -60, and at least {LOWEST_DB:g}, "
            f"but is {target_db:g}."
        )
    noise = 0.0 if snr_db is None else 10 ** min(-_number(snr_db, "snr_db") / 10, -LOWEST_DB / 10)
    evolution = Evolution(height, frames, int(rank), outliers, noise, bool(complex_valued))
    rate = evolution.rate_for(10 ** (target_db / 10))
    if rate > MOST_RATE:
        raise InputError(
            f"At {snr_db:g} dB SNR, an error of {target_db:g} dB is out of reach: it would take "
            f"over {MOST_RATE:g} measurements for each entry of X. One for each entry gives "
            f"{10 * math.log10(evolution.error_at(1.0)):.1f} dB. Choose a higher target."
        )
    if not noise and rate > 1:
        raise InputError(
            f"A {height} x {frames} matrix of rank {rank} with {outliers:.1%} outliers has too "
            f"little structure to save any measurements. Measure all its {size:,} entries."
        )
    count = math.ceil(round(rate * size, 6))
    reached = 10 * math.log10(evolution.error_at(count / size)) if noise else target_db
    return Needed.of(count, size, min(reached, target_db))


def _number(value: Any, label: str) -> float:
    if np.ndim(number := checked(value, label, "real")):
        raise InputError(f"{label} must be one number, but is {value!r}.")
    return number


def shortage(problem: Problem) -> str | None:
    """A warning, if a sensing problem with a given rank clearly has too few measurements."""
    setup = problem._setup
    if not isinstance(problem, LowRank | LowRankPlusSparse) or not setup.rank:
        return None
    model, sparse, count = vars(setup.model), setup.priors.get("sparse"), problem._summary.count
    known = isinstance(sparse, BernoulliGaussian) and sparse.rate is not None
    share = min(float(np.mean(vars(sparse)["rate"])), 0.99) if known else 0.0
    circular, size = np.dtype(setup.dtype).kind == "c", model["height"] * model["frames"]
    evolution = Evolution(model["height"], model["frames"], setup.rank, share, 0.0, circular)
    needed = round(size * min(evolution.rate_for(1e-6), 1))
    if count >= CLEARLY_SHORT * needed:
        return None
    outliers = ", and more with outliers" if sparse is not None and not known else ""
    images = " Only frames that are images can make up for it." * problem._strategy().may_be_images
    return (
        f"There are {count:,} measurements, but rank {setup.rank} at this shape needs about "
        f"{needed:,}{outliers}. Expect a poor answer: measure more, or lower the rank.{images}"
    )
