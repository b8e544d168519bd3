"""Of all factors and offsets with the same product, picks those that the priors find likeliest.

The iteration alone would creep towards them. Diagonal variances need uncorrelated errors even
more, so with those the lines count by how well they are measured.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Sums, conj, module
from ..lowrank.gauge import TINY, whitening
from .state import COMPONENTS, Lines, Side


@dataclass(frozen=True)
class Moments(Sums):
    """Sums over the lines that have entries."""

    count: Array
    known: Array  # see `Side.known`
    sum: Array
    gram: Array  # of the means
    cov: Array
    sized_gram: Array  # with each line over its size
    sized_cov: Array
    measured: Array  # the second moment, with each line by the weight of its entries

    @classmethod
    def of(cls, side: Side, lines: Lines, weights: Array) -> "Moments":
        factor, some = lines.factor, (lines.count > 0).astype(float)
        found = []
        for each in (some, some * module(some).exp(-lines.size), weights):
            found += [conj(factor.mean).T @ (factor.mean * each[:, None]), factor.summed_cov(each)]
        known = some @ side.known(lines)[1]
        measured = found.pop() + found.pop()
        gram, cov, sized_gram, sized_cov = found
        return cls(
            some.sum(), known, some @ factor.mean, gram, cov, sized_gram, sized_cov, measured
        )

    @property
    def plain(self) -> np.ndarray:
        return self.gram + self.cov

    @property
    def sized(self) -> np.ndarray:
        return self.sized_gram + self.sized_cov

    def turned(self, turn: np.ndarray) -> "Moments":
        """`known` stays, since only that of the offsets is used."""
        count, known, summed, *matrices = vars(self).values()
        return Moments(count, known, summed @ turn, *(conj(turn).T @ x @ turn for x in matrices))


def turns(
    sides: tuple[Side, Side], moments: tuple[Moments, Moments], full: bool
) -> list[np.ndarray]:
    """The matrices that b and c are to be multiplied by."""
    identity = np.eye(len(sides[0].var), dtype=moments[0].gram.dtype)
    found = [identity.copy(), identity.copy()]
    if not len(sides[0].var[COMPONENTS]):
        return found
    for own, other in ((0, 1), (1, 0)):
        side, theirs = sides[own], sides[other]
        if theirs.var[theirs.offset]:
            mine, others = (moments[n].turned(found[n]) for n in (own, other))
            shift = _likeliest(side, mine, theirs, others) if full else _centring(side, mine)
            forth, back = identity.copy(), identity.copy()
            forth[side.loading, COMPONENTS], back[COMPONENTS, theirs.offset] = shift, -shift
            found[own], found[other] = found[own] @ forth, found[other] @ back
    shifted = [x.turned(turn) for x, turn in zip(moments, found)]
    b, c = ((x.sized if full else x.measured)[COMPONENTS, COMPONENTS] for x in shifted)
    for_b, for_c = whitening(b / np.trace(b).real, c / np.trace(c).real)
    moment = conj(for_b).T @ shifted[0].sized[COMPONENTS, COMPONENTS] @ for_b
    sizes = np.sqrt(moment.diagonal().real / shifted[0].count + TINY)
    for turn, spin in zip(found, (for_b / sizes, for_c * sizes)):
        turn[:, COMPONENTS] = turn[:, COMPONENTS] @ spin
    return found


def _centring(side: Side, mine: Moments) -> np.ndarray:
    with_loading = mine.measured[side.loading]
    return -with_loading[COMPONENTS] / with_loading[side.loading]


def _likeliest(side: Side, mine: Moments, theirs: Side, others: Moments) -> np.ndarray:
    """What to add to one side's components, while the other side's offsets make up for it.

    Offsets that the components can explain so vanish, and stop costing a line one of its entries.
    """
    var, offset_var = side.var[COMPONENTS], theirs.var[theirs.offset]
    with_loading, moment = mine.sized[side.loading], others.plain[COMPONENTS]
    with_offset = moment[:, theirs.offset] - theirs.offset_mean * moment[:, theirs.loading]
    matrix = moment[:, COMPONENTS] / offset_var + np.diag(with_loading[side.loading] / var)
    return np.linalg.solve(matrix, with_offset / offset_var - with_loading[COMPONENTS] / var)
