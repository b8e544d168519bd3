"""A small instrument of each kind, with its matrix written out entry by entry."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.operators.real_parts import RealParts
from tests import manual

ops = pb.operators


@dataclass(frozen=True)
class Differences(ops.Operator):
    """A user's own, with only what is required."""

    shape: tuple

    def apply(self, x):
        return (x[1:] - 2 * x[:-1]).reshape(-1)

    def adjoint(self, y):
        y = y.reshape(-1, *self.shape[1:])
        return np.concatenate([0 * y[:1], y]) - 2 * np.concatenate([y, 0 * y[:1]])


def exposure(shape, rng, fresh=False, grey=False):
    height, width, frames = shape
    masks = rng.random((height, width, frames if fresh else 2))
    masks = masks if grey else masks < 0.5

    def measure(x):
        seen = x * np.tile(masks, frames // masks.shape[2])
        return seen.reshape(height, width, -1, 2).sum(axis=3)

    return ops.CodedExposure(masks, frames, per_snapshot=2), measure


def aperture(shape, rng):
    masks = rng.random((*shape[:2], 3))

    def measure(x):
        y = np.zeros((shape[0], shape[1] + 2 * (shape[2] - 1), 3), x.dtype)
        for band in range(shape[2]):
            y[:, 2 * band : 2 * band + shape[1]] += x[..., band, None] * masks
        return y

    return ops.CodedAperture(masks, shape[2], step=2), measure


def k_space(shape, rng, coils=0):
    i, j = (np.arange(n) - n // 2 for n in shape[:2])
    mask = rng.random(shape) < 0.25 + 3 / (1 + i[:, None, None] ** 2 + j[:, None] ** 2)
    maps = np.exp(1j * (i[:, None, None] / 9 + j[:, None] / 7) * np.arange(1, max(coils, 1) + 1))
    maps = maps * (1 + 0.5 * np.cos(i[:, None, None] / 5 + np.arange(maps.shape[2])))
    down, across = (np.exp(-2j * np.pi * np.outer(k, k) / len(k)) / len(k) ** 0.5 for k in (i, j))

    def measure(x):
        seen = x[..., None] * (maps[:, :, None] if coils else 1)
        return np.einsum("ui,vj,ijtc->uvtc", down, across, seen, optimize=True)[mask]

    return ops.KSpace(mask, maps if coils else None), measure


def real_k_space(shape, rng):
    operator, measure = k_space(shape, rng)
    return RealParts(operator), lambda x: np.ascontiguousarray(measure(x)).view(float)


def pixels(shape, rng):
    mask = rng.random(shape) < 0.4
    return ops.Pixels(mask), lambda x: x[mask]


def per_frame(shape, rng, form=scipy.sparse.csr_array, one=False, circular=False):
    size = shape[0] * shape[1]
    each = [
        planted.random_rows(rng, size // 3 + t % 2, size, 12, circular) for t in range(shape[2])
    ]
    each = each[:1] * shape[2] if one else each

    def measure(x):
        return np.concatenate([a @ x[..., t].ravel() for t, a in enumerate(each)])

    return ops.PerFrame(form(each[0]) if one else [form(a) for a in each], shape), measure


INSTRUMENTS = {
    "exposure": exposure,
    "exposure-fresh-grey": lambda *given: exposure(*given, fresh=True, grey=True),
    "aperture": aperture,
    "k-space": k_space,
    "k-space-coils": lambda *given: k_space(*given, coils=3),
    "k-space-real": real_k_space,
    "pixels": pixels,
    "per-frame": per_frame,
    "per-frame-one-dense": lambda *given: per_frame(*given, lambda a: a.toarray(), True, True),
    "per-frame-implicit": lambda *given: per_frame(*given, scipy.sparse.linalg.aslinearoperator),
    "own": lambda shape, rng: (Differences(shape), lambda x: x[1:] - 2 * x[:-1]),
    "own-profiles": lambda shape, _: (
        manual.Profiles(shape),
        lambda x: np.r_[x.sum(1), x.sum(0)].T,
    ),
}
OWN = tuple(x for x in INSTRUMENTS if x.startswith("own"))
HOST_ONLY = ("per-frame-implicit", *OWN)


def make(name, shape=(5, 6, 4), seed=0):
    return INSTRUMENTS[name](shape, np.random.default_rng(seed))


def matrix_of(measure, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.stack([measure(x).ravel() for x in units], axis=1)
