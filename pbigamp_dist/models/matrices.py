"""Known matrices, dense, sparse or implicit, behind one interface for both devices."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, conj, is_complex, module, on_device, power
from ..errors import InputError
from ..kernels import entries
from ..parts import Part

PROBES = 32


class Matrix(Part, ABC):
    """A matrix A that multiplies two-dimensional arrays."""

    @abstractmethod
    def times(self, x: Array) -> Array: ...

    @abstractmethod
    def transposed(self) -> "Matrix": ...

    @abstractmethod
    def squared(self) -> "Matrix":
        """|A|^2, entry by entry."""

    def adjoint_times(self, x: Array) -> Array:
        return conj(self.transposed().times(conj(x)))


@dataclass(frozen=True)
class Dense(Matrix, tag="matrix.Dense"):
    values: Array
    squares: Array | None = None
    """For a matrix that is used on every pass."""

    def times(self, x: Array) -> Array:
        return self.values @ x

    def transposed(self) -> "Dense":
        return Dense(self.values.T, None if self.squares is None else self.squares.T)

    def squared(self) -> "Dense":
        return Dense(power(self.values) if self.squares is None else self.squares)


@dataclass(frozen=True)
class Listed(Matrix, tag="matrix.Listed"):
    """By its entries. Repeats add up, each with its own square."""

    rows: Array
    columns: Array
    values: Array
    shape: tuple[int, int]

    def times(self, x: Array) -> Array:
        return entries.product(self.rows, self.columns, self.values, self.shape[0], x)

    def transposed(self) -> "Listed":
        return Listed(self.columns, self.rows, self.values, self.shape[::-1])

    def squared(self) -> "Listed":
        return self.replace(values=power(self.values))


@dataclass(frozen=True)
class Outer(Matrix, tag="matrix.Outer"):
    """left[m] * right[n]."""

    left: Array
    right: Array

    def times(self, x: Array) -> Array:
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
        rng = np.random.default_rng(0)
        bare = cls(operator, Outer(None, None))
        norms = []
        for side, width in ((bare, operator.shape[1]), (bare.transposed(), operator.shape[0])):
            draws = (rng.choice([-1, 1], (width, 1)).astype(dtype) for _ in range(PROBES))
            try:
                seen: Any = sum(power(side.times(x)[:, 0]) for x in draws) / PROBES
            except NotImplementedError:
                raise InputError(f"{label} has no adjoint. Define its rmatvec.") from None
            if not np.isfinite(seen).all():
                raise InputError(f"{label} returns NaN or infinity.")
            # Keep only as much of the variation as the probes' own noise does not explain.
            noise = 2 / PROBES * np.mean(seen**2) / (1 + 2 / PROBES)
            trust = max(0.0, 1 - noise / float(seen.var())) if seen.var() > 0 else 0.0
            norms.append(np.where(seen > 0, seen.mean() + trust * (seen - seen.mean()), 0))
        return cls(operator, Outer(norms[0], norms[1] / (norms[1].sum() or 1)))

    def times(self, x: Array) -> Array:
        if on_device(x):
            raise InputError(
                "A LinearOperator runs on the CPU only. Give a matrix, or use the CPU."
            )
        apply = self.operator.rmatvec if self.flipped else self.operator.matvec
        if is_complex(x) and np.dtype(self.operator.dtype).kind != "c":
            return self.times(x.real.copy()) + 1j * self.times(x.imag.copy())
        source = conj(x) if self.flipped else x
        result = module(x).stack([np.asarray(apply(column)).ravel() for column in source.T], axis=1)
        return (conj(result) if self.flipped else result).astype(x.dtype, copy=False)

    def transposed(self) -> "Implicit":
        return Implicit(self.operator, self.moduli.transposed(), not self.flipped)

    def squared(self) -> Outer:
        return self.moduli
