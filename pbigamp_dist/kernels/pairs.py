"""Paired arrays, in which each mean lies beside its variance: one cache line serves both.

Their last axis is (mean, variance), or for complex means (real, imaginary, variance, unused).
"""

import numpy as np

from ..arrays import Array, is_complex, module, on_device, real_dtype
from .compiling import kernel
from .fusing import WORTH_FUSING

_COMPLEX = {4: np.dtype(np.complex64), 8: np.dtype(np.complex128)}


def blank(shape: tuple[int, ...], like: Array) -> Array:
    """Paired zeros, for means of the type and on the device of `like`."""
    return module(like).zeros((*shape, 4 if is_complex(like) else 2), real_dtype(like.dtype))


def as_means(paired: Array) -> Array:
    """With a last axis of two, in the type of the means."""
    return paired if paired.shape[-1] == 2 else paired.view(_COMPLEX[paired.dtype.itemsize])


def halves(paired: Array) -> tuple[Array, Array]:
    """Views of the means and the variances."""
    return as_means(paired)[..., 0], paired[..., paired.shape[-1] // 2]


def pair(mean: Array, var: Array) -> Array:
    if on_device(mean) or mean.size < WORTH_FUSING:
        paired = blank(mean.shape, mean)
        means, variances = halves(paired)
        means[...], variances[...] = mean, var
        return paired
    paired = np.empty((*mean.shape, 2), mean.dtype)
    _pair(mean.ravel(), var.ravel(), paired.ravel())
    return paired.view(real_dtype(mean.dtype))


def unpair(paired: Array) -> tuple[Array, Array]:
    """Contiguous copies of the means and the variances."""
    if on_device(paired) or paired.size < WORTH_FUSING * paired.shape[-1]:
        mean, var = halves(paired)
        return mean.copy(), var.copy()
    both = as_means(paired)
    mean, var = np.empty(both.shape[:-1], both.dtype), np.empty(both.shape[:-1], paired.dtype)
    _unpair(both.ravel(), mean.ravel(), var.ravel())
    return mean, var


@kernel
def _pair(mean: Array, var: Array, out: Array) -> None:
    for n in range(len(mean)):
        out[2 * n], out[2 * n + 1] = mean[n], var[n]


@kernel
def _unpair(both: Array, mean: Array, var: Array) -> None:
    for n in range(len(mean)):
        mean[n], var[n] = both[2 * n], both[2 * n + 1].real
