"""b @ c.T determines its factors only up to an invertible matrix. This picks one.

Diagonal variances are right only for uncorrelated components, so b is whitened and c decorrelated.
All of it follows from small Gram matrices, and reaches the tiles of c as a pending `Change`.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Array, Sums, conj, double, module, on_device, power
from ...kernels import grams
from ...parts import Part
from ..base import Belief

# Relative to each diagonal entry: keeps Gram matrices invertible when components coincide.
RIDGE = 1e-6
TINY = 1e-200


@dataclass(frozen=True)
class Side(Part, tag="part.Side"):
    """Averages over one factor, for each component."""

    energy: Array  # of the means
    var: Array
    measured_var: Array  # weighted by precision, so that entries which nothing measures don't count

    def columns(self, keep: np.ndarray) -> "Side":
        return Side(*(x[keep] for x in vars(self).values()))


@dataclass(frozen=True)
class Change(Part, tag="part.Change"):
    """mean <- (mean - damped @ retreat) @ turn, and damped <- damped @ turn. Either may be None."""

    retreat: Array | None = None
    turn: Array | None = None
    var_share: float = 1.0
    """A retreat halves the response in some directions, and so leaves this much of the variance."""

    def apply(self, block: Belief) -> Belief:
        mean, var, damped_mean = block.mean, block.var, block.damped_mean
        if self.retreat is not None:
            mean = mean - damped_mean @ self.retreat.astype(mean.dtype, copy=False)
            var = var * self.var_share
        if self.turn is None:
            return Belief(mean, var, damped_mean)
        turn = self.turn.astype(mean.dtype, copy=False)
        return Belief(mean @ turn, var @ power(turn), damped_mean @ turn)

    def then(self, turn: np.ndarray) -> "Change":
        return self.replace(turn=turn if self.turn is None else self.turn @ turn)


@dataclass
class FactorSums(Sums):
    """Over the rows of a factor."""

    count: int
    gram: Array  # of [damped mean, mean - damped mean]
    var: Array
    precision: Array
    weighted_var: Array  # by precision
    weighted_gram: Array = None  # of the means, with each row weighted by its total precision


def statistics(block: Belief, precision: Array | None, weighted: bool = False) -> FactorSums:
    xp, mean = module(block.mean), block.mean
    weight = xp.ones_like(block.var) if precision is None else precision
    if not on_device(mean):
        found = grams.factor_sums(mean, block.damped_mean, block.var, weight, weighted)
        return FactorSums(len(mean), *found)
    both = double(xp.concatenate([block.damped_mean, mean - block.damped_mean], axis=1))
    ones = xp.ones(max(mean.shape), block.var.dtype)
    columns = (double(ones[: len(both)] @ x) for x in (block.var, weight, weight * block.var))
    sums = FactorSums(len(both), conj(both).T @ both, *columns)
    if weighted:
        rows = weight @ ones[: mean.shape[1], None]
        sums.weighted_gram = double(conj(mean).T @ (mean * rows))
    return sums


class _Factor:
    """One factor's sums, and what they become under a retreat and then a turn."""

    def __init__(
        self, sums: FactorSums, retreats: bool, basis: Any = None, free: Any = None
    ) -> None:
        size, self.count = len(sums.var), sums.count
        self.var = sums.var / self.count
        self.measured_var = sums.weighted_var / (sums.precision + TINY)
        # X has rank * (K + L - rank) degrees of freedom, and the variances must count no more.
        common = min(size if basis is None else len(basis), self.count) if retreats else 0
        self.var_share = 1 - common / (2 * self.count)
        self.retreat = _retreat(sums.gram, size, basis, free) if retreats else None
        mixing = np.concatenate([_eye(size) - (self.retreat if retreats else 0), _eye(size)])
        self.gram = conj(mixing).T @ sums.gram @ mixing / self.count

    @property
    def moment(self) -> np.ndarray:
        return _plus_diagonal(self.gram, self.var)

    def turned(self, turn: np.ndarray | None) -> tuple[Change, Side]:
        energy, var, measured_var = self.gram.diagonal(), self.var, self.measured_var
        if turn is not None:
            energy, squares = (conj(turn) * (self.gram @ turn)).sum(axis=0), power(turn)
            var, measured_var = var @ squares, measured_var @ squares
        side = Side(np.maximum(energy.real, 0), var, measured_var)
        return Change(self.retreat, turn, self.var_share), side


