"""b @ c.T determines its factors only up to an invertible matrix. This picks one.

Diagonal variances are right only for uncorrelated components, so b is whitened and c decorrelated.
All of it follows from small Gram matrices, and reaches the tiles of c as a pending `Change`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, conj, double, module, power
from ..parts import Part
from .base import Block

# Relative to each diagonal entry: keeps Gram matrices invertible when components coincide.
RIDGE = 1e-6
TINY = 1e-200


@dataclass(frozen=True)
class Side(Part):
    """Averages over one factor, for each component."""

    energy: Array  # of the means
    var: Array
    measured_var: Array  # weighted by precision, so that entries which nothing measures don't count

    def columns(self, keep: np.ndarray) -> "Side":
        return Side(*(x[keep] for x in vars(self).values()))


@dataclass(frozen=True)
class Change(Part):
    """mean <- (mean - bar @ retreat) @ turn, and bar <- bar @ turn."""

    retreat: Array
    turn: Array

    def apply(self, block: Block) -> Block:
        retreat, turn = (x.astype(block.mean.dtype, copy=False) for x in (self.retreat, self.turn))
        mean = (block.mean - block.bar @ retreat) @ turn
        return Block(mean, block.var @ power(turn), block.bar @ turn)

    def columns(self, keep: np.ndarray) -> "Change":
        return Change(self.retreat, self.turn[:, keep])

    def gram(self, sums: Totals) -> np.ndarray:
        """mean^H @ mean after the change."""
        mixing = np.concatenate([self.turn - self.retreat @ self.turn, self.turn])
        return conj(mixing).T @ sums["gram"] @ mixing

    def summarise(self, sums: Totals) -> Side:
        squares, count = power(self.turn), sums["count"]
        energy = np.maximum(self.gram(sums).diagonal().real, 0) / count
        return Side(energy, sums["var"] @ squares / count, _measured_var(sums) @ squares)


def statistics(block: Block, precision: Array | None) -> Totals:
    """Additive sums over the rows of a factor. The Gram matrix is that of [bar, mean - bar]."""
    xp = module(block.mean)
    both = double(xp.concatenate([block.bar, block.mean - block.bar], axis=1))
    weight = xp.ones_like(block.var) if precision is None else precision
    ones = xp.ones(len(both), block.var.dtype)
    return {
        "count": len(both),
        "gram": conj(both).T @ both,
        "var": double(ones @ block.var),
        "precision": double(ones @ weight),
        "weighted_var": double(ones @ (weight * block.var)),
    }


def weighted_gram(block: Block, precision: Array | None) -> Array:
    """Of the means, with each row weighted by its total precision."""
    xp, mean = module(block.mean), block.mean
    weight = xp.ones_like(block.var) if precision is None else precision
    return double(conj(mean).T @ (mean * (weight @ xp.ones((mean.shape[1], 1), weight.dtype))))


def fix(of_b: Totals, of_c: Totals, rotate: bool, offsets: bool) -> tuple[Change, Change]:
    """The changes to b and to c. Without `rotate`, there are none."""
    size = len(of_b["var"])
    eye = np.eye(size, dtype=of_b["gram"].dtype)
    if not rotate or size == 0:
        return Change(0 * eye, eye), Change(0 * eye, eye)
    # Beside the components, b has ones in column 0, and c has them in column 1.
    inner = slice(2 * offsets, size)
    first, second = (np.r_[0, inner], np.r_[1, inner]) if offsets else (inner, inner)
    for_b, for_c = (
        Change(_retreat(of_b, first, second), eye),
        Change(_retreat(of_c, second, first), eye),
    )
    moment_b = _plus_diagonal(for_b.gram(of_b), of_b["var"]) / of_b["count"]
    # It is b's errors that must be uncorrelated, so columns count by how well they are measured.
    moment_c = of_c["weighted_gram"] / (of_c["precision"].sum() + TINY)
    moment_c = _plus_diagonal(moment_c, _measured_var(of_c))
    if not offsets:
        turn_b, turn_c = _whitening(moment_b, moment_c)
        return Change(for_b.retreat, turn_b), Change(for_c.retreat, turn_c)
    turn_b, turn_c = _centring(
        moment_b, _plus_diagonal(for_c.gram(of_c), of_c["var"]) / of_c["count"]
    )
    if size > 2:
        centred = (
            (conj(t).T @ m @ t)[inner, inner] for t, m in ((turn_b, moment_b), (turn_c, moment_c))
        )
        for turn, spin in zip((turn_b, turn_c), _whitening(*centred)):
            turn[:, inner] = turn[:, inner] @ spin
    return Change(for_b.retreat, turn_b), Change(for_c.retreat, turn_c)


def _measured_var(sums: Totals) -> np.ndarray:
    return sums["weighted_var"] / (sums["precision"] + TINY)


def _plus_diagonal(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.array(matrix, order="C")
    result.ravel()[:: len(matrix) + 1] += values
    return result


def _ridged(gram: np.ndarray, ridge: float) -> np.ndarray:
    return _plus_diagonal(gram, ridge * gram.diagonal().real + TINY)


def _retreat(sums: Totals, basis: Any, free: Any) -> np.ndarray:
    """Both factors correct the same error in their common subspace, so each takes half of it."""
    size = len(sums["var"])
    own, overlap = (
        sums["gram"][:size, :size][basis][:, basis],
        sums["gram"][:size, size:][basis][:, free],
    )
    half = np.linalg.solve(_ridged(own, RIDGE), overlap) / 2
    if len(half) == size:
        return half
    retreat = np.zeros((size, size), half.dtype)
    retreat[np.ix_(basis, free)] = half
    return retreat


def _centring(of_b: np.ndarray, of_c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move the components' means into the offsets, and the column offsets' mean into the rows'."""
    first, second = (np.eye(len(of_b), dtype=of_b.dtype) for _ in range(2))
    first[0, 2:] = -of_b[0, 2:]
    first_for_c = np.linalg.inv(first).T
    second[1] = -(of_c @ first_for_c)[1]
    second[1, 1] = 1
    return first @ np.linalg.inv(second).T, first_for_c @ second


def _whitening(of_b: np.ndarray, of_c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Transforms after which b's second moment is I, and c's is diagonal and descending."""
    root = conj(np.linalg.cholesky(_ridged(of_b, RIDGE**2))).T
    _, vectors = np.linalg.eigh(root @ conj(of_c) @ conj(root).T)
    vectors = vectors[:, ::-1]
    # An eigenvector's phase is arbitrary. Choosing it keeps each component's sign from flickering.
    largest = vectors[np.argmax(abs(vectors), axis=0), np.arange(len(vectors))]
    vectors = vectors * (abs(largest) / largest)
    return np.linalg.solve(root, vectors), root.T @ conj(vectors)
