"""Rounds that fill the tiles for the first time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Totals, cast, real_dtype
from ..draws import normal
from ..models import Belief, Model
from ..models.offers import GUESSED
from ..priors import Evidence, Prior
from ..rounds import Round, Slots
from .denoising import on_tile


@dataclass(frozen=True)
class Seed(Round):
    """Beliefs drawn around the priors, or around some blocks' guessed (mean, variance or None).

    `jitter` is the draws' size and `doubt` the variance, both relative to the prior's.
    """

    priors: dict[str, Prior]
    dtype: str
    rank: int = 0
    key: tuple[int, ...] = ()
    jitter: float = 0.0
    doubt: float = 1.0
    guess: Any = None

    sweeps, uses, writes, on_host = False, (GUESSED,), ("blocks",), True

    def blocks(self, model: Model, tile: int | None, held: Any = None) -> dict[str, Belief]:
        """A tile's blocks, or for None the shared ones. `held` is the tile's slot GUESSED."""
        found = {}
        for number, (name, unknown) in enumerate(model.unknowns().items()):
            if unknown.tiled == (tile is not None):
                shape = tuple(length or self.rank for length in unknown.shape)
                span = slice(0, shape[0]) if tile is None else model.tiles()[tile]
                found[name] = self._block(name, number, shape, span, held)
        return found

    def _block(
        self, name: str, number: int, shape: tuple[int, ...], span: slice, held: Any
    ) -> Belief:
        shape = (span.stop - span.start, *shape[1:])
        prior = cast(on_tile(self.priors[name], span, len(shape)), self.dtype)
        nothing = Evidence(np.zeros(shape, self.dtype), np.zeros(shape, real_dtype(self.dtype)))
        mean, prior_var, _ = prior.posterior(nothing)
        var = prior_var * self.doubt
        if name in (self.guess or {}):
            given, given_var = self.guess[name]
            given = held[name] if given is None else np.asarray(given[span])
            mean = np.where(prior_var > 0, given, mean).astype(self.dtype)
            if given_var is not None:
                var = np.asarray(given_var[span]).astype(var.dtype)
        elif self.jitter and name != "sparse":
            draws = normal((*self.key, number), span.start, shape, self.dtype)
            mean = mean + self.jitter * np.sqrt(prior_var) * draws
        mean = np.ascontiguousarray(mean)
        return Belief(mean, np.ascontiguousarray(var), mean)

    def finish(self, model: Model, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        blocks = self.blocks(model, tile, slots[GUESSED])
        return {"blocks": blocks}, model.statistics(blocks, {})


@dataclass(frozen=True)
class Load(Round):
    """Take over the tiles of an attempt that ran elsewhere."""

    tiles: dict[int, Any]

    sweeps, writes, on_host = False, ("blocks",), True

    def finish(self, model: Model, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        return {"blocks": self.tiles[tile]}, {}


@dataclass(frozen=True)
class Fetch(Round):
    """Bring the tiles to the driver."""

    sweeps, uses, on_host = False, ("blocks",), True

    def finish(self, model: Model, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        return {}, {tile: slots["blocks"]}
