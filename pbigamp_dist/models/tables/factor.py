"""Gaussian beliefs about the rows of one factor, with full or with diagonal covariances.

Second moments follow the Gram matrix: entry (k, l) is the mean of conj(x[k]) * x[l]. To be summed
over a line's entries they are *packed* into real vectors.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...arrays import Array, conj, is_complex, module, power
from ...parts import Part


@dataclass(frozen=True)
class Factor(Part, ABC):
    mean: Array
    cov: Array

    @property
    @abstractmethod
    def var(self) -> Array: ...

    @abstractmethod
    def squares(self) -> Array:
        """The packed second moments of the means."""

    @abstractmethod
    def packed_cov(self) -> Array: ...

    @abstractmethod
    def for_dots(self, packed_cov: Array) -> Array:
        """Weighted, so that a dot product with the other factor's `squares` is a variance."""

    @abstractmethod
    def times_mean(self, packed: Array) -> Array:
        """A matrix for each line, times that line's mean."""

    @abstractmethod
    def updated(self, precision: Array, gradient: Array, prior_var: Array, step: float) -> Self:
        """After a Newton step. `precision` is the data's, packed. A prior variance of 0 pins."""

    @abstractmethod
    def turned(self, turn: Array) -> Self:
        """The belief about x @ turn."""

    @abstractmethod
    def summed_cov(self, weights: Array) -> Array: ...

    @abstractmethod
    def covariance_with(self, vector: Array) -> Array:
        """Of each entry of x with x @ vector."""

    @abstractmethod
    def less(self, part: Array) -> Array:
        """The covariances less the second moments of `part`."""

    def vanishing(self, vector: Array, slack: float) -> Self:
        """The belief given that x @ vector is 0, up to the variance `slack`."""
        covariance = self.covariance_with(vector)
        var = (covariance @ vector).real  # rounding may take it below zero
        root = np.sqrt(np.where(var > 0, var + slack, np.inf))
        part = covariance / root[:, None]
        mean = self.mean - part * (self.mean @ vector / root)[:, None]
        return self.replace(mean=mean, cov=self.less(part))

    def scaled(self, scale: Array) -> Self:
        """With a real factor for each line."""
        squares = (scale * scale).reshape(-1, *[1] * (self.cov.ndim - 1))
        return self.replace(mean=self.mean * scale[:, None], cov=self.cov * squares)

    def in_form(self, full: bool) -> "Factor":
        if not full:
            return Diagonal(self.mean, self.var)
        if isinstance(self, Full):
            return self
        identity = module(self.mean).asarray(np.eye(self.mean.shape[1], dtype=self.mean.dtype))
        return Full(self.mean, self.var[:, None] * identity)


@dataclass(frozen=True)
class Diagonal(Factor, tag="table.Diagonal"):
    """Right where lines have many entries, and the gauge keeps the components uncorrelated."""

    @property
    def var(self) -> Array:
        return self.cov

    def squares(self) -> Array:
        return power(self.mean)

    def packed_cov(self) -> Array:
        return self.cov

    def for_dots(self, packed_cov: Array) -> Array:
        return packed_cov

    def times_mean(self, packed: Array) -> Array:
        return packed * self.mean

    def updated(self, precision: Array, gradient: Array, prior_var: Array, step: float) -> Self:
        var = prior_var / (1 + precision * prior_var)
        return self.replace(mean=self.mean + step * var * gradient, cov=var)

    def turned(self, turn: Array) -> Self:
        return self.replace(mean=self.mean @ turn, cov=self.cov @ power(turn))

    def summed_cov(self, weights: Array) -> Array:
        return (weights @ self.cov) * module(weights).asarray(np.eye(self.mean.shape[1]))

    def covariance_with(self, vector: Array) -> Array:
        return self.cov * conj(vector)

    def less(self, part: Array) -> Array:
        return self.cov - power(part)


@dataclass(frozen=True)
class Full(Factor, tag="table.Full"):
    @property
    def var(self) -> Array:
        return module(self.cov).diagonal(self.cov, 0, 1, 2).real

    def _packing(self) -> list[Array]:
        xp = module(self.mean)
        return [xp.asarray(x) for x in _packing(self.mean.shape[1])]

    def _packed(self, upper: Array) -> Array:
        if not is_complex(upper):
            return upper
        return module(upper).concatenate([upper.real, upper.imag], axis=1)

    def _unpacked(self, packed: Array) -> Array:
        first, _, place, sign = self._packing()
        real = packed[:, place]
        return real + 1j * sign * packed[:, place + len(first)] if is_complex(self.mean) else real

    def squares(self) -> Array:
        first, second, *_ = self._packing()
        return self._packed(conj(self.mean)[:, first] * self.mean[:, second])

    def packed_cov(self) -> Array:
        first, second, *_ = self._packing()
        return self._packed(self.cov[:, first, second])

    def for_dots(self, packed_cov: Array) -> Array:
        first, second, *_ = _packing(self.mean.shape[1])
        twice = 2.0 - (first == second)
        weights = np.r_[twice, -twice] if is_complex(self.mean) else twice
        return packed_cov * module(packed_cov).asarray(weights)

    def times_mean(self, packed: Array) -> Array:
        return _times(self._unpacked(packed), self.mean)

    def updated(self, precision: Array, gradient: Array, prior_var: Array, step: float) -> Self:
        xp, root = module(gradient), prior_var**0.5
        roots = root[:, None] * root[:, :, None]
        whitened = self._unpacked(precision) * roots + xp.asarray(np.eye(root.shape[1]))
        inverse = xp.linalg.inv(whitened) * roots
        return self.replace(mean=self.mean + step * _times(inverse, gradient), cov=conj(inverse))

    def turned(self, turn: Array) -> Self:
        lines, (old, new) = len(self.cov), turn.shape
        half = (self.cov.reshape(lines * old, old) @ turn).reshape(lines, old, new)
        half = conj(half).transpose(0, 2, 1).reshape(lines * new, old)
        return self.replace(mean=self.mean @ turn, cov=(half @ turn).reshape(lines, new, new))

    def summed_cov(self, weights: Array) -> Array:
        return (weights @ self.cov.reshape(len(weights), -1)).reshape(self.cov.shape[1:])

    def covariance_with(self, vector: Array) -> Array:
        return conj(self.cov @ vector)

    def less(self, part: Array) -> Array:
        return self.cov - conj(part)[:, :, None] * part[:, None]


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]


@functools.lru_cache(maxsize=8)
def _packing(size: int) -> tuple[Any, ...]:
    """The upper triangle's indices, each entry's place in it, and its imaginary part's sign."""
    first, second = np.triu_indices(size)
    place = np.zeros((size, size), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    return first, second, place, np.sign(np.arange(size) - np.arange(size)[:, None]).astype(float)
