"""Matrices and LinearOperators as operators on X: one for each frame, or one for the whole."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, conj, is_complex, map_arrays, module, with_precision
from ..errors import InputError
from ..limits import checked_shape
from . import arguments
from .base import Operator, beside
from .matrices import Dense, EntryMatrix, Implicit, Matrix


@dataclass(frozen=True, eq=False)
class PerFrame(Operator, tag="operator.PerFrame"):
    """An instrument that measures each frame on its own, such as a single-pixel camera.

    ::

        y = concatenate([operators[t] @ X[..., t].ravel() for t in range(frames)])

    Parameters
    ----------
    operators : matrix or LinearOperator, or a sequence of them
        One for all frames, or one for each. Each has a column for each pixel of a frame.
    shape : tuple of int
        The shape of X, with the frames on the last axis.

    Examples
    --------
    >>> patterns = np.random.default_rng(0).choice([-1.0, 1.0], (3, 10, 64))
    >>> pb.operators.PerFrame(list(patterns), (8, 8, 3)).measure(np.ones((8, 8, 3))).shape
    (30,)
    """

    operators: Any
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        shape, each = checked_shape(self.shape), self.operators
        if len(getattr(each, "shape", ())) == 2 or not np.iterable(each):
            each = [each]
        elif len(each := list(each)) != shape[-1]:
            raise InputError(
                f"There are {len(each)} operators, but the shape {shape} has {shape[-1]} frames. "
                "Give one for each frame, or a single matrix for all."
            )
        pixels, matrices = math.prod(shape[:-1]), []
        for n, x in enumerate(each):
            label = f"operators[{n}]"
            if (size := arguments.shape_of(x, label))[1] != pixels:
                raise InputError(
                    f"{label} has shape {size}, but a frame of {shape[:-1]} needs "
                    f"(measurements, {pixels})."
                )
            kind = np.asarray(x).dtype if isinstance(x, list) else x.dtype
            matrices.append((size[0], arguments.matrix(x, label, np.result_type(kind, np.float32))))
        vars(self).update(operators=tuple(matrices), shape=shape)

    @property
    def frames_per_part(self) -> int:
        return 1

    def _ends(self) -> np.ndarray:
        counts = np.resize([count for count, _ in self.operators], self.shape[-1])
        return np.r_[0, np.cumsum(counts)]

    @property
    def count(self) -> int:
        return int(self._ends()[-1])

    @property
    def is_complex(self) -> bool:
        return any(_is_complex(matrix) for _, matrix in self.operators)

    @property
    def knows_its_squares(self) -> bool:
        return not any(isinstance(matrix, Implicit) for _, matrix in self.operators)

    def part(self, frames: slice) -> Operator:
        own = self.operators if len(self.operators) == 1 else self.operators[frames]
        return self.replace(operators=own, shape=(*self.shape[:-1], frames.stop - frames.start))

    def rows_for(self, frames: slice) -> Any:
        return slice(*self._ends()[[frames.start, frames.stop]].tolist())

    def ready(self, dtype: np.dtype) -> Operator:
        return map_arrays(lambda x: with_precision(x, dtype) if x.dtype.kind in "fc" else x, self)

    def squared(self) -> Operator:
        return self.replace(operators=tuple((n, x.squared()) for n, x in self.operators))

    def apply(self, x: Array) -> Array:
        x = x.reshape(-1, self.shape[-1])
        if len(self.operators) == 1:
            return _product(self.operators[0][1], x).T.reshape(-1)
        each = [_product(a, x[:, t : t + 1])[:, 0] for t, (_, a) in enumerate(self.operators)]
        return module(x).concatenate(each)

    def adjoint(self, y: Array) -> Array:
        if len(self.operators) == 1:
            x = _product(self.operators[0][1].transposed(), conj(y).reshape(self.shape[-1], -1).T)
            return conj(x).reshape(self.shape)
        ends, y = self._ends().tolist(), conj(y)
        each = [
            _product(a.transposed(), y[ends[t] : ends[t + 1], None])[:, 0]
            for t, (_, a) in enumerate(self.operators)
        ]
        return conj(module(y).stack(each)).T.reshape(self.shape)


def _is_complex(matrix: Matrix) -> bool:
    holder = matrix.operator if isinstance(matrix, Implicit) else vars(matrix)["values"]
    return np.dtype(holder.dtype).kind == "c"


def _product(matrix: Matrix, x: Array) -> Array:
    if isinstance(matrix, Dense | EntryMatrix | Implicit) and _is_complex(matrix) > is_complex(x):
        x = x + 0j
    return map_arrays(lambda a: beside(a, x), matrix).apply(x)


@dataclass(frozen=True)
class Flattened(Operator):
    """One matrix on all of X, flattened in `order`."""

    matrix: Matrix
    shape: tuple[int, ...]
    order: Any

    knows_its_squares = False

    def apply(self, x: Array) -> Array:
        return self.matrix.apply(x.reshape((-1, 1), order=self.order))[:, 0]

    def adjoint(self, y: Array) -> Array:
        return self.matrix.adjoint(y[:, None]).reshape(self.shape, order=self.order)

    def squared(self) -> Operator:
        return self.replace(matrix=self.matrix.squared())
