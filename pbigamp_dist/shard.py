"""The unit in which measurements are stored, read and dealt to workers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Array
from .parts import Part

# A measurement's likelihood and memory cost about as much as this many nonzeros.
ROW_WEIGHT = 8


@dataclass(frozen=True)
class Shard(Part, tag="part.Shard"):
    """Some of the measurements, with their part of the operator. A thread works on one at a time.

    Parameters
    ----------
    arrays : dict of arrays
        The measurements, under "y", and whatever the model needs to predict them.
    tiles : tuple of int, default (0,)
        The tiles of unknowns on which these measurements depend.
    meta : dict, optional
        Small facts for the model. Unlike `arrays`, they never move to a GPU.

    Examples
    --------
    >>> pb.models.Shard({"y": np.zeros(3), "rows": np.eye(3)}).tiles
    (0,)
    """

    arrays: dict[str, Array]
    tiles: tuple[int, ...] = (0,)
    meta: dict[str, Any] = field(default_factory=dict)


def as_it_is(shard: Shard) -> list[Shard]:
    return [shard]


def power_of_two_above(number: float) -> int:
    return 1 << max(int(np.ceil(number)) - 1, 0).bit_length()


def even_cuts(work: np.ndarray, count: int) -> np.ndarray:
    """Edges of up to `count` runs of nearly equal work. `work` is cumulative, and starts at 0."""
    wanted = np.linspace(0, work[-1], count + 1)[1:-1]
    return np.unique(np.r_[0, np.searchsorted(work, wanted), len(work) - 1])


def ranges(length: int, width: int) -> list[slice]:
    return [slice(start, min(start + width, length)) for start in range(0, length, width)]
