"""Local variances in wavelets, on three kinds of image: frames, components and changes."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import module, on_device, to_host
from ..errors import InputError
from ..kernels import haar
from .base import Denoiser, Noisy, portable

LEVELS = 3
# A large image goes by strips whose bands stay in the cache. No pixel sees further than the halo.
STRIP_PIXELS, HALO = 1 << 14, 2**LEVELS


def require_images(images: np.ndarray) -> np.ndarray:
    if images.ndim != 3 or min(images.shape[1:]) < 2:
        raise InputError(
            f"This denoiser needs images, but the frames have shape {images.shape[1:]}. "
            "Give X's shape as (H, W, frames)."
        )
    return images


def shrink(images: np.ndarray) -> np.ndarray:
    """Images (n, H, W) in units of the threshold."""
    xp = module(require_images(images))
    out = xp.empty(images.shape, np.float32)
    levels = min(LEVELS, haar.most_levels(min(images.shape[1:])))
    height, step = images.shape[1], max(STRIP_PIXELS // images.shape[2], 8 * HALO)
    if height < 2 * step or on_device(images):
        haar.shrink(xp.ascontiguousarray(images, np.float32), levels, out)
        return out
    for start in range(0, height, step):
        low, high = max(min(start, height - step) - HALO, 0), start + step + HALO
        strip = np.array(images[:, low:high], np.float32, order="C")
        haar.shrink(strip, levels, strip)
        out[:, start : start + step] = strip[:, start - low :][:, :step]
    return out


def in_basis(clip: np.ndarray, basis: np.ndarray, clean: Any = shrink) -> np.ndarray:
    """Clean the images that the orthonormal rows of `basis` make of the frames."""
    basis = module(clip).asarray(basis)
    images = clean((basis @ clip.reshape(len(clip), -1)).reshape(clip.shape))
    return (basis.T @ images.reshape(len(clip), -1)).reshape(clip.shape)


def principal_basis(clip: np.ndarray) -> np.ndarray:
    """Its rows run from the weakest component to the strongest."""
    # The mean is added in double precision, where it cannot drown the weak components.
    flat = clip.reshape(len(clip), -1)
    mean = flat.mean(axis=0)
    rest = flat - mean
    shared = (rest @ mean).astype(float)
    gram = rest @ rest.T + (shared + shared[:, None] + (mean @ mean).astype(float))
    return np.linalg.eigh(to_host(gram))[1].T.astype(np.float32)


@portable
@dataclass(frozen=True)
class Frames(Denoiser):
    """Denoise each frame on its own, as a natural image.

    It shrinks the small wavelet coefficients of each frame. It suits scenes in which everything
    moves.

    Examples
    --------
    >>> scene = np.linspace(1, 2, 32)[:, None, None] * np.ones((32, 32, 8))
    >>> camera = pb.operators.Pixels(np.random.default_rng(0).random(scene.shape) < 0.5)
    >>> problem = pb.LowRankPlusSparse(camera, camera.measure(scene), scene.shape)
    >>> result = pb.solve(problem, denoiser=pb.denoisers.Frames())
    >>> bool(pb.metrics.nmse_db(result.estimate, scene) < -30)
    True
    """

    def denoise(self, noisy: Noisy) -> np.ndarray:
        return noisy.restored(shrink(noisy.scaled()))


@portable
@dataclass(frozen=True)
class Components(Denoiser):
    """Denoise the principal components of the frames, each as a natural image.

    It suits spectral cubes and series of scans, whose frames are mixtures of a few images.

    Examples
    --------
    >>> scene = np.linspace(1, 2, 32)[:, None, None] * np.ones((32, 32, 8))
    >>> camera = pb.operators.Pixels(np.random.default_rng(0).random(scene.shape) < 0.5)
    >>> problem = pb.LowRankPlusSparse(camera, camera.measure(scene), scene.shape)
    >>> result = pb.solve(problem, denoiser=pb.denoisers.Components())
    >>> bool(pb.metrics.nmse_db(result.estimate, scene) < -30)
    True
    """

    def denoise(self, noisy: Noisy) -> np.ndarray:
        clip = noisy.scaled()
        return noisy.restored(in_basis(clip, principal_basis(clip)))


@portable
@dataclass(frozen=True)
class Changes(Denoiser):
    """Denoise what differs from a still background.

    It keeps the changes that cluster in space and in time. It suits a fixed camera.

    Examples
    --------
    >>> scene = np.linspace(1, 2, 32)[:, None, None] * np.ones((32, 32, 8))
    >>> camera = pb.operators.Pixels(np.random.default_rng(0).random(scene.shape) < 0.5)
    >>> problem = pb.LowRankPlusSparse(camera, camera.measure(scene), scene.shape)
    >>> result = pb.solve(problem, denoiser=pb.denoisers.Changes())
    >>> bool(pb.metrics.nmse_db(result.estimate, scene) < -30)
    True
    """

    def denoise(self, noisy: Noisy) -> np.ndarray:
        clip, still = noisy.scaled(), (noisy.background / noisy.deviation).astype(np.float32)
        clip -= still
        return noisy.restored(in_basis(clip, _haar_basis(len(clip), noisy.turn)) + still)


@functools.lru_cache(maxsize=4)
def _haar_basis(length: int, turn: int) -> np.ndarray:
    """Orthonormal, for any length. Its pairs begin at other places on each turn."""
    rng, details = np.random.default_rng(turn), []
    runs = [(row, 1) for row in np.eye(length)]
    while len(runs) > 1:
        skip = int(rng.integers(2)) if len(runs) > 2 else 0
        merged = runs[:skip]
        for (a, m), (b, n) in zip(runs[skip::2], runs[skip + 1 :: 2]):
            left, right = (m / (m + n)) ** 0.5, (n / (m + n)) ** 0.5
            merged.append((left * a + right * b, m + n))
            details.append(right * a - left * b)
        runs = merged + runs[len(runs) - (len(runs) - skip) % 2 :]
    return np.array([*details, runs[0][0]], np.float32)
