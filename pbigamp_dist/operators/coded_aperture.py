"""A spectral imager with a coded aperture and a prism."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, module
from ..kernels import masks as masking
from ..parts import whole_number
from .base import Operator, beside, frames_first, in_precision
from .masks import checked_masks, require_real, squared_masks


@dataclass(frozen=True, eq=False)
class CodedAperture(Operator, tag="operator.CodedAperture"):
    """A spectral imager with a coded aperture and a prism (CASSI).

    Each shot masks the cube, shifts band t by ``step * t`` columns, and adds the bands up::

        y[i, j, s] = sum_t masks[i, j - step t, s] X[i, j - step t, t]

    So y has shape (H, W + step * (bands - 1), shots), and is flattened by rows.

    Parameters
    ----------
    masks : array of shape (H, W, shots)
        The aperture of each shot. A single shot may have shape (H, W).
    bands : int
        The length of the last axis of X.
    step : int, default 1
        The shift from one band to the next, in columns.

    Examples
    --------
    >>> imager = pb.operators.CodedAperture(np.ones((16, 16, 2)), bands=5)
    >>> imager.measure(np.ones((16, 16, 5))).size == 16 * 20 * 2
    True
    """

    masks: Any
    bands: int
    step: int = 1

    def __post_init__(self) -> None:
        masks = np.asarray(self.masks)[..., None] if np.ndim(self.masks) == 2 else self.masks
        vars(self).update(
            masks=require_real(checked_masks(masks, "masks", "shots"), "masks"),
            bands=whole_number(self.bands, "bands"),
            step=whole_number(self.step, "step", 0),
        )

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return (*self.masks.shape[:2], self.bands)

    @property
    def measured_shape(self) -> tuple[int, ...]:
        height, width, shots = self.masks.shape
        return height, width + self.step * (self.bands - 1), shots

    def ready(self, dtype: np.dtype) -> Operator:
        return self.replace(masks=frames_first(in_precision(self.masks, dtype)).transpose(1, 2, 0))

    def squared(self) -> Operator:
        return self.replace(masks=squared_masks(self.masks))

    def apply(self, x: Array) -> Array:
        x, masks = frames_first(x), frames_first(beside(self.masks, x))
        y = module(x).zeros((len(masks), *self.measured_shape[:2]), x.dtype)
        for shot in range(len(masks)):
            masking.add_up(x, masks[shot : shot + 1], self.step, y[shot])
        return y.transpose(1, 2, 0).reshape(-1)

    def adjoint(self, y: Array) -> Array:
        y, masks = frames_first(y.reshape(self.measured_shape)), frames_first(beside(self.masks, y))
        x = module(y).zeros((self.bands, *masks.shape[1:]), y.dtype)
        for shot in range(len(masks)):
            masking.spread(y[shot], masks[shot : shot + 1], self.step, x)
        return x.transpose(1, 2, 0)
