"""Groups of similar patches are of low rank, where whole frames are not."""

from dataclasses import dataclass

import numpy as np

from ..arrays import module, to_host
from ..errors import InputError
from ..kernels import patch_groups
from ..kernels.patch_groups import LEAST_IMAGE, SIDE
from .base import Denoiser, Noisy, grid_offsets, portable
from .blocks import Blocks
from .wavelets import in_basis, principal_basis, shrink

# Frames in a patch, frames searched each way, and pixels from one group to the next.
DEPTH, REACH, STRIDE = 3, 4, 12
# The threshold on a group's squared singular values, for each frame of depth and beyond those.
PER_FRAME, BASE = 70.0, 30.0
# So many of the strongest components go through patch groups, and the others through wavelets.
LEADING = 6
# A clip is of low rank if this share of its components holds this share of all change in it.
FEW, MOST = 1 / 8, 0.8
# The weight of a pixel's own value, which counts only where no patch covers it.
UNCOVERED = 1e-6


@portable
@dataclass(frozen=True)
class PatchGroups(Denoiser):
    """Denoise groups of similar patches, which it finds in neighbouring frames.

    It follows motion and keeps texture. It takes about five times as long as `Frames`.

    Examples
    --------
    >>> scene = np.linspace(1, 2, 32)[:, None, None] * np.ones((32, 32, 8))
    >>> camera = pb.operators.Pixels(np.random.default_rng(0).random(scene.shape) < 0.5)
    >>> problem = pb.LowRankPlusSparse(camera, camera.measure(scene), scene.shape)
    >>> result = pb.solve(problem, denoiser=pb.denoisers.PatchGroups())
    >>> bool(pb.metrics.nmse_db(result.estimate, scene) < -30)
    True
    """

    def denoise(self, noisy: Noisy) -> np.ndarray:
        return noisy.restored(_grouped(noisy.scaled(), noisy.turn))


@portable
@dataclass(frozen=True)
class FramesOrComponents(Denoiser):
    """Patch groups on the frames, or where the clip is of low rank, on its strongest components."""

    def denoise(self, noisy: Noisy) -> np.ndarray:
        def clean(images: np.ndarray) -> np.ndarray:
            strong = _grouped(images[-LEADING:], noisy.turn)
            return module(images).concatenate([shrink(images[:-LEADING]), strong])

        clip = noisy.scaled()
        if not _is_low_rank(clip):
            return noisy.restored(_grouped(clip, noisy.turn))
        grouped = noisy.restored(in_basis(clip, principal_basis(clip), clean))
        return (grouped + Blocks().denoise(noisy)) / 2


def _is_low_rank(clip: np.ndarray) -> bool:
    change = (clip - clip.mean(axis=0))[:, ::2, ::2].reshape(len(clip), -1)
    energies = np.linalg.eigvalsh(to_host(change @ change.T))[::-1]
    return bool(energies[: int(FEW * len(clip))].sum() > MOST * energies.sum())


def _grouped(clip: np.ndarray, turn: int) -> np.ndarray:
    if clip.ndim != 3 or min(clip.shape[1:]) < LEAST_IMAGE:
        raise InputError(
            f"PatchGroups needs images of at least {LEAST_IMAGE} x {LEAST_IMAGE}, but the "
            f"frames have shape {clip.shape[1:]}."
        )
    xp, depth = module(clip), min(DEPTH, len(clip))
    corners = np.concatenate(
        [_corners(clip.shape[1:], t, turn) for t in range(len(clip) - depth + 1)]
    )
    (_, height, width), threshold = clip.shape, BASE + PER_FRAME * depth
    # Rows and frames a power of two apart would all compete for the same lines of the cache.
    clip = xp.pad(
        xp.ascontiguousarray(clip), ((0, 0), (0, 1 - height % 2), (0, 16 * (width % 32 == 0)))
    )
    out, weight = UNCOVERED * clip, xp.full_like(clip, UNCOVERED)
    patch_groups.shrink(clip, (height, width), corners, depth, REACH, threshold, out, weight)
    out /= weight
    return out[:, :height, :width]


def _corners(shape: tuple[int, ...], frame: int, turn: int) -> np.ndarray:
    starts = (-x for x in grid_offsets(17 * turn + frame, STRIDE))
    rows, columns = (
        np.unique(np.arange(start, length - SIDE + STRIDE, STRIDE).clip(0, length - SIDE))
        for start, length in zip(starts, shape)
    )
    return np.stack(np.broadcast_arrays(frame, rows[:, None], columns), axis=-1).reshape(-1, 3)
