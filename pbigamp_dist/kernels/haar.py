"""Shrinkage of images in undecimated Haar wavelets, with a variance for each 3 x 3 neighbourhood.

Only coefficients that lie wholly inside an image are used, so no edge is wrapped or padded. Each
band is one flat array with the image's row length and zeros around it, so every loop is straight.
"""

import functools

import numpy as np

from ..arrays import Array, on_device
from . import cuda
from .compiling import inner, kernel
from .lanes import LANES, larger, load, splat, store

f32 = np.float32


def most_levels(side: int) -> int:
    return ((side + 1) // 3).bit_length()


def shrink(images: Array, levels: int, out: Array) -> None:
    """Single-precision images (n, H, W), in units of the threshold."""
    if on_device(images):
        out[...] = cuda.haar(images, levels)
        return
    count, height, width = images.shape
    size, start = height * width, (width + 1) << levels - 1
    length = 2 * start + size + LANES
    coarse, details = np.zeros((levels + 1, length), f32), np.zeros((levels, 3, length), f32)
    space = coarse, details, np.zeros(size + 2 * width + LANES, f32)
    flat = images.reshape(count, size), out.reshape(count, size)
    _shrink(*flat, width, start, *space, *_weights(height, width, levels))


@kernel
def _shrink(
    images: Array,
    out: Array,
    width: int,
    start: int,
    coarse: Array,
    details: Array,
    sums: Array,
    inside: Array,
    shares: Array,
) -> None:
    (count, size), levels = images.shape, len(details)
    height = size // width
    for n in range(count):
        _copy(coarse[0, start : start + size], images[n])
        threshold = f32(9)
        for level in range(levels):
            d, bands, threshold = 1 << level, details[level], threshold / f32(4)
            used = (height + 1 - 2 * d) * width
            _split(coarse[level], coarse[level + 1], bands, inside[level], start, used, d, width)
            for k in range(3 + (level == levels - 1)):
                band = bands[k] if k < 3 else coarse[levels]
                _wiener(band, start, used, width, threshold, sums)
        for level in range(levels - 1, -1, -1):
            d, bands = 1 << level, details[level]
            used = (height + 1 - d) * width
            _merge(coarse[level], coarse[level + 1], bands, shares[level], start, used, d, width)
        _copy(out[n], coarse[0, start:])


@functools.lru_cache(maxsize=8)
def _weights(height: int, width: int, levels: int) -> tuple[Array, Array]:
    """For each level: a quarter where a square of samples fits, and one over a sample's squares."""
    both = np.zeros((2, levels, height * width + LANES), f32)
    inside, shares = both[..., :-LANES].reshape(2, levels, height, width)
    for level in range(levels):
        d = 1 << level
        rows, columns = height + 1 - 2 * d, width + 1 - 2 * d
        inside[level, :rows, :columns], shares[level, : rows + d, : columns + d] = 0.25, 1
        shares[level, d:rows] /= 2
        shares[level, :, d:columns] /= 2
    return both[0], both[1]


@inner
def _copy(out: Array, a: Array) -> None:
    for k in range(len(out)):
        out[k] = a[k]


@inner
def _split(
    x: Array, coarse: Array, bands: Array, inside: Array, start: int, used: int, d: int, width: int
) -> None:
    length = bands.shape[1]
    for k in range(start, start + used, LANES):
        a, b, fits = load(x, k), load(x, k + d), load(inside, k - start)
        c, e = load(x, k + d * width), load(x, k + d * width + d)
        top, top_step, bottom, bottom_step = a + b, a - b, c + e, c - e
        store(coarse, k, fits * (top + bottom))
        store(bands, k, fits * (top_step + bottom_step))
        store(bands, length + k, fits * (top - bottom))
        store(bands, 2 * length + k, fits * (top_step - bottom_step))


@inner
def _merge(
    x: Array, coarse: Array, bands: Array, shares: Array, start: int, used: int, d: int, width: int
) -> None:
    """Each sample is a corner of up to four squares, and takes the mean of what they say."""
    length = bands.shape[1]
    for k in range(start, start + used, LANES):
        a, b, c, e = k, k - d, k - d * width, k - d * width - d
        total = (load(coarse, a) + load(coarse, b)) + (load(coarse, c) + load(coarse, e))
        total += (load(bands, a) - load(bands, b)) + (load(bands, c) - load(bands, e))
        a, b, c, e = a + length, b + length, c + length, e + length
        total += (load(bands, a) + load(bands, b)) - (load(bands, c) + load(bands, e))
        a, b, c, e = a + length, b + length, c + length, e + length
        total += (load(bands, a) - load(bands, b)) - (load(bands, c) - load(bands, e))
        store(x, k, total * load(shares, k - start))


@inner
def _wiener(band: Array, start: int, used: int, width: int, threshold: float, sums: Array) -> None:
    for k in range(0, used, LANES):
        a, b, c = load(band, start + k - 1), load(band, start + k), load(band, start + k + 1)
        store(sums, width + k, a * a + b * b + c * c)
    for j in range(width):
        sums[j], sums[width + used + j] = sums[width + j], sums[used + j]
    limit, one = splat(threshold), splat(1)
    for k in range(0, used, LANES):
        local = load(sums, k) + load(sums, width + k) + load(sums, 2 * width + k)
        store(band, start + k, load(band, start + k) * (one - limit / larger(local, limit)))
