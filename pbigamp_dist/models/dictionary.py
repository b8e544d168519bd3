"""The matrix product, for a dictionary whose atoms must all differ."""

from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..arrays import conj, double
from ..priors import Prior
from .base import Belief, Gathered, Shared
from .product import Product


@dataclass(frozen=True)
class Dictionary(Product, tag="model.Dictionary"):
    """A run sticks when two atoms settle on one and another is missed, so one twin is sent away."""

    def adjust(self, shared: Shared, totals: Gathered, given: dict[str, Prior]) -> Shared:
        shared = super().adjust(shared, totals, given)
        b, pending = shared.blocks["b"], shared.notes["pending"]
        gram = conj(double(b.mean)).T @ b.mean
        sizes = np.sqrt(gram.diagonal().real) + np.finfo(float).tiny ** 0.25
        likeness = np.triu(abs(gram) / sizes / sizes[:, None], 1)
        kept, freed = np.unravel_index(np.argmax(likeness), likeness.shape)
        if not likeness[kept, freed] > tuning.TWINS:
            return shared
        ratio, turn = gram[kept, freed] / gram[kept, kept], np.eye(len(gram), dtype=gram.dtype)
        turn[freed, freed], turn[freed, kept] = 0, ratio
        # What set the twins apart is as good a new direction as any, and needs no seed.
        apart, mean, damped_mean = (
            b.mean[:, freed] - ratio * b.mean[:, kept],
            b.mean.copy(),
            b.damped_mean.copy(),
        )
        mean[:, freed] = damped_mean[:, freed] = apart * sizes[freed] / (np.linalg.norm(apart) or 1)
        notes = shared.notes | {"pending": pending.then(turn)}
        return Shared({"b": Belief(mean, b.var, damped_mean)}, shared.priors, notes)
