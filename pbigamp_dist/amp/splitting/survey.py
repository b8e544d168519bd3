"""The passes in which splitting gets to know an operator, and those of its smooth start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import (
    Array,
    Sums,
    Totals,
    conj,
    double,
    energy,
    module,
    power,
    real_dtype,
    to_host,
    total,
)
from ...kernels import pairs
from ...likelihoods import Likelihood
from ...models import Shard
from ...models.base import accumulate
from ...models.framed import Framed
from ...operators.diagnosis import Diagnosis
from ...parts import Part
from ...rounds import MEMORY, Round, Slots
from ..strategy import Strategy
from .outputs import OutputStep, Rows, RowState, number, surrogate
from .simulation import Simulation

METRIC, VECTOR = "metric", "vector"


def probe(model: Framed, tile: int, stream: int) -> np.ndarray:
    """Real noise that depends on the frame alone, however X is tiled."""
    span = model.tiles()[tile]
    draws = (np.random.default_rng([stream, frame]) for frame in range(span.start, span.stop))
    return np.stack([rng.standard_normal(model.height, np.float32) for rng in draws])


def _repeated(model: Framed, shard: Shard, image: Array) -> list[Array]:
    """A still scene, packed for each of a shard's tiles."""
    shapes = ((model.frames_in(tile), 1) for tile in shard.tiles)
    return [model.operator.pack(module(image).ones(x, image.dtype) * image) for x in shapes]


@dataclass(frozen=True)
class Coverage(Round):
    """Find the metric D from the columns' norms, once the rows are equilibrated."""

    dtype: str

    writes = (METRIC,)

    def sweep(
        self, model: Framed, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Totals]:
        norms = shard.arrays["row_norm"]
        weights = ((norms > 0) / (norms + (norms == 0))).astype(real_dtype(self.dtype))
        model.adjoint(shard, [], 0 * weights.astype(self.dtype), weights, sums)
        return None, {}

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        squares = to_host(pairs.unpair(sums["paired"])[1]) if sums else np.zeros(1)
        if not (seen := squares > 0).any() or np.log(squares[seen]).std() / 2 > tuning.WIDEST:
            return {METRIC: None}, {}
        relative = np.where(seen, squares / np.exp(np.log(squares[seen]).mean()), 1)
        return {METRIC: (relative**-0.5).clip(1 / tuning.METRIC_RANGE, tuning.METRIC_RANGE)}, {}


@dataclass
class Smoothness(Sums):
    """Of a back-projection."""

    within: Array  # `Strategy.neighbours` of its frames
    frames: Array  # all of them, added up


@dataclass
class Findings(Sums, Part, tag="splitting.Findings"):
    """Sums over the rows, with their weights, and then over the tiles."""

    constant: Array = 0.0  # y times the response to a scene of ones
    ones: Array = 0.0  # that response, squared
    power: Array = 0.0  # of y
    weighted_norms: Array = 0.0
    weights: Array = 0.0
    norms: Array = 0.0  # with no weights
    log_typical: Array = 0.0
    shared_tiles: int = 0
    """Those that several shards measure."""
    seen_frames: int = 0
    seen_pixels: Array = 0
    """For each, the number of tiles in which something measures it."""
    data: Smoothness | None = None
    noise: Smoothness | None = None

    def unseen_share(self, frames: int) -> float:
        """Of X, in the frames and the pixels that nothing measures."""
        return 1 - float(np.mean(self.seen_pixels > 0)) * self.seen_frames / frames


