"""Problems with a known answer, measured a block at a time so that no process holds the whole."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import InputError
from ..kernels import entries
from ..models.base import ranges, tile_width
from ..operators.generated import DCT, Generated, Hadamard, RandomSparse, scramble
from ..operators.packing import SHARD_NONZEROS

# Outliers are uniform up to this size, as in the paper. The low-rank part has variance `rank`.
OUTLIER_SIZE = 10.0
BLOCK_ROWS = 1 << 16
TRANSFORMS: dict[str, Any] = {"hadamard": Hadamard, "dct": DCT, "seeded": RandomSparse}


@dataclass(frozen=True)
class Planted:
    """A (K, L) matrix of Gaussian factors plus outliers.

    Any entry can be made without the others.
    """

    shape: tuple[int, int]
    rank: int
    outliers: float
    dtype: np.dtype
    seed: int

    @functools.lru_cache(maxsize=1)  # noqa: B019
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng([self.seed, 0])
        b, c = (_normal(rng, (length, self.rank), self.dtype) for length in self.shape)
        return b, c

    def sparse_at(self, places: np.ndarray) -> np.ndarray:
        """`places` count the entries frame by frame."""
        values = np.zeros(places.shape, self.dtype)
        hit = scramble(self.seed, 1, places) < self.outliers * 2.0**64
        size, phase = (scramble(self.seed, stream, places[hit]) / 2.0**63 - 1 for stream in (2, 3))
        values[hit] = (
            OUTLIER_SIZE * size * (np.exp(1j * np.pi * phase) if self.dtype.kind == "c" else 1)
        )
        return values

    def low_rank(self, frames: slice) -> np.ndarray:
        b, c = self.factors()
        return b @ c[frames].T

    def sparse(self, frames: slice) -> np.ndarray:
        return self.sparse_at(
            np.arange(self.shape[1])[frames] * self.shape[0] + np.arange(self.shape[0])[:, None]
        )

    def __getitem__(self, key: tuple[Any, Any]) -> np.ndarray:
        """x[:, frames], or x[pixels, frames] for listed entries."""
        pixels, frames = key
        if isinstance(frames, slice):
            return self.low_rank(frames) + self.sparse(frames)
        return entries.dots(pixels, frames, *self.factors()) + self.sparse_at(
            frames * self.shape[0] + pixels
        )


def _normal(rng: np.random.Generator, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    real = np.finfo(dtype).dtype
    if dtype.kind != "c":
        return rng.standard_normal(shape, real)
    return rng.standard_normal((*shape, 2), real).view(dtype)[..., 0] * 0.5**0.5


@dataclass(frozen=True)
class Camera:
    """`design` is "frames", "anywhere", or one of TRANSFORMS.

    `values` is "gaussian", "signs" or "ones".
    """

    design: str
    values: str
    rate: float
    per_row: int
    snr_db: float | None
    seed: int

    def measure(self, x: Any) -> tuple[Any, Any]:
        """phi and y for a problem, with X flattened by rows."""
        if self.design in TRANSFORMS:
            extra = (self.per_row,) if self.design == "seeded" else ()
            operator: Generated = TRANSFORMS[self.design](x.shape, self.rate, self.seed, *extra)
            return operator, noisy(
                np.random.default_rng([self.seed, 1]), operator.measure(x), self.snr_db
            )
        import dask

        whole = dask.delayed(x, name=f"scene-{id(x)}", traverse=False)
        block = dask.delayed(self._block)
        return [
            block(whole, number, *plan) for number, plan in enumerate(self._blocks(*x.shape))
        ], None

    def _blocks(self, height: int, frames: int) -> Iterator[tuple[slice | None, int]]:
        """The frames and the count of rows of each. A block of frames stays within one tile."""
        most = max(min(BLOCK_ROWS, SHARD_NONZEROS // self.per_row), 1)
        if self.design == "anywhere":
            rows = max(round(self.rate * height * frames), 1)
            yield from ((None, span.stop - span.start) for span in ranges(rows, most))
            return
        each = max(round(self.rate * height), 1)
        for tile in ranges(frames, tile_width(frames, height * frames)):
            count = tile.stop - tile.start
            for part in ranges(count, math.ceil(count / math.ceil(count / max(most // each, 1)))):
                for span in ranges(each, most):
                    yield (
                        slice(tile.start + part.start, tile.start + part.stop),
                        span.stop - span.start,
                    )

    def _block(self, x: Any, number: int, span: slice | None, rows: int) -> tuple[Any, np.ndarray]:
        rng, (height, frames) = np.random.default_rng([self.seed, 2, number]), x.shape
        if span is None:
            columns = np.sort(rng.integers(0, height * frames, (rows, self.per_row)), axis=1)
            seen = x[np.divmod(columns.ravel(), frames)]
        else:
            local = np.repeat(np.arange(span.stop - span.start, dtype=np.int64), rows)[:, None]
            pixels = np.sort(rng.integers(0, height, (len(local), self.per_row), np.int32), axis=1)
            seen = np.ascontiguousarray(x[:, span].T).ravel()[(local * height + pixels).ravel()]
            columns = pixels * np.int64(frames) + (local + span.start)
        if self.values == "gaussian":
            values = _normal(rng, (columns.size,), seen.dtype)
        else:
            values = rng.choice(
                np.array([1, -1 if self.values == "signs" else 1], seen.real.dtype), columns.size
            )
        y = (values * seen).reshape(columns.shape).sum(axis=1)
        starts = np.arange(0, columns.size + 1, self.per_row)
        phi = scipy.sparse.csr_array(
            (values, columns.ravel(), starts), shape=(len(y), height * frames)
        )
        phi.sum_duplicates()
        return phi, noisy(rng, y, self.snr_db)


def noisy(rng: np.random.Generator, y: np.ndarray, snr_db: float | None) -> np.ndarray:
    if snr_db is None:
        return y
    if not math.isfinite(snr_db):
        raise InputError(f"The SNR must be finite, but is {snr_db}.")
    return y + _normal(rng, y.shape, y.dtype) * math.sqrt(
        np.mean(abs(y) ** 2) / 10 ** (snr_db / 10)
    )


def masks_for(
    instrument: str,
    shape: tuple[int, ...],
    rate: float,
    per_snapshot: int | None,
    seed: int,
    wanted: bool,
) -> np.ndarray | None:
    """Random ones that make about `rate` measurements for each entry of X."""
    if len(shape) != 3:
        raise InputError(f"An instrument measures a scene of shape (H, W, frames), not {shape}.")
    if not wanted:
        return None
    (height, width, frames), rng = shape, np.random.default_rng([seed, 3])
    chance: Any = 0.5
    if instrument == "coded-exposure":
        divisors = [n for n in range(1, frames + 1) if frames % n == 0]
        frames = per_snapshot or min(divisors, key=lambda n: abs(math.log(n * rate)))
    elif instrument == "coded-aperture":
        frames = max(round(rate * frames * width / (width + frames - 1)), 1)
    elif instrument == "pixels":
        chance = rate
    else:  # k-space is sampled ever less densely away from its centre
        i, j = ((np.arange(n) - n // 2) / n for n in (height, width))
        density = 1 / (1e-3 + i[:, None] ** 2 + j**2)
        chance = rate * density / density.mean()
        for _ in range(20):
            chance = np.minimum(chance * rate / chance.mean(), 1)
    masks = np.empty((height, width, frames), bool)
    for frame in range(frames):
        masks[..., frame] = rng.random((height, width)) < chance
    return masks
