"""Which method an attempt uses, and whose answer is kept.

Message passing is exact and quick where rows are like random ones. Splitting, which projects on the
measurements and denoises in turn, is safe on any operator, and can take frames for images.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import tuning
from ..arrays import Array, conj, power
from ..denoisers import Denoiser
from ..operators.diagnosis import Diagnosis
from .outcomes import MethodName

# Denoising a tile of images takes so many copies of it, and so many times message passing's time.
IMAGE_COPIES, IMAGE_EFFORT = 12, 4.0


class Needs(NamedTuple):
    """What the memory plan must know of the methods that may run."""

    passes_messages: bool = True
    messages: int = 2  # arrays that a lane holds for each tile that it shares with others
    temporary: int = 0  # numbers that denoising a tile takes
    effort: float = 1.0  # on a tile, relative to message passing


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
    only: MethodName | None = None
    """A method whose single attempt is the whole run."""
    plain: bool = False
    """Whether the noise is Gaussian, and so are the priors of the factors."""

    def is_bold(self, measurements: int) -> bool:
        """Whether message passing follows its theory so closely that it may take short cuts."""
        return self.plain and self.sees_evenly and measurements >= tuning.BOLD_MEASUREMENTS

    @property
    def first(self) -> MethodName:
        if self.only:
            return self.only
        if self.denoisers:
            return MethodName.IMAGES
        awkward = self.splits and self.usual_priors and not self.diagnosis.suits_message_passing
        return MethodName.SPLITTING if awkward else MethodName.PASSING

    @property
    def may_be_images(self) -> bool:
        large = len(self.frame) == 2 and min(self.frame) >= tuning.LEAST_SIDE
        return self.splits and self.usual_priors and large

    @property
    def trusts_passing(self) -> bool:
        """Whether message passing's own figure for its error can be believed."""
        found = self.diagnosis
        return found.suits_message_passing and not (found.short_rows or found.probed)

    @property
    def sees_evenly(self) -> bool:
        """Whether the rows are as likely to show any one error of X as another."""
        return self.trusts_passing and not self.diagnosis.uneven_columns

    @property
    def doubts_passing(self) -> bool:
        """Whether splitting gets its turn after any answer that is not exact."""
        found = self.diagnosis
        return self.splits and (found.uneven_columns or not found.suits_message_passing)

    @property
    def lead_db(self) -> float:
        return tuning.UNEVEN_LEAD_DB if self.diagnosis.uneven_columns else tuning.LEAD_DB

    @property
    def planned_rank(self) -> int | None:
        only_images = self.may_be_images and self.first != MethodName.PASSING
        return tuning.MOST_BACKGROUND if only_images else None

    def needs(self, tile: int, shared: int) -> Needs:
        """For a tile and a shared factor of so many numbers."""
        passes = self.first in (MethodName.PASSING, MethodName.ROWWISE)
        if passes and not self.may_be_images and not self.diagnosis.uneven_columns:
            return Needs()
        copies, effort = (IMAGE_COPIES, IMAGE_EFFORT) if self.may_be_images else (7, 1.0)
        return Needs(passes, 3, copies * tile + 6 * shared, effort)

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

    def shows_images(self, components: Array) -> bool:
        """Judged by X's components, of shape (K, rank)."""
        if not components.size:
            return False
        products, squares = self.neighbours(components.T)
        return bool(products > tuning.SMOOTH * squares)


PASSING_ONLY = Strategy()
