"""The workers' share of a step of splitting, and the rounds that begin and end its estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, Sums, Totals, double, energy, module, power, to_host
from ...models import Belief, Shard
from ...models.base import Shared
from ...models.framed import Framed
from ...rounds import MEMORY, Round, Slots
from .outputs import HeldOut, OutputStep, Rows, RowState
from .structures import ESTIMATE, Setting, Structure, TileEstimate
from .survey import METRIC

PARTS = "parts"


@dataclass
class StepSums(Sums):
    held: HeldOut | None = None
    likelihood: Totals | None = None  # its statistics, for learning
    structure: Any = None
    energy: Array = 0.0  # of the estimate that the step started from
    overflows: int = 0


@dataclass
class SceneSums(Sums):
    frames: Array  # all of them, added up
    energy: Array


@dataclass
class PartSums(Sums):
    components: Array  # the energy of each in c
    rest: float  # the energy of all else
    outliers: int  # entries of that which stand above the error
    outlier_energy: float


@dataclass(frozen=True)
class Step(Round):
    """It scores the estimate that it starts from, on the rows that are held out."""

    structure: Structure
    setting: Setting
    output: OutputStep
    error: float
    noise: float
    decay: float
    """The dual variable is multiplied by this, to follow the threshold down."""

    uses, writes = (ESTIMATE, METRIC, MEMORY), (ESTIMATE, MEMORY)

    def send(self, model: Framed, tile: int, slots: Slots) -> Any:
        return model.operator.pack(self.structure.tile(slots[ESTIMATE])), slots[METRIC]

    def sweep(
        self, model: Framed, shard: Shard, memory: RowState, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, StepSums]:
        rows = Rows(model, shard, [metric for _, metric in inputs])
        z = rows.apply([packed for packed, _ in inputs])
        fresh = memory.dual is None or not self.decay
        state = memory.replace(
            dual=0 * z if fresh else self.decay * memory.dual, before=z if fresh else memory.before
        )
        used, held = (state.norms > 0).astype(state.norms.dtype), None
        if self.setting.learns:
            used[state.held] = 0
            residual, held = self.output.score(shard, state, z, self.error, self.noise)
            if self.structure.wants_direction:
                wanted = module(z).zeros_like(z)
                wanted[state.held] = residual * (state.typical / self.setting.threshold) ** 0.5
                rows.add_adjoint(wanted / state.typical**0.5, sums, "wanted")
        dual, learned = self.output.dual(rows, state, z, used)
        rows.add_adjoint(dual, sums, "moved")
        return state.replace(dual=dual, before=z), StepSums(held, learned or None)

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        noisy, metric, wanted = self.structure.tile(slots[ESTIMATE]), slots[METRIC], None
        size = energy(noisy)
        if sums:
            moved = model.operator.unpack(sums["moved"])
            noisy = noisy + (moved if metric is None else moved * metric)
        if "wanted" in sums:
            wanted = module(noisy).ascontiguousarray(model.operator.unpack(sums["wanted"]))
        if not np.isfinite(to_host(energy(noisy))):
            return {ESTIMATE: slots[ESTIMATE]}, StepSums(overflows=1)
        estimate, totals = self.structure.denoise(noisy, slots[ESTIMATE], wanted, self.setting)
        return {ESTIMATE: estimate}, StepSums(structure=totals, energy=size)


@dataclass(frozen=True)
class Begin(Round):
    """Fill the tiles: from the model's beliefs if there are `shared` ones, or else with b.T."""

    structure: Structure
    b: Array
    shared: Shared | None = None

    sweeps, on_host, uses, writes = False, True, ("blocks",), (ESTIMATE,)

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        c, rest = np.ones((model.frames_in(tile), self.b.shape[1]), self.b.dtype), None
        if self.shared is not None:
            view = model.current(slots["blocks"], self.shared.notes)
            c, rest = view["c"].mean, view["sparse"].mean if model.outliers else None
        estimate = self.structure.begun(c, self.b, rest)
        frames = self.structure.tile(estimate)
        return {ESTIMATE: estimate}, SceneSums(double(frames.sum(axis=0)), energy(frames))


@dataclass(frozen=True)
class Separate(Round):
    """A step of splitting a finished estimate of X into low rank and outliers."""

    whole: Structure
    parts: Structure
    setting: Setting

    sweeps, on_host, uses, writes = False, True, (ESTIMATE, PARTS), (PARTS,)

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        x, old = self.whole.tile(slots[ESTIMATE]), slots[PARTS] or TileEstimate()
        parts, totals = self.parts.denoise(x, old, None, self.setting)
        return {PARTS: parts}, totals


@dataclass(frozen=True)
class Publish(Round):
    """Write beliefs about c and the outliers, such that they add up to the estimate."""

    whole: Structure
    source: str
    """The slot whose c, times `turn`, goes with `b`."""
    b: Array
    turn: Array
    trust: float
    c_var: float
    error: float

    sweeps, on_host, uses, writes = False, True, (ESTIMATE, PARTS), ("blocks",)

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        c = slots[self.source].c @ self.turn
        rest = slots[ESTIMATE].rest
        if self.source != ESTIMATE:
            rest = self.whole.tile(slots[ESTIMATE]) - c @ self.b.T
        elif rest is None:
            rest = np.zeros((len(c), len(self.b)), c.dtype)
        if self.trust < 1:
            c, rest = self.trust * c, self.trust * rest
        squares = power(rest)
        blocks = {"c": Belief(c, np.full(c.shape, self.c_var, squares.dtype), c)}
        if model.outliers:
            blocks["sparse"] = Belief(rest, np.full_like(squares, self.error), rest)
        large = squares[squares > 9 * self.error]
        components = power(double(c)).sum(axis=0)
        totals = PartSums(components, float(squares.sum()), len(large), float(large.sum()))
        return {"blocks": blocks}, totals
