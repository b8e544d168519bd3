"""Finds groups of similar patches in a clip, and shrinks each towards low rank.

A patch is 8 x 8 pixels over a few frames, so each of its rows is one vector. A group is 32 patches.
With C their Gram matrix over the threshold, the group is multiplied by (C / (C + 1))**2, which
keeps strong components and drops weak ones at the cost of one small inverse, with no eigenvectors.
"""

from typing import Any

import numpy as np

from ..arrays import Array, on_device
from . import cuda
from .compiling import inner, kernel
from .group_limits import DITHER, NEGLIGIBLE, RESOLUTION
from .lanes import LANES, load, splat, store

SIDE, GROUP = LANES, 4 * LANES
LEAST_IMAGE = 2 * SIDE - 1

f32, index = np.float32, np.uint64


def shrink(
    clip: Array,
    image: tuple[int, int],
    corners: Array,
    depth: int,
    reach: int,
    threshold: float,
    out: Array,
    weight: Array,
) -> None:
    """Add each group's weighted patches to `out`, and their weights to `weight`.

    `corners` has a (frame, row, column) for each group, whose search goes `reach` frames each way.
    `image` is the height and the width in use. The arrays may be padded beyond them.
    """
    if on_device(clip):
        cuda.patch_groups(clip, corners, out, weight, depth, *image, reach, float(threshold))
        return
    (_, height, width), size = clip.shape, SIDE * SIDE * depth
    offsets = np.add.outer(height * np.arange(depth), np.arange(SIDE)).ravel() * width
    found = np.empty(GROUP, np.int64), np.empty(GROUP, f32), np.empty(64, f32)
    space = tuple(np.empty(n, f32) for n in (*[GROUP * size] * 3, GROUP**2, GROUP**2, size))
    search = clip.shape, image, reach
    _shrink(clip.ravel(), search, offsets, corners, threshold, found, space, out, weight)


@kernel
def _shrink(
    x: Array,
    search: Any,
    offsets: Array,
    corners: Array,
    threshold: float,
    found: Any,
    space: Any,
    out: Array,
    weight: Array,
) -> None:
    patches, turned, shrunk, gram, gain, mean = space
    members, size = found[0], len(mean)
    group = len(members)  # as a constant, it would have each product compiled apart
    for n in range(len(corners)):
        _match(x, search, offsets, corners[n], n, found)
        for r in range(len(offsets)):
            total, offset = splat(0), offsets[r]
            for m in range(GROUP):
                total += load(x, members[m] + offset)
            total *= splat(1 / GROUP)
            store(mean, r * SIDE, total)
            for m in range(GROUP):
                store(patches, m * size + r * SIDE, load(x, members[m] + offset) - total)
        energy, kept = f32(0), f32(0)
        for k in range(GROUP * size):
            energy += patches[k] * patches[k]
        if energy < NEGLIGIBLE * threshold:
            for k in range(len(shrunk)):
                shrunk[k] = 0
        else:
            for k in range(size):
                for m in range(GROUP):
                    turned[index(k * GROUP + m)] = patches[index(m * size + k)]
            _multiply(patches, size, turned, group, gram)
            _wiener(gram, max(threshold, RESOLUTION * energy))
            _multiply(gram, group, gram, group, gain)
            _multiply(gain, group, patches, size, shrunk)
            for m in range(GROUP):
                kept += gain[m * (GROUP + 1)]
        trust = splat((f32(1) + kept) ** f32(-0.5))
        for m in range(GROUP):
            for r in range(len(offsets)):
                at, row = members[m] + offsets[r], load(shrunk, m * size + r * SIDE)
                store(out, at, load(out, at) + trust * (row + load(mean, r * SIDE)))
                store(weight, at, load(weight, at) + trust)


