"""Operators that follow from a seed, so that a store holds only their measurements."""

import functools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..arrays import Array, module, real_dtype, scipy_module
from ..errors import InputError
from ..kernels import blocking, pairs
from ..parts import checked
from ..shard import Shard
from .base import Operator
from .sweeps import Stored, Sweep, blocked_shard

LARGEST_FACTOR = 128


def scramble(seed: int, stream: int, counters: np.ndarray) -> np.ndarray:
    """SplitMix64 at these counters.

    Unlike NumPy's generators, it will be the same in every release.
    """
    origin = (seed * 0xD1342543DE82EF95 + stream * 0xA0761D6478BD642F) % 2**64
    x = (counters.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(
        origin
    )
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def _signs(bits: np.ndarray) -> np.ndarray:
    return 1 - 2 * (bits >> np.uint64(63)).astype(np.int8)


@dataclass(frozen=True)
class Generated(Operator, Sweep):
    """Measures X, of this shape (K, L), at `rate` measurements per entry, frame after frame."""

    shape: tuple[int, int]
    rate: float = 0.25
    seed: int = 0

    disjoint = True

    def __post_init__(self) -> None:
        if len(self.shape) != 2 or min(self.shape) < 1:
            raise InputError(
                f"An operator's shape is that of X, (pixels, frames), not {self.shape}."
            )
        checked(self.rate, "rate", "above 0 and at most 1")
        vars(self).update(shape=tuple(map(int, self.shape)), seed=int(self.seed))

    @property
    def per_frame(self) -> int:
        return max(round(self.rate * self.shape[0]), 1)

    @property
    def count(self) -> int:
        return self.per_frame * self.shape[1]

    rows = count  # its name in the first release

    @abstractmethod
    def shard_for(self, frames: slice, width: int) -> Shard:
        """The shard for some frames of one tile, without y."""

    @property
    def is_complex(self) -> bool:
        return False

    def _slabs(self) -> Iterator[tuple[slice, Shard]]:
        width = max((1 << 20) // self.shape[0], 1)
        for start in range(0, self.shape[1], width):
            frames = slice(start, min(start + width, self.shape[1]))
            shard = self.shard_for(frames, width)
            shard.arrays["y"] = shard.arrays["row_norm"]
            yield frames, self.load(shard)

    def measure(self, x: Any) -> np.ndarray:
        if tuple(x.shape) != self.shape:
            raise InputError(f"X has shape {x.shape}, but the operator measures {self.shape}.")
        dtype = np.result_type(x.dtype, np.complex64 if self.is_complex else np.float32)
        return np.concatenate(
            [
                self.project(shard, [self.pack(np.asarray(x[:, frames], dtype).T)])
                for frames, shard in self._slabs()
            ]
        )

    def apply(self, x: Array) -> Array:
        return self.measure(x)

    def adjoint(self, y: Array) -> Array:
        tiles = []
        for frames, shard in self._slabs():
            tiles.append(self.blank((frames.stop - frames.start, self.shape[0]), y))
            own = y[frames.start * self.per_frame : frames.stop * self.per_frame]
            self.back_project(shard, own, tiles[-1:])
        return self.unpack(np.concatenate(tiles)).T


@dataclass(frozen=True)
class _Transform(Generated):
    """An orthonormal transform of each frame, with its own random signs and choice of outputs."""

    @property
    def length(self) -> int:
        return self.shape[0]

    @abstractmethod
    def transform(self, x: Array, adjoint: bool) -> Array:
        """Along the last axis, of `length`."""

    def shard_for(self, frames: slice, width: int) -> Shard:
        count = frames.stop - frames.start
        norms = np.full(count * self.per_frame, self.shape[0] / self.length)
        meta = {"frames": [frames.start, frames.stop], "nonzeros": 4 * count * self.length}
        meta["derived_bytes"] = count * (self.shape[0] + 8 * self.per_frame)
        return Shard({"row_norm": norms}, (frames.start // width,), meta)

    def load(self, shard: Shard) -> Shard:
        frames = np.arange(*shard.meta["frames"])[:, None]
        signs = _signs(scramble(self.seed, 0, frames * self.shape[0] + np.arange(self.shape[0])))
        keys = scramble(self.seed, 1, frames * self.length + np.arange(self.length))
        picks = np.sort(
            np.argpartition(keys, self.per_frame - 1, axis=1)[:, : self.per_frame], axis=1
        )
        picks += (frames - frames[0]) * self.length
        return shard.replace(arrays=shard.arrays | {"signs": signs, "picks": picks.ravel()})

    def forward(self, shard: Shard, tiles: list[Array]) -> tuple[Array, Array]:
        (mean, var), xp = pairs.halves(tiles[0]), module(tiles[0])
        padded = xp.zeros((len(mean), self.length), mean.dtype)
        padded[:, : self.shape[0]] = mean * shard.arrays["signs"]
        z = self.transform(padded, False).reshape(-1)[shard.arrays["picks"]]
        return z, xp.repeat(var.sum(axis=1) / self.length, self.per_frame)

    def backward(self, shard: Shard, s: Array, s_var: Array, tiles: list[Array]) -> None:
        mean, var = pairs.halves(tiles[0])
        spread = module(s).zeros(len(mean) * self.length, s.dtype)
        spread[shard.arrays["picks"]] = s
        mean += (
            self.transform(spread.reshape(len(mean), -1), True)[:, : self.shape[0]]
            * shard.arrays["signs"]
        )
        var += s_var.reshape(len(mean), -1).sum(axis=1, keepdims=True) / self.length


class Hadamard(_Transform, tag="operator.Hadamard"):
    """Random Walsh-Hadamard coefficients of each frame. The operator is never stored.

    Each frame gets its own random signs, and is padded with zeros to a power of two::

        y_t = hadamard(signs_t * X[:, t])[picks_t]

    Parameters
    ----------
    shape : tuple of two ints
        The shape of X as a matrix: (pixels in a frame, frames).
    rate : float, default 0.25
        The number of measurements for each entry of X, at most 1.
    seed : int, default 0
        The seed from which the operator follows, alike in every release.

    Examples
    --------
    >>> pb.operators.Hadamard((64, 10), rate=0.25).measure(np.ones((64, 10))).shape
    (160,)
    """

    @property
    def length(self) -> int:
        return 1 << (self.shape[0] - 1).bit_length()

    def load(self, shard: Shard) -> Shard:
        shard = super().load(shard)
        return shard.replace(arrays=shard.arrays | {"factor": _hadamard()})

    def forward(self, shard: Shard, tiles: list[Array]) -> tuple[Array, Array]:
        return _Transform.forward(self.replace(factor=shard.arrays["factor"]), shard, tiles)

    def backward(self, shard: Shard, s: Array, s_var: Array, tiles: list[Array]) -> None:
        _Transform.backward(self.replace(factor=shard.arrays["factor"]), shard, s, s_var, tiles)

    def transform(self, x: Array, adjoint: bool) -> Array:
        """A Kronecker product of small ones, which BLAS applies faster than butterflies."""
        factor, shape, done = vars(self)["factor"].astype(real_dtype(x.dtype)), x.shape, 1
        while done < self.length:
            size = min(LARGEST_FACTOR, self.length // done)
            small = factor[:size, :size] * size**-0.5
            x = x.reshape(-1, size) @ small if done == 1 else small @ x.reshape(-1, size, done)
            done *= size
        return x.reshape(shape)


@functools.cache
def _hadamard() -> np.ndarray:
    return scipy.linalg.hadamard(LARGEST_FACTOR, np.int8)


class DCT(_Transform, tag="operator.DCT"):
    """Random cosine coefficients of each frame. The operator is never stored.

    Each frame gets its own random signs::

        y_t = dct(signs_t * X[:, t])[picks_t]

    The solver takes the operator's squared entries at their mean.

    Parameters
    ----------
    shape : tuple of two ints
        The shape of X as a matrix: (pixels in a frame, frames).
    rate : float, default 0.25
        The number of measurements for each entry of X, at most 1.
    seed : int, default 0
        The seed from which the operator follows, alike in every release.

    Examples
    --------
    >>> pb.operators.DCT((60, 10), rate=0.5).measure(np.ones((60, 10))).shape
    (300,)
    """

    def transform(self, x: Array, adjoint: bool) -> Array:
        fft = scipy_module("fft", x)
        return (fft.idct if adjoint else fft.dct)(x, norm="ortho", axis=1)


class Fourier(_Transform, tag="operator.Fourier"):
    """Random Fourier coefficients of each frame. The operator is never stored.

    Each frame gets its own random signs, and the problem becomes complex::

        y_t = fft(signs_t * X[:, t])[picks_t]

    Parameters
    ----------
    shape : tuple of two ints
        The shape of X as a matrix: (pixels in a frame, frames).
    rate : float, default 0.25
        The number of measurements for each entry of X, at most 1.
    seed : int, default 0
        The seed from which the operator follows, alike in every release.

    Examples
    --------
    >>> pb.operators.Fourier((60, 10)).measure(np.ones((60, 10))).dtype
    dtype('complex128')
    """

    @property
    def is_complex(self) -> bool:
        return True

    def transform(self, x: Array, adjoint: bool) -> Array:
        fft = scipy_module("fft", x)
        return (fft.ifft if adjoint else fft.fft)(x, norm="ortho", axis=1)


@dataclass(frozen=True)
class RandomSparse(Generated, Stored, tag="operator.RandomSparse"):
    """Sums of a few random pixels of one frame, with random signs. The operator is never stored.

    Parameters
    ----------
    shape : tuple of two ints
        The shape of X as a matrix: (pixels in a frame, frames).
    rate : float, default 0.25
        The number of measurements for each entry of X, at most 1.
    seed : int, default 0
        The seed from which the operator follows, alike in every release.
    per_row : int, default 50
        How many pixels each measurement adds up.

    Examples
    --------
    >>> pb.operators.RandomSparse((400, 10), per_row=20).measure(np.ones((400, 10))).shape
    (1000,)
    """

    per_row: int = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        checked(self.per_row, "per_row", "positive")

    def shard_for(self, frames: slice, width: int) -> Shard:
        rows = (frames.stop - frames.start) * self.per_frame
        meta = {
            "frames": [frames.start, frames.stop],
            "width": width,
            "nonzeros": rows * self.per_row,
        }
        meta["derived_bytes"] = 5 * rows * self.per_row
        return Shard(
            {"row_norm": np.full(rows, float(self.per_row))}, (frames.start // width,), meta
        )

    def load(self, shard: Shard) -> Shard:
        (height, frames), (first, last) = self.shape, shard.meta["frames"]
        rows = np.arange(first * self.per_frame, last * self.per_frame)[:, None]
        bits = scramble(self.seed, 0, rows * self.per_row + np.arange(self.per_row))
        columns = (bits % np.uint64(height)).astype(np.int64) + rows // self.per_frame * height
        starts = np.arange(0, bits.size + 1, self.per_row)
        values = _signs(bits).astype(np.float32).ravel()
        phi = scipy.sparse.csr_array(
            (values, columns.ravel(), starts), shape=(len(rows), height * frames)
        )
        phi.sum_duplicates()
        made = blocked_shard(
            phi.indptr,
            phi.indices,
            phi.data,
            blocking.Grid(height, frames, shard.meta["width"], False),
        )
        return Shard(shard.arrays | made.arrays, shard.tiles, made.meta)
