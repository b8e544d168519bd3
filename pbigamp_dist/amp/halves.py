"""A pass in two halves, with an update after each.

The second half of the measurements then judges an estimate that the first has already improved,
which saves about a quarter of the passes. Each tile keeps what the latest half said of its entries,
so that every update rests on all measurements, and the fixed points stay the same.
"""

from dataclasses import dataclass
from typing import Any

from ..arrays import Totals
from ..models.iterate import Iterate, Setup, for_workers
from ..rounds import MEMORY, OTHER_HALF, Slots
from .step import Step, StepSums, damp


@dataclass(frozen=True, kw_only=True)
class HalfStep(Step):
    """It is never damped. With no word from the other half yet, it only leaves its own."""

    half: int = 0
    uses: tuple[str, ...] = ("blocks", MEMORY, OTHER_HALF)
    writes: tuple[str, ...] = ("blocks", MEMORY, OTHER_HALF)

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        view = self.damped(model, slots)
        sums, own = model.joined(view, sums, slots[OTHER_HALF])
        if "blocks" not in self.writes:
            return {OTHER_HALF: own}, StepSums()
        written, totals = self.updated(model, tile, slots, view, sums)
        return written | {OTHER_HALF: own}, totals


def half_of(setup: Setup, at: Iterate, half: int) -> HalfStep:
    writes = HalfStep.writes if half or OTHER_HALF in at.place else (MEMORY, OTHER_HALF)
    blocks = {name: damp(block, 1.0) for name, block in at.shared.blocks.items()}
    undamped = at.replace(shared=at.shared.replace(blocks=blocks))
    return HalfStep(*for_workers(setup, undamped), writes=writes, half=half)


def measured(totals: StepSums) -> StepSums:
    """The shards' part of a half's totals."""
    return StepSums(totals.fit, totals.p_var, totals.s, totals.s_change)


def forgotten(at: Iterate) -> Iterate:
    """Without what a half left, which only the very next half can use."""
    if OTHER_HALF not in at.place:
        return at
    return at.replace(place={slot: n for slot, n in at.place.items() if slot != OTHER_HALF})
