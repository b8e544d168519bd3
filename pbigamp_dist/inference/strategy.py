"""Which method an attempt uses, and whose answer is kept.

Message passing is exact and quick where rows are like random ones. Splitting, which projects on the
measurements and denoises in turn, is safe on any operator, and can take frames for images.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from ..arrays import Array, conj, power
from ..denoisers import Denoiser
from ..operators.diagnosis import Diagnosis

# Smaller frames are never taken for images.
LEAST_SIDE = 16
# Components are images if neighbouring pixels are correlated at least this much.
SMOOTH = 0.3
# Message passing keeps its answer on images only if its error is this much lower. With uneven
# columns that error overlooks the weak ones, so it needs the larger lead.
LEAD_DB, UNEVEN_LEAD_DB = 1.0, 4.0


class MethodName(StrEnum):
    PASSING = "passing"
    SPLITTING = "splitting"
    """It finds out for itself whether the frames are images."""
    IMAGES = "images"
    ENTRIES = "entries"


@dataclass(frozen=True)
class Strategy:
    splits: bool = False
    """Whether splitting can serve this model and likelihood, and the options allow it."""
    diagnosis: Diagnosis = Diagnosis()
    frame: tuple[int, ...] = ()
    order: Any = "C"
    usual_priors: bool = True
    quick: bool = False
    denoisers: tuple[Denoiser, ...] = ()
    """The user's, in place of ours."""

    @property
    def first(self) -> MethodName:
        if self.denoisers:
            return MethodName.IMAGES
        awkward = self.splits and self.usual_priors and not self.diagnosis.suits_message_passing
        return MethodName.SPLITTING if awkward else MethodName.PASSING

    @property
    def may_be_images(self) -> bool:
        large = len(self.frame) == 2 and min(self.frame) >= LEAST_SIDE
        return self.splits and self.usual_priors and large

    @property
    def trusts_passing(self) -> bool:
        """Whether message passing's own figure for its error can be believed."""
        return self.diagnosis.suits_message_passing and not self.diagnosis.short_rows

    @property
    def lead_db(self) -> float:
        return UNEVEN_LEAD_DB if self.diagnosis.uneven_columns else LEAD_DB

    def unfolded(self, rows: Array) -> Array:
        """(n, K) as (*frame, n), with no copy."""
        return rows.T.reshape(*self.frame, len(rows), order=self.order)

    def folded(self, frames: Array) -> Array:
        return frames.reshape(-1, frames.shape[-1], order=self.order).T

    def neighbours(self, rows: Array) -> np.ndarray:
        """Sums of the products of neighbouring pixels, and of their squares, about their mean."""
        x = self.unfolded(rows - rows.mean(axis=1, keepdims=True))
        products = (conj(x[1:]) * x[:-1]).real.sum() + (conj(x[:, 1:]) * x[:, :-1]).real.sum()
        return np.array([products / 2, power(x).sum()], float)

    def shows_images(self, b: Array, sizes: Array) -> bool:
        """Judged by components b (K, rank) of these root-mean-square sizes."""
        if not self.may_be_images or not b.size:
            return False
        products, squares = self.neighbours((b * (sizes / (sizes.max() or 1))).T)
        return bool(products > SMOOTH * squares)
