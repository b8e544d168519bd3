"""A video camera whose shutter opens pixel by pixel, several times in each exposure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, module
from ..errors import InputError
from ..kernels import masks as masking
from ..parts import whole_number
from .base import Operator, beside, frames_first, in_precision
from .masks import checked_masks, require_real, squared_masks


@dataclass(frozen=True, eq=False)
class CodedExposure(Operator, tag="operator.CodedExposure"):
    """A video camera with a coded shutter (CACTI), whose snapshots each add up B masked frames.

    ::

        y[i, j, s] = sum_b masks[i, j, b] X[i, j, s B + b]

    So y has shape (H, W, frames / B), and is flattened by rows.

    Parameters
    ----------
    masks : array of shape (H, W, B) or (H, W, frames)
        The B masks that every snapshot uses, or one mask for each frame.
    frames : int, optional
        The number of frames in X. By default it is the number of masks.
    per_snapshot : int, optional
        B, the number of frames in a snapshot. By default it is the number of masks.

    Examples
    --------
    >>> masks = np.random.default_rng(0).random((16, 16, 4)) < 0.5
    >>> camera = pb.operators.CodedExposure(masks, frames=12)
    >>> camera.measure(np.ones((16, 16, 12))).size == 16 * 16 * 3
    True
    """

    masks: Any
    frames: Any = None
    per_snapshot: Any = None

    def __post_init__(self) -> None:
        masks = require_real(checked_masks(self.masks, "masks", "masks"), "masks")
        given = masks.shape[2]
        frames, each = (
            given if x is None else whole_number(x, name)
            for name, x in (("frames", self.frames), ("per_snapshot", self.per_snapshot))
        )
        if frames % each:
            raise InputError(
                f"{frames} frames do not divide into snapshots of {each}. With masks of shape "
                f"{masks.shape}, the number of frames must be a multiple of {each}."
            )
        if given not in (each, frames):
            raise InputError(
                f"masks has shape {masks.shape}, but {frames} frames in snapshots of {each} need "
                f"{(*masks.shape[:2], each)}, or {(*masks.shape[:2], frames)} if each frame has "
                "its own mask."
            )
        vars(self).update(masks=masks, frames=frames, per_snapshot=each)

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return (*self.masks.shape[:2], self.frames)

    @property
    def measured_shape(self) -> tuple[int, ...]:
        return (*self.masks.shape[:2], self.frames // self.per_snapshot)

    @property
    def frames_per_part(self) -> int:
        return int(self.per_snapshot)

    def part(self, frames: slice) -> Operator:
        shared = self.masks.shape[2] == self.per_snapshot
        masks = self.masks if shared else self.masks[..., frames]
        return self.replace(masks=masks, frames=frames.stop - frames.start)

    def rows_for(self, frames: slice) -> Any:
        height, width, count = self.measured_shape
        own = np.arange(frames.start // self.per_snapshot, frames.stop // self.per_snapshot)
        return (count * np.arange(height * width)[:, None] + own).ravel()

    def ready(self, dtype: np.dtype) -> Operator:
        return self.replace(masks=frames_first(in_precision(self.masks, dtype)).transpose(1, 2, 0))

    def squared(self) -> Operator:
        return self.replace(masks=squared_masks(self.masks))

    def _snapshots(self, like: Array) -> list[tuple[slice, Array]]:
        """Each one's frames and masks."""
        masks, each = frames_first(beside(self.masks, like)), self.per_snapshot
        starts = range(0, self.frames, each)
        return [(slice(n, n + each), masks[n % len(masks) :][:each]) for n in starts]

    def apply(self, x: Array) -> Array:
        x, snapshots = frames_first(x), self._snapshots(x)
        y = module(x).zeros((len(snapshots), *x.shape[1:]), x.dtype)
        for n, (span, masks) in enumerate(snapshots):
            masking.add_up(x[span], masks, 0, y[n])
        return y.transpose(1, 2, 0).reshape(-1)

    def adjoint(self, y: Array) -> Array:
        y = frames_first(y.reshape(self.measured_shape))
        x = module(y).zeros((self.frames, *y.shape[1:]), y.dtype)
        for n, (span, masks) in enumerate(self._snapshots(y)):
            masking.spread(y[n], masks, 0, x[span])
        return x.transpose(1, 2, 0)