def fix(
    of_b: FactorSums, of_c: FactorSums, rotate: bool, offsets: bool
) -> list[tuple[Change, Side]]:
    """For b and for c, the change and the averages after it. Without `rotate`, nothing changes."""
    size = len(of_b.var)
    if not rotate or size == 0:
        return [_Factor(sums, False).turned(None) for sums in (of_b, of_c)]
    # Beside the components, b has ones in column 0, and c has them in column 1.
    inner = slice(2, size)
    first, second = (np.r_[0, inner], np.r_[1, inner]) if offsets else (None, None)
    b, c = _Factor(of_b, True, first, second), _Factor(of_c, True, second, first)
    # It is b's errors that must be uncorrelated, so columns count by how well they are measured.
    moments = (
        b.moment,
        _plus_diagonal(of_c.weighted_gram / (of_c.precision.sum() + TINY), c.measured_var),
    )
    turns: Any = None, None
    if offsets:
        turns = _centring(moments[0], c.moment)
        if size > 2:
            centred = ((conj(t).T @ m @ t)[inner, inner] for t, m in zip(turns, moments))
            for turn, spin in zip(turns, whitening(*centred)):
                turn[:, inner] = turn[:, inner] @ spin
    elif _has_drifted(*moments):
        turns = whitening(*moments)
    return [b.turned(turns[0]), c.turned(turns[1])]


def _has_drifted(of_b: np.ndarray, of_c: np.ndarray) -> bool:
    energy = of_c.diagonal().real
    sizes = np.sqrt(energy + TINY)
    deviations = np.array([of_b, of_c / (sizes * sizes[:, None])]) - _eye(len(energy))
    return (
        not abs(deviations).max() < tuning.GAUGE_DRIFT
        or (energy[1:] > (1 + tuning.GAUGE_DRIFT) * energy[:-1]).any()
    )


@functools.lru_cache(maxsize=4)
def _eye(size: int) -> np.ndarray:
    return np.eye(size)


def _plus_diagonal(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    return matrix + _eye(len(matrix)) * values


def _ridged(gram: np.ndarray, ridge: float) -> np.ndarray:
    return _plus_diagonal(gram, ridge * gram.diagonal().real + TINY)


def _retreat(gram: np.ndarray, size: int, basis: Any, free: Any) -> np.ndarray:
    """Both factors correct the same error in their common subspace, so each takes half of it.

    With offsets, only the columns `basis` span that subspace, and only those that are `free` move.
    """
    own, overlap = gram[:size, :size], gram[:size, size:] / 2
    if basis is None:
        return grams.solved(own, overlap, RIDGE, TINY)
    retreat, moved = np.zeros_like(own), np.ix_(basis, free)
    retreat[moved] = grams.solved(own[np.ix_(basis, basis)], overlap[moved], RIDGE, TINY)
    return retreat


def _centring(of_b: np.ndarray, of_c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move the components' means into the offsets, and the column offsets' mean into the rows'."""
    first, second = (np.eye(len(of_b), dtype=of_b.dtype) for _ in range(2))
    first[0, 2:] = -of_b[0, 2:]
    first_for_c = np.linalg.inv(first).T
    second[1] = -(of_c @ first_for_c)[1]
    second[1, 1] = 1
    return first @ np.linalg.inv(second).T, first_for_c @ second


def whitening(of_b: np.ndarray, of_c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Transforms after which b's second moment is I, and c's is diagonal and descending."""
    root = conj(np.linalg.cholesky(_ridged(of_b, RIDGE**2))).T
    _, vectors = np.linalg.eigh(root @ conj(of_c) @ conj(root).T)
    vectors = vectors[:, ::-1]
    # An eigenvector's phase is arbitrary. Choosing it keeps each component's sign from flickering.
    largest = vectors[np.argmax(abs(vectors), axis=0), np.arange(len(vectors))]
    vectors = vectors * (abs(largest) / largest)
    return np.linalg.solve(root, vectors), root.T @ conj(vectors)
