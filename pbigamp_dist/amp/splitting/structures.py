"""What splitting takes X to be: a mix of denoised images, or low rank plus sparse.

A structure is the driver's share of an estimate. Each tile has a `TileEstimate`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...denoisers import Denoiser
from ...parts import Part
from ..strategy import Strategy

ESTIMATE = "estimate"
"""The slot of a `TileEstimate`."""


@dataclass(frozen=True)
class TileEstimate(Part, tag="splitting.TileEstimate"):
    """The tile is c @ b.T + rest. Either may be None."""

    c: Array = None
    rest: Array = None


class Setting(NamedTuple):
    """What a structure needs in a pass, and no checkpoint holds."""

    threshold: float
    turn: int
    frames: int
    strategy: Strategy
    denoisers: tuple[Denoiser, ...] = ()
    learns: bool = True
    held_share: float = 0.0
    """Held-out rows for each entry of X."""
    telling: float = 1.0


class Structure(Part, ABC):
    @abstractmethod
    def begun(self, c: Array, b: Array, rest: Array | None) -> TileEstimate:
        """A tile of the start, c @ b.T + rest."""

    @abstractmethod
    def tile(self, estimate: TileEstimate) -> Array: ...

    @abstractmethod
    def denoise(
        self, noisy: np.ndarray, old: TileEstimate, wanted: Any, setting: Setting
    ) -> tuple[TileEstimate, Any]:
        """The new tile, and sums for `learned`.

        `wanted` is the held-out rows' residual, back-projected, or None.
        """

    @abstractmethod
    def learned(self, sums: Any, setting: Setting) -> "Structure": ...

    @property
    def rank(self) -> int | None:
        return None

    @property
    def wants_direction(self) -> bool:
        """Whether `denoise` uses `wanted`, which costs a product."""
        return False
