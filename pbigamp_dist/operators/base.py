"""The interface of a known linear map, and the estimate of its squared moduli."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, module, power, with_precision
from ..errors import InputError
from ..parts import Part

PROBES = 32
# `measure` reads about this many entries of X at once.
SLAB_ENTRIES = 1 << 22


class Operator(Part, ABC):
    """The base of all operators: a known linear map ``y = A(X)``.

    Subclass it as a frozen dataclass, with `shape`, `apply` and `adjoint`. The methods get NumPy
    or CuPy arrays, and must not change them. To let the operator be cut into shards, also define
    `frames_per_part`, `part` and `rows_for`. `pb.checks.check_operator` tests all of that.

    Attributes
    ----------
    shape : tuple of int
        The shape of X, with the frames or bands on the last axis.

    Examples
    --------
    >>> class Brightness(pb.operators.Operator):
    ...     shape = (4, 4, 3)
    ...
    ...     def apply(self, x):
    ...         return x.sum(axis=(0, 1))
    ...
    ...     def adjoint(self, y):
    ...         return np.ones(self.shape) * y
    >>> Brightness().measure(np.ones((4, 4, 3)))
    array([16., 16., 16.])
    """

    shape: tuple[int, ...]

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """Return ``A(x)``, as a vector of `count` measurements.

        Parameters
        ----------
        x : array of shape `shape`
            The scene.
        """

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Return the conjugate transpose of A applied to y, with shape `shape`.

        Parameters
        ----------
        y : array of shape (count,)
            A value for each measurement.
        """

    def squared(self) -> "Operator":
        """Return the operator whose entries are the squared moduli of this one's.

        By default, each is taken as its row's norm times its column's, from random probes.
        """
        first = self.apply(np.zeros(self.shape, np.float32))
        dtype = np.result_type(first.dtype, np.float32)
        rows, columns = probed_norms(
            self.apply, self.adjoint, self.shape, first.shape, dtype, type(self).__name__
        )
        return _NormProduct(rows, columns)

    @property
    def knows_its_squares(self) -> bool:
        return type(self).squared is not Operator.squared

    @property
    def frames_per_part(self) -> int:
        """The length of the runs of frames that are measured apart from one another."""
        return self.shape[-1]

    def part(self, frames: slice) -> "Operator":
        """Return the operator that measures ``X[..., frames]``.

        Parameters
        ----------
        frames : slice
            Whole runs of `frames_per_part` frames.
        """
        return self

    def rows_for(self, frames: slice) -> Any:
        """Return where the measurements of ``part(frames)`` lie in y, as a slice or as indices.

        Parameters
        ----------
        frames : slice
            Whole runs of `frames_per_part` frames.
        """
        return slice(None)

    @property
    def count(self) -> int:
        """The number of measurements."""
        return sum(len(self.part(span).blank_measurement()) for span in self.spans())

    @property
    def is_complex(self) -> bool:
        """Whether a real X has complex measurements."""
        return self.part(self.spans()[0]).blank_measurement().dtype.kind == "c"

    def ready(self, dtype: np.dtype) -> "Operator":
        """Return a copy that holds whatever is worth deriving once, for arithmetic in `dtype`."""
        return self

    def blank_measurement(self) -> np.ndarray:
        return np.asarray(self.apply(np.zeros(self.shape, np.float32)))

    def spans(self, width: int | None = None) -> list[slice]:
        """Cut the frames into whole runs, about `width` at a time."""
        frames, run = self.shape[-1], self.frames_per_part
        step = max((width or SLAB_ENTRIES // math.prod(self.shape[:-1])) // run, 1) * run
        return [slice(start, min(start + step, frames)) for start in range(0, frames, step)]

    def measure(self, x: Any) -> np.ndarray:
        """Simulate the instrument, without noise.

        Parameters
        ----------
        x : array_like of shape `shape`
            The scene. A lazy one, such as a memory map, is read a few frames at a time.

        Returns
        -------
        ndarray of shape (count,)
            The measurements, in the order that a problem expects.
        """
        x = x if hasattr(x, "shape") else np.asarray(x)
        if tuple(x.shape) != tuple(self.shape):
            raise InputError(f"X has shape {x.shape}, but the operator measures {self.shape}.")
        dtype = np.result_type(x.dtype, np.complex64 if self.is_complex else np.float32)
        y = np.empty(self.count, dtype)
        for span in self.spans():
            y[self.rows_for(span)] = self.part(span).apply(np.asarray(x[..., span], dtype))
        return y


@dataclass(frozen=True)
class _NormProduct(Operator, tag="operator.NormProduct"):
    """Entry (m, n) is of_rows[m] * of_columns[n]."""

    of_rows: Array
    of_columns: Array

    def apply(self, x: Array) -> Array:
        return (self.of_rows * (self.of_columns * x).sum()).astype(x.dtype)

    def adjoint(self, y: Array) -> Array:
        return (self.of_columns * (self.of_rows * y).sum()).astype(y.dtype)


def probed_norms(
    apply: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    inner: tuple[int, ...],
    outer: tuple[int, ...],
    dtype: np.dtype,
    label: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Squared norms of the rows, and shares of the columns, from products with random signs."""
    rng, norms = np.random.default_rng(0), []
    for side, shape in ((apply, inner), (adjoint, outer)):
        draws = (rng.choice([-1, 1], shape).astype(dtype) for _ in range(PROBES))
        try:
            seen: Any = sum(power(side(x)) for x in draws) / PROBES
        except NotImplementedError:
            raise InputError(f"{label} has no adjoint. Define its rmatvec.") from None
        if not np.isfinite(seen).all():
            raise InputError(f"{label} returns NaN or infinity.")
        # Keep only as much of the variation as the probes' own noise does not explain.
        noise = 2 / PROBES * np.mean(seen**2) / (1 + 2 / PROBES)
        trust = max(0.0, 1 - noise / float(seen.var())) if seen.var() > 0 else 0.0
        even = seen.mean() + trust * (seen - seen.mean())
        # No probe misses by a factor of ten, so what is far below the rest stays there.
        norms.append(np.minimum(even, 10 * seen))
    return norms[0], norms[1] / (norms[1].sum() or 1)


def frames_first(x: Array) -> Array:
    """(H, W, T) as contiguous (T, H, W). For a tile that is no copy."""
    return module(x).ascontiguousarray(x.transpose(2, 0, 1))


def beside(values: Array, x: Array) -> Array:
    """An operator's own array, on the device of x."""
    return module(x).asarray(values)


def in_precision(masks: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Bytes stay bytes, and other masks take the precision of the arithmetic."""
    if masks.dtype.itemsize == 1:
        return masks
    return with_precision(masks, dtype)
