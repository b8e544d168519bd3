"""Groups of similar patches are of low rank, where whole frames are not."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..kernels import patch_groups
from ..kernels.patch_groups import LEAST_IMAGE, SIDE
from .base import Denoiser, Noisy

# Frames in a patch, frames searched each way, and pixels from one group to the next.
DEPTH, REACH, STRIDE = 3, 4, 12
# The threshold on a group's squared singular values, for each frame of depth and beyond those.
PER_FRAME, BASE = 70.0, 30.0
# Steps of a sequence that spreads evenly over a square, so that the grid never repeats itself.
SHIFTS = (0.7548776662, 0.5698402910)
# The weight of a pixel's own value, which counts only where no patch covers it.
UNCOVERED = 1e-6


@dataclass(frozen=True)
class PatchGroups(Denoiser):
    """It follows motion, and costs about five times as much as a denoiser in wavelets."""

    def denoise(self, noisy: Noisy) -> np.ndarray:
        clip = noisy.scaled()
        if clip.ndim != 3 or min(clip.shape[1:]) < LEAST_IMAGE:
            raise InputError(
                f"PatchGroups needs images of at least {LEAST_IMAGE} x {LEAST_IMAGE}, but the "
                f"frames have shape {clip.shape[1:]}."
            )
        depth = min(DEPTH, len(clip))
        corners = np.concatenate(
            [_corners(clip.shape[1:], t, noisy.turn) for t in range(len(clip) - depth + 1)]
        )
        (_, height, width), threshold = clip.shape, BASE + PER_FRAME * depth
        # Rows and frames a power of two apart would all compete for the same lines of the cache.
        clip = np.pad(clip, ((0, 0), (0, 1 - height % 2), (0, 16 * (width % 32 == 0))))
        out, weight = UNCOVERED * clip, np.full_like(clip, UNCOVERED)
        patch_groups.shrink(clip, (height, width), corners, depth, REACH, threshold, out, weight)
        out /= weight
        return noisy.restored(out[:, :height, :width])


def _corners(shape: tuple[int, ...], frame: int, turn: int) -> np.ndarray:
    starts = (-int(STRIDE * ((17 * turn + frame) * shift % 1)) for shift in SHIFTS)
    rows, columns = (
        np.unique(np.arange(start, length - SIDE + STRIDE, STRIDE).clip(0, length - SIDE))
        for start, length in zip(starts, shape)
    )
    return np.stack(np.broadcast_arrays(frame, rows[:, None], columns), axis=-1).reshape(-1, 3)
