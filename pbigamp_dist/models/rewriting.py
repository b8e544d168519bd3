"""Changes to a final iterate, for `Model.finished`. None of them takes a pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Totals, power
from ..rounds import Execute, Slots
from .base import Belief, Model, View
from .iterate import Iterate, Viewing


@dataclass(frozen=True, kw_only=True)
class _Rewrite(Viewing):
    factors: dict[str, Any]
    blocks: View

    sweeps, on_host, writes = False, True, ("blocks",)

    def finish(self, model: Model, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        view, span = self.view(model, slots), model.tiles()[tile]
        factors = {name: x[span] if np.ndim(x) == 2 else x for name, x in self.factors.items()}
        own = _scaled({name: view[name] for name in slots["blocks"]}, factors)
        for name in own.keys() & self.blocks.keys():
            own[name] = Belief(*(x[span] for x in vars(self.blocks[name]).values()))
        return {"blocks": own}, {}


@dataclass(frozen=True, kw_only=True)
class _Read(Viewing):
    name: str

    sweeps, on_host = False, True

    def finish(self, model: Model, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        return {}, {tile: self.view(model, slots)[self.name]}


def _scaled(view: View, factors: dict[str, Any]) -> View:
    def scaled(block: Belief, factor: Any) -> Belief:
        mean = (block.mean * factor).astype(block.mean.dtype)
        return Belief(mean, (block.var * power(factor)).astype(block.var.dtype), mean)

    return view | {name: scaled(view[name], x) for name, x in factors.items() if name in view}


def _rewritten(at: Iterate, execute: Execute, factors: dict[str, Any], blocks: View) -> Iterate:
    work = _Rewrite(at.shared, at.uniform, at.likelihood, factors=factors, blocks=blocks)
    place, _ = execute(work, at.place)
    own = {name: blocks.get(name, x) for name, x in _scaled(at.shared.blocks, factors).items()}
    notes = {name: x for name, x in at.shared.notes.items() if name != "pending"}
    shared = at.shared.replace(blocks=own, notes=notes)
    return at.replace(place=at.place | {"blocks": place["blocks"]}, shared=shared, uniform={})


def rescaled(at: Iterate, execute: Execute, factors: dict[str, Any]) -> Iterate:
    """Multiply blocks by factors that broadcast against them."""
    return _rewritten(at, execute, factors, {})


def replaced(at: Iterate, execute: Execute, blocks: View) -> Iterate:
    """Put whole blocks, shared or tiled, in place of the iterate's."""
    return _rewritten(at, execute, {}, blocks)


def gathered(at: Iterate, execute: Execute, name: str) -> Belief:
    """A tiled block as a whole."""
    _, tiles = execute(_Read(at.shared, at.uniform, at.likelihood, name=name), at.place)
    parts = zip(*(vars(tiles[tile]).values() for tile in sorted(tiles)))
    return Belief(*map(np.concatenate, parts))
