"""A small block of pixels is of lower rank over time than the whole frame is."""

from dataclasses import dataclass

import numpy as np

from ..arrays import module
from .base import Denoiser, Noisy, grid_offsets, portable
from .wavelets import require_images

SIDE = 8
# Single precision resolves no threshold below this share of a block's energy.
RESOLUTION = 1e-6


@portable
@dataclass(frozen=True)
class Blocks(Denoiser):
    """Denoise each block of 8 x 8 pixels as a matrix of low rank over the frames.

    It suits scenes of several tissues or materials, each of which changes in its own way.

    Examples
    --------
    >>> scene = np.linspace(1, 2, 32)[:, None, None] * np.ones((32, 32, 8))
    >>> camera = pb.operators.Pixels(np.random.default_rng(0).random(scene.shape) < 0.5)
    >>> problem = pb.LowRankPlusSparse(camera, camera.measure(scene), scene.shape)
    >>> result = pb.solve(problem, denoiser=pb.denoisers.Blocks())
    >>> bool(pb.metrics.nmse_db(result.estimate, scene) < -30)
    True
    """

    def denoise(self, noisy: Noisy) -> np.ndarray:
        clip = require_images(noisy.scaled())
        count, height, width = clip.shape
        top, left = grid_offsets(noisy.turn, SIDE)
        margins = (0, 0), (top, -(height + top) % SIDE), (left, -(width + left) % SIDE)
        clip = module(clip).pad(clip, margins, "symmetric")
        for start in range(0, clip.shape[1], SIDE):
            strip = clip[:, start : start + SIDE]
            blocks = strip.reshape(count, SIDE, -1, SIDE).transpose(2, 0, 1, 3)
            clean = _shrunk(blocks.reshape(-1, count, SIDE * SIDE)).reshape(blocks.shape)
            strip[...] = clean.transpose(1, 2, 0, 3).reshape(strip.shape)
        return noisy.restored(clip[:, top : top + height, left : left + width])


def _shrunk(blocks: np.ndarray) -> np.ndarray:
    """Multiply each (frames, pixels) matrix by (C / (C + threshold))**2, with C its Gram matrix."""
    xp, mean = module(blocks), blocks.mean(axis=2, keepdims=True)
    tall = blocks.shape[1] > blocks.shape[2]
    rest = (blocks - mean).swapaxes(1, 2) if tall else blocks - mean
    gram = rest @ rest.swapaxes(1, 2)
    edge = (SIDE + blocks.shape[1] ** 0.5) ** 2 / 2  # half of what noise alone would reach
    threshold = xp.maximum(edge, RESOLUTION * xp.trace(gram, axis1=1, axis2=2))[:, None, None]
    one = xp.eye(gram.shape[1], dtype=gram.dtype)
    gain = one - xp.linalg.inv(gram / threshold + one)
    rest = gain @ (gain @ rest)
    return mean + (rest.swapaxes(1, 2) if tall else rest)
