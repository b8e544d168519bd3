"""b @ c.T determines its factors only up to an invertible matrix. This picks one.

Diagonal variances are right only for uncorrelated components, so b is whitened and c decorrelated.
All of it follows from small Gram matrices, and reaches the tiles of c as a pending `Change`.
"""

from dataclasses import dataclass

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
        eye = np.eye(len(self.turn))
        mixing = np.vstack([eye - self.retreat, eye]) @ self.turn
        return conj(mixing).T @ sums["gram"] @ mixing

    def summarise(self, sums: Totals) -> Side:
        squares, count = power(self.turn), sums["count"]
        energy = np.maximum(np.diag(self.gram(sums)).real, 0) / count
        measured = sums["weighted_var"] / (sums["precision"] + TINY)
        return Side(energy, sums["var"] @ squares / count, measured @ squares)


def statistics(block: Block, precision: Array | None) -> Totals:
    """Additive sums over the rows of a factor. The Gram matrix is that of [bar, mean - bar]."""
    xp = module(block.mean)
    both = double(xp.concatenate([block.bar, block.mean - block.bar], axis=1))
    weight = xp.ones_like(block.var) if precision is None else precision
    ones = xp.ones(len(both), block.var.dtype)
    by_row = weight @ xp.ones((weight.shape[1], 1), weight.dtype)
    return {
        "count": len(both),
        "weighted_gram": double(conj(block.mean).T @ (block.mean * by_row)),
        "gram": conj(both).T @ both,
        "var": double(ones @ block.var),
        "precision": double(ones @ weight),
        "weighted_var": double(ones @ (weight * block.var)),
    }


def fix(of_b: Totals, of_c: Totals, rotate: bool, offsets: bool) -> tuple[Change, Change]:
    """The changes to b and to c. Without `rotate`, there are none."""
    size = len(of_b["var"])
    eye = np.eye(size)
    if not rotate or size == 0:
        return Change(0 * eye, eye), Change(0 * eye, eye)
    components = list(range(2 * offsets, size))
    first, second = ([0, *components], [1, *components]) if offsets else (components, components)
    for_b, for_c = (
        Change(_retreat(of_b, first, second), eye),
        Change(_retreat(of_c, second, first), eye),
    )
    moments = [
        (change.gram(sums) + np.diag(sums["var"])) / sums["count"]
        for change, sums in ((for_b, of_b), (for_c, of_c))
    ]
    turn_b, turn_c = _centring(*moments) if offsets else (eye, eye)
    # It is b's errors that must be uncorrelated, so columns count by how well they are measured.
    moments[1] = of_c["weighted_gram"] / (of_c["precision"].sum() + TINY)
    moments[1] += np.diag(of_c["weighted_var"] / (of_c["precision"] + TINY))
    inner = np.ix_(components, components)
    of_each = [(conj(t).T @ m @ t)[inner] for t, m in zip((turn_b, turn_c), moments)]
    spin_b, spin_c = eye.astype(moments[0].dtype), eye.astype(moments[0].dtype)
    if components:
        spin_b[inner], spin_c[inner] = _whitening(*of_each)
    return for_b.replace(turn=turn_b @ spin_b), for_c.replace(turn=turn_c @ spin_c)


def _ridged(gram: np.ndarray, ridge: float) -> np.ndarray:
    return gram + np.diag(ridge * np.diag(gram).real + TINY)


def _retreat(sums: Totals, basis: list[int], free: list[int]) -> np.ndarray:
    """Both factors correct the same error in their common subspace, so each takes half of it."""
    gram, size = sums["gram"], len(sums["var"])
    retreat = np.zeros((size, size), gram.dtype)
    overlap = gram[:size, size:][np.ix_(basis, free)]
    retreat[np.ix_(basis, free)] = (
        np.linalg.solve(_ridged(gram[np.ix_(basis, basis)], RIDGE), overlap) / 2
    )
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
