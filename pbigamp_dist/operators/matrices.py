"""Known matrices, dense, sparse or implicit, behind one interface for both devices."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, conj, is_complex, module, on_device, power
from ..errors import InputError
from ..kernels import entries
from .base import Operator, probed_norms


class Matrix(Operator):
    """An operator that is applied to each column of a two-dimensional array."""

    @abstractmethod
    def transposed(self) -> "Matrix": ...

    @abstractmethod
    def squared(self) -> "Matrix": ...

    def adjoint(self, y: Array) -> Array:
        return conj(self.transposed().apply(conj(y)))


@dataclass(frozen=True)
class Dense(Matrix, tag="matrix.Dense"):
    values: Array
    squares: Array | None = None
    """For a matrix that is used on every pass."""

    def apply(self, x: Array) -> Array:
        return self.values @ x

    def transposed(self) -> "Dense":
        return Dense(self.values.T, None if self.squares is None else self.squares.T)

    def squared(self) -> "Dense":
        return Dense(power(self.values) if self.squares is None else self.squares)


@dataclass(frozen=True)
class EntryMatrix(Matrix, tag="matrix.Listed", stored_as={"size": "shape"}):
    """By its entries. Repeats add up, each with its own square."""

    rows: Array
    columns: Array
    values: Array
    size: tuple[int, int]

    def apply(self, x: Array) -> Array:
        return entries.product(self.rows, self.columns, self.values, self.size[0], x)

    def transposed(self) -> "EntryMatrix":
        return EntryMatrix(self.columns, self.rows, self.values, self.size[::-1])

    def squared(self) -> "EntryMatrix":
        return self.replace(values=power(self.values))


@dataclass(frozen=True)
class Outer(Matrix, tag="matrix.Outer"):
    """left[m] * right[n]."""

    left: Array
    right: Array

    def apply(self, x: Array) -> Array:
        return self.left[:, None] * (self.right @ x)

    def transposed(self) -> "Outer":
        return Outer(self.right, self.left)

    def squared(self) -> "Outer":
        return Outer(power(self.left), power(self.right))


@dataclass(frozen=True)
class Implicit(Matrix):
    """A SciPy or PyLops operator. Its squared entries are taken as row norm times column norm."""

    operator: Any
    moduli: Outer
    flipped: bool = False

    @classmethod
    def of(cls, operator: Any, dtype: np.dtype, label: str) -> "Implicit":
        """Estimate the norms from products with random signs."""
        bare, (rows, columns) = cls(operator, Outer(None, None)), operator.shape
        norms = probed_norms(
            bare.apply, bare.transposed().apply, (columns, 1), (rows, 1), dtype, label
        )
        return cls(operator, Outer(*(x[:, 0] for x in norms)))

    def apply(self, x: Array) -> Array:
        if on_device(x):
            raise InputError(
                "A LinearOperator runs on the CPU only. Give a matrix, or use the CPU."
            )
        apply = self.operator.rmatvec if self.flipped else self.operator.matvec
        if is_complex(x) and np.dtype(self.operator.dtype).kind != "c":
            return self.apply(x.real.copy()) + 1j * self.apply(x.imag.copy())
        source = conj(x) if self.flipped else x
        result = module(x).stack([np.asarray(apply(column)).ravel() for column in source.T], axis=1)
        return (conj(result) if self.flipped else result).astype(x.dtype, copy=False)

    def transposed(self) -> "Implicit":
        return Implicit(self.operator, self.moduli.transposed(), not self.flipped)

    def squared(self) -> Outer:
        return self.moduli
