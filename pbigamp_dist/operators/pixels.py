"""Some of the pixels of each frame."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, module
from .base import Operator, beside, frames_first
from .masks import checked_masks, rows_of_marked


@dataclass(frozen=True, eq=False)
class Pixels(Operator, tag="operator.Pixels"):
    """A sensor that reads only some pixels of each frame.

    ::

        y = X[mask]

    Parameters
    ----------
    mask : array of shape (H, W, frames)
        True or 1 where a pixel is read.

    Examples
    --------
    >>> scene = np.arange(8.0).reshape(2, 2, 2)
    >>> pb.operators.Pixels(scene > 4).measure(scene)
    array([5., 6., 7.])
    """

    mask: Any
    places: Any = field(default=None, init=False, repr=False)
    """Once `ready`: where each measurement lies when X is laid out frame by frame."""

    def __post_init__(self) -> None:
        vars(self)["mask"] = checked_masks(self.mask, "mask", "frames", binary=True)

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(self.mask.shape)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def frames_per_part(self) -> int:
        return 1

    def part(self, frames: slice) -> Operator:
        return self.replace(mask=self.mask[..., frames], places=None)

    def rows_for(self, frames: slice) -> Any:
        return rows_of_marked(self.mask, frames)

    def ready(self, dtype: np.dtype) -> "Pixels":
        if self.places is not None:
            return self
        (height, width, _), (i, j, frame) = self.shape, np.nonzero(self.mask)
        return self.replace(places=(frame * height + i) * width + j)

    def squared(self) -> Operator:
        return self

    def apply(self, x: Array) -> Array:
        return frames_first(x).reshape(-1)[beside(self.ready(x.dtype).places, x)]

    def adjoint(self, y: Array) -> Array:
        x = module(y).zeros((self.shape[2], *self.shape[:2]), y.dtype)
        x.reshape(-1)[beside(self.ready(y.dtype).places, y)] = y
        return x.transpose(1, 2, 0)
