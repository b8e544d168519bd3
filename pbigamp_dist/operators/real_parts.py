"""A real scene seen through a complex operator: each measurement counts as two real ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, module
from .base import Operator


@dataclass(frozen=True)
class RealParts(Operator, tag="operator.RealParts"):
    """The real and the imaginary part of each measurement, in turn."""

    whole: Operator

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.whole.shape

    @property
    def count(self) -> int:
        return 2 * self.whole.count

    @property
    def is_complex(self) -> bool:
        return False

    @property
    def frames_per_part(self) -> int:
        return self.whole.frames_per_part

    @property
    def knows_its_squares(self) -> bool:
        return self.whole.knows_its_squares

    def part(self, frames: slice) -> Operator:
        return RealParts(self.whole.part(frames))

    def rows_for(self, frames: slice) -> Any:
        rows = self.whole.rows_for(frames)
        if isinstance(rows, slice):
            return slice(*(x and 2 * x for x in (rows.start, rows.stop)))
        return (2 * np.asarray(rows)[:, None] + np.arange(2)).ravel()

    def ready(self, dtype: np.dtype) -> Operator:
        return RealParts(self.whole.ready(np.result_type(dtype, np.complex64)))

    def squared(self) -> Operator:
        return _Halves(self.whole.squared())

    def apply(self, x: Array) -> Array:
        return interleaved(self.whole.apply(x + 0j)).astype(x.dtype, copy=False)

    def adjoint(self, y: Array) -> Array:
        return self.whole.adjoint(y[::2] + 1j * y[1::2]).real


@dataclass(frozen=True)
class _Halves(Operator, tag="operator.Halves"):
    """Each part takes half of a squared modulus."""

    whole: Operator

    def apply(self, x: Array) -> Array:
        return module(x).repeat(self.whole.apply(x) / 2, 2)

    def adjoint(self, y: Array) -> Array:
        return self.whole.adjoint((y[::2] + y[1::2]) / 2)


def interleaved(y: Array) -> Array:
    return module(y).stack([y.real, y.imag], axis=1).reshape(-1)