@dataclass(frozen=True)
class Survey(Round):
    """Find each shard's `RowState`."""

    dtype: str
    likelihood: Likelihood
    signal: float
    held_share: float
    noise: Array
    """One frame of it, on the device."""
    strategy: Strategy | None
    """If given, see whether the frames are images."""
    diagnosis: Diagnosis
    simulation: Simulation | None

    uses, writes = (METRIC, "blocks"), (MEMORY,)

    def send(self, model: Framed, tile: int, slots: Slots) -> Any:
        noise = module(self.noise).asarray(probe(model, tile, 0).astype(self.dtype))
        if self.diagnosis.same_patterns:  # a pattern is then held out of all frames
            noise = 0 * noise + self.noise
        scene = self.simulation and model.operator.pack(self.simulation.scene(model, slots))
        return model.operator.pack(noise), slots[METRIC], scene

    def sweep(
        self, model: Framed, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Findings]:
        probes, metric, scenes = (list(x) for x in zip(*inputs))
        rows, xp = Rows(model, shard, metric), module(self.noise)
        response = rows.apply(probes)
        plain = norms = shard.arrays["row_norm"].astype(real_dtype(self.dtype))
        if all(model.operator.gathered([x is not None for x in rows.metric])):
            paired = [pairs.pair(0 * x.astype(self.dtype), x) for x in rows.metric]  # type: ignore[union-attr]
            norms = model.operator.forward(shard, paired)[1]
        simulated = self.simulation and self.simulation.noisy(shard, rows.apply(scenes))
        target = surrogate(shard, simulated, self.likelihood, self.signal, self.dtype)
        typical, held = self._choose(
            *(double(to_host(x)) for x in (plain, norms, response, target))
        )
        gain = _gain(rows, norms, response)
        state = RowState(norms, typical, gain, xp.asarray(held), simulated=simulated)
        weights, ones = state.weights, rows.apply(_repeated(model, shard, 0 * self.noise + 1))
        level = (conj(ones) * weights * target).sum(), total(weights * power(ones))
        if self.strategy is not None:
            varying = target - ones * (to_host(level[0]).item() / (number(level[1]) or 1))
            rows.add_adjoint(weights * varying, sums, "data")
            rows.add_adjoint(
                weights * rows.apply(_repeated(model, shard, self.noise)), sums, "noise"
            )
        else:
            rows.add_adjoint(weights * response, sums, "noise")
        for found in sums:
            accumulate(found, shards=1)
        return state, Findings(
            constant=double(level[0]),
            ones=level[1],
            power=total(weights * power(target)),
            weighted_norms=total(weights * plain),
            weights=total(weights * (plain > 0)),
            norms=total(plain),
            log_typical=np.log(typical) * len(norms),
        )

    def _choose(
        self, plain: np.ndarray, norms: np.ndarray, response: np.ndarray, target: np.ndarray
    ) -> tuple[float, np.ndarray]:
        live = np.flatnonzero((norms > 0) & (response != 0))
        if not len(live):
            return 1.0, live
        typical = float(np.exp(np.log(norms[live]).mean()))
        scale = plain[live] if self.diagnosis.uneven_rows else 1
        lots = tuning.HASH_SCALE * np.log(power(response[live]) / scale) % 1
        sizes = power(target[live]) / (norms[live] + typical)
        return typical, live[(lots < self.held_share) & (sizes <= tuning.DOMINANT * sizes.mean())]

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        if not sums:
            return {}, Findings()
        noise = to_host(model.operator.unpack(sums["noise"]))
        found = Findings(
            shared_tiles=int(sums["shards"] > 1),
            seen_frames=int(noise.any(axis=1).sum()),
            seen_pixels=noise.any(axis=0).astype(np.int32),
        )
        if self.strategy:
            data = to_host(model.operator.unpack(sums["data"])) * self.signal**-0.5
            found.data, found.noise = (
                Smoothness(self.strategy.neighbours(x), _summed(x)) for x in (data, noise)
            )
        return {}, found


def _summed(frames: Array) -> Array:
    """In double precision, so that the order in which tiles add up leaves no trace."""
    return double(frames.sum(axis=0))


def _gain(rows: Rows, norms: Array, response: Array) -> float:
    """By power iteration, which ends at once for orthogonal rows."""
    scale = (norms > 0) * (norms + (norms == 0)) ** -0.5
    vector, gain = scale * response, 1.0
    for step in range(tuning.GAIN_STEPS):
        if not (size := rows.agreed(energy(vector)) ** 0.5) > 0:
            break
        vector = scale * rows.gram(scale * vector / size)
        gain, before = rows.agreed(energy(vector)) ** 0.5, gain
        if abs(gain - before) < tuning.GAIN_SETTLED * gain and (step or abs(gain - 1) < 1e-3):
            return gain * (tuning.GAIN_MARGIN if step > 1 else 1)
    return max(gain * tuning.GAIN_MARGIN, 1.0)


@dataclass
class Growth(Sums):
    """A vector's energy before and after a product."""

    old: Array
    new: Array


@dataclass(frozen=True)
class Overlap(Round):
    """A step of power iteration on the sum of all shards' projections."""

    output: OutputStep
    dtype: str
    scale: Array

    uses, writes = (METRIC, VECTOR, MEMORY), (VECTOR,)

    def _vector(self, model: Framed, tile: int, slots: Slots) -> Array:
        if slots[VECTOR] is None:
            return module(self.scale).asarray(probe(model, tile, 1).astype(self.dtype))
        return slots[VECTOR] * self.scale

    def send(self, model: Framed, tile: int, slots: Slots) -> Any:
        return model.operator.pack(self._vector(model, tile, slots)), slots[METRIC]

    def sweep(
        self, model: Framed, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Totals]:
        rows = Rows(model, shard, [metric for _, metric in inputs])
        z, used = rows.apply([x for x, _ in inputs]), (memory.norms > 0).astype(memory.norms.dtype)
        rows.add_adjoint(self.output.whiten(rows, memory, z, used, 1e-3 * memory.norms), sums, "x")
        return None, {}

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        old, metric = self._vector(model, tile, slots), slots[METRIC]
        metric = 1 if metric is None else metric
        new = model.operator.unpack(sums["x"]) * metric if sums else 0 * old
        return {VECTOR: new}, Growth(total(power(old) / metric), total(power(new) / metric))


@dataclass(frozen=True)
class StillResidual(Round):
    """The weighted residual of a still scene, back-projected and added up over the frames.

    With no likelihood, y counts as zero.
    """

    image: Array
    likelihood: Likelihood | None
    signal: float

    uses = (MEMORY,)

    def sweep(
        self, model: Framed, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Totals]:
        rows = Rows(model, shard, [])
        residual = -rows.apply(_repeated(model, shard, self.image))
        if self.likelihood is not None:
            residual += surrogate(
                shard, memory.simulated, self.likelihood, self.signal, self.image.dtype
            )
        residual *= memory.weights
        residual[memory.held] = 0
        rows.add_adjoint(residual, sums, "x")
        return None, {}

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        return {}, _summed(model.operator.unpack(sums["x"])) if sums else None
