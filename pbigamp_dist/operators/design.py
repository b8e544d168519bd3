"""A regression's features and responses, in the basis of the features' singular vectors.

Nothing is lost by that change of basis, and afterwards more samples cost no more time.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ..arrays import conj, power

# A direction this faint, beside the strongest, is not measured at all.
DEPENDENT = 1e-7
# Directions whose singular values are within this ratio count as equally well measured.
ALIKE = 1.05
# What no coefficients can fit gives each task's noise. With fewer samples than this beyond the
# features, the faintest directions stand in, up to the second number. They also hold some signal.
SPARE_SAMPLES, FAINT_SAMPLES = 5, 20
# The odds that a task's noise seems to be higher than the others' by chance alone, or lower.
CHANCE = 1e-3
# Relative to a task's responses: less noise than this may be rounding.
ROUNDING = 1e-6


class Design(NamedTuple):
    """y = gains[:, None] * (directions @ W) + noise, for W in standard sizes."""

    y: np.ndarray
    directions: np.ndarray
    gains: np.ndarray
    rest: np.ndarray
    """Each task's energy that no coefficients can fit."""
    unseen: np.ndarray
    """For each direction that no sample has, the squared gain that fresh samples would give it."""
    feature_sizes: np.ndarray
    task_sizes: np.ndarray


def rotated(a: np.ndarray, y: np.ndarray, one_noise: bool = False) -> Design:
    samples, features = a.shape
    feature_sizes = _nonzero(np.linalg.norm(a, axis=0))
    left, gains, directions = np.linalg.svd(a / feature_sizes, full_matrices=samples < features)
    count = int(np.sum(gains > DEPENDENT * gains[0]))
    left, gains = left[:, :count], gains[:count]
    seen = conj(left).T @ y
    rest = power(y - left @ seen).sum(axis=0)

    draws = samples - count if samples - count >= SPARE_SAMPLES else min(samples, FAINT_SAMPLES)
    sizes = np.sqrt(rest + power(seen[samples - draws :]).sum(axis=0))
    sizes = np.maximum(sizes, ROUNDING * np.linalg.norm(y, axis=0))
    sizes = _pooled(sizes, draws)
    sizes = np.ones_like(sizes) if one_noise else _nonzero(sizes / (_rms(sizes) or 1))

    unseen = np.zeros(features)
    if count < features:
        unseen[count:] = _novelty(left, gains) / (features - count)
    _spread(seen, directions, gains)
    seen, gains = (
        np.pad(seen, ((0, features - count), (0, 0))),
        np.pad(gains, (0, features - count)),
    )
    return Design(seen / sizes, directions, gains, rest / sizes**2, unseen, feature_sizes, sizes)


def _rms(sizes: np.ndarray) -> float:
    return float(np.linalg.norm(sizes) / np.sqrt(len(sizes) or 1))


def _nonzero(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, 1.0)


def _pooled(sizes: np.ndarray, draws: int) -> np.ndarray:
    """Sizes that differ from the median by no more than chance would have it are one size."""
    low, middle, high = np.sqrt(scipy.special.chdtri(draws, [1 - CHANCE, 0.5, CHANCE]))
    usual = np.median(sizes) / middle
    alike = (low * usual <= sizes) & (sizes <= high * usual)
    return np.where(alike, _rms(sizes[alike]), sizes)


def _novelty(left: np.ndarray, gains: np.ndarray) -> float:
    """The squared distance of each sample from the span of the others, summed."""
    alone = power(left).sum(axis=1) > 1 - DEPENDENT
    return float(np.sum(1 / power(left[alone] / gains).sum(axis=1)))


def _spread(seen: np.ndarray, directions: np.ndarray, gains: np.ndarray) -> None:
    """Mix the directions of equal gain, in place.

    Where features are orthogonal, each direction would else be a single feature, and message
    passing needs it to touch many.
    """
    classes = np.round(np.log(gains) / np.log(ALIKE))
    for value in np.unique(classes):
        members = np.flatnonzero(classes == value)
        gain = _rms(gains[members])
        levelled = seen[members] * (gain / gains[members, None])
        seen[members], directions[members] = (
            scipy.fft.dct(x, 4, axis=0, norm="ortho") for x in (levelled, directions[members])
        )
        gains[members] = gain