@inner
def _match(x: Array, search: Any, offsets: Array, corner: Array, number: int, found: Any) -> None:
    """Search 8 x 8 places in each frame, around the best match in the frame before."""
    ((frames, height, width), image, reach), (members, distances, tried) = search, found
    last = frames - len(offsets) // SIDE
    own = (corner[0] * height + corner[1]) * width + corner[2]
    for m in range(GROUP):
        members[m], distances[m] = own, np.inf if m else -1.0
    low = max(0, min(corner[0] - reach, last - 2 * reach))
    high = min(last, low + 2 * reach)
    for first, stop, way in ((corner[0], high + 1, 1), (corner[0] - 1, low - 1, -1)):
        row, column = corner[1], corner[2]
        for frame in range(first, stop, way):
            top = min(max(row - 3 - number % 2, 0), image[0] - LEAST_IMAGE)
            left = min(max(column - 3 - number // 2 % 2, 0), image[1] - LEAST_IMAGE)
            window, least = (frame * height + top) * width + left, f32(np.inf)
            _distances(x, offsets, width, own, window, tried)
            for k in range(64):
                distance, place = tried[k], window + (k >> 3) * width + (k & 7)
                if distance < least:
                    least, row, column = distance, top + (k >> 3), left + (k & 7)
                if distance < distances[GROUP - 1] and place != own:
                    m = GROUP - 1
                    while distances[index(m - 1)] > distance:
                        distances[index(m)] = distances[index(m - 1)]
                        members[index(m)] = members[index(m - 1)]
                        m -= 1
                    distances[index(m)], members[index(m)] = distance, place


@inner
def _distances(x: Array, offsets: Array, width: int, own: int, window: int, out: Array) -> None:
    for down in (0, 4):
        a = b = c = d = splat(0)
        for offset in offsets:
            for j in range(SIDE):
                pixel, at = splat(x[index(own + offset + j)]), window + down * width + offset + j
                p, q = load(x, at) - pixel, load(x, at + width) - pixel
                r, s = load(x, at + 2 * width) - pixel, load(x, at + 3 * width) - pixel
                a, b, c, d = a + p * p, b + q * q, c + r * r, d + s * s
        _store_four(out, down * LANES, a, b, c, d)


@inner
def _store_four(out: Array, at: int, a: Array, b: Array, c: Array, d: Array) -> None:
    store(out, at, a)
    store(out, at + LANES, b)
    store(out, at + 2 * LANES, c)
    store(out, at + 3 * LANES, d)


@inner
def _multiply(left: Array, inner: int, right: Array, width: int, out: Array) -> None:
    """out (GROUP, width) = left (GROUP, inner) @ right (inner, width), two rows at a time."""
    for i in range(0, GROUP, 2):
        for j in range(0, width, GROUP):
            a = b = c = d = e = f = g = h = splat(0)
            for k in range(inner):
                u, v = splat(left[index(i * inner + k)]), splat(left[index((i + 1) * inner + k)])
                at = k * width + j
                p, q = load(right, at), load(right, at + LANES)
                r, s = load(right, at + 2 * LANES), load(right, at + 3 * LANES)
                a, b, c, d = a + u * p, b + u * q, c + u * r, d + u * s
                e, f, g, h = e + v * p, f + v * q, g + v * r, h + v * s
            _store_four(out, i * width + j, a, b, c, d)
            _store_four(out, (i + 1) * width + j, e, f, g, h)


@inner
def _wiener(gram: Array, threshold: float) -> None:
    """C becomes 1 - (1 + C / threshold)^-1, by Gauss-Jordan elimination in place."""
    scale = f32(1 / threshold)
    for k in range(GROUP * GROUP):
        gram[k] = gram[k] * scale + f32(DITHER)
    for k in range(GROUP):
        gram[k * (GROUP + 1)] += 1
    for k in range(GROUP):
        pivot, at = f32(1) / gram[index(k * (GROUP + 1))], k * GROUP
        gram[index(at + k)], by = 1, splat(pivot)
        p, q = load(gram, at) * by, load(gram, at + LANES) * by
        r, s = load(gram, at + 2 * LANES) * by, load(gram, at + 3 * LANES) * by
        for row in range(0, GROUP * GROUP, GROUP):
            entry = gram[index(row + k)]
            u = splat(entry)
            a, b = load(gram, row) - u * p, load(gram, row + LANES) - u * q
            c, d = load(gram, row + 2 * LANES) - u * r, load(gram, row + 3 * LANES) - u * s
            _store_four(gram, row, a, b, c, d)
            gram[index(row + k)] = -entry * pivot
        _store_four(gram, at, p, q, r, s)
    for k in range(GROUP * GROUP):
        gram[k] = -gram[k]
    for k in range(GROUP):
        gram[k * (GROUP + 1)] += 1
