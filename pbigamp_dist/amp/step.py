"""One iteration of P-BiG-AMP, for every model, scheduler and device."""

import cmath
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import tuning
from ..arrays import Array, Sums, Totals, arrays_in, energy, module, power, total
from ..decibels import decibels
from ..kernels.entrywise import mix
from ..kernels.fusing import at_least, fused, least
from ..likelihoods import measuring
from ..models import AdjointSums, Belief, Model, Shard
from ..models.base import Gathered, Shared, View
from ..models.iterate import Iterate, Setup, Summary, Viewing, for_workers
from ..rounds import MEMORY, Round, Slots
from .denoising import BlockSums, Rules, adopted, average, denoise, has_components, on_tile
from .outcomes import Score
from .state import Options

# The authors keep nu^z below this share of nu^p, which overstates precisions when M is large.
PUBLISHED_CAP = 0.99


@dataclass
class ForwardSums(Sums):
    fit: measuring.Fit
    z: Array  # its energy
    linear_var: Array
    cross: Array


@dataclass
class StepSums(Sums):
    """The shards give the first five, and the tiles the rest."""

    fit: Any = None
    p_var: Array = 0.0
    s: Array = 0.0  # its energy
    s_change: Array = None  # the energy of its change, if there was one before
    expected_log: Array = 0.0  # the data's term of the paper's cost
    pulls: dict[str, AdjointSums] = field(default_factory=dict)  # for the shared blocks
    learned: dict[str, BlockSums] = field(default_factory=dict)
    model: Any = field(default_factory=dict)  # its `statistics`
    heard: Any = None  # the listener's totals


@dataclass(frozen=True)
class Forward(Viewing):
    """The forward half of a pass, which yields sums of z's moments and changes nothing."""

    def send(self, model: Model, tile: int, slots: Slots) -> Any:
        return model.prepare(self.view(model, slots), self.shared.notes)

    def sweep(
        self, model: Model, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Any]:
        z, linear_var, cross = model.forward(shard, inputs)
        linear_var, cross = measuring.centred(shard, linear_var), measuring.centred(shard, cross)
        likelihood = measuring.likelihood_of(shard, self.likelihood, linear_var)
        _, fit = measuring.respond(shard, likelihood, z, _positive(linear_var + cross))
        return None, ForwardSums(fit, energy(z), total(linear_var), total(cross))


@dataclass(frozen=True, kw_only=True)
class Step(Forward):
    """The workers' share of an iteration.

    The shared blocks come with their means already damped.
    """

    uses: tuple[str, ...] = ("blocks", MEMORY)
    writes: tuple[str, ...] = ("blocks", MEMORY)
    step: float = 1.0
    variance_step: float = 1.0
    rules: Rules = Rules()
    scalars: tuple[float, float] | None = None
    """With scalar variances, the means of z's linear variance and cross term."""
    slack: float = 0.0
    """Added to a learned noise variance in the cost. Far below p's variance it would set the cost's
    scale, and every change to it would pass for a good or a bad step."""
    listener: Round | None = None
    """It finishes each tile too, on the same sums."""

    def damped(self, model: Model, slots: Slots) -> View:
        view = self.view(model, slots)
        return view | {name: damp(view[name], self.step) for name in slots["blocks"]}

    def send(self, model: Model, tile: int, slots: Slots) -> Any:
        view = self.damped(model, slots) if model.sweeps_with_bar else self.view(model, slots)
        return model.prepare(view, self.shared.notes)

    def sweep(
        self, model: Model, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, StepSums]:
        z, linear_var, cross = model.forward(shard, inputs)  # R1 to R5
        xp = module(z)
        linear_var, cross = measuring.centred(shard, linear_var), measuring.centred(shard, cross)
        if self.scalars:
            linear_var, cross = (
                xp.full(z.shape, value, linear_var.dtype) for value in self.scalars
            )
        remembers = bool(memory) and "spread" in memory  # the stored name of the Onsager factor
        if remembers:  # R6
            past = memory["s"], memory["spread"], memory["p_var"]
            p, p_var, onsager, p_var_sum = _predict(
                z, linear_var, cross, least(linear_var.dtype), *past, self.variance_step
            )
        else:  # any s is the one that a spectral start was made from
            p = z - tuning.START_ONSAGER * linear_var * memory["s"] if memory else z
            p_var, onsager = _positive(linear_var + cross), xp.ascontiguousarray(linear_var)
            p_var_sum = total(p_var)

        likelihood = measuring.likelihood_of(shard, self.likelihood, p_var)
        (s, s_var, *_), fit = measuring.respond(shard, likelihood, p, p_var)  # R7 to R10
        if self.rules.as_published:
            s_var = xp.maximum(s_var, (1 - PUBLISHED_CAP) / p_var)
        totals = StepSums(fit, p_var_sum)
        if remembers:
            s, s_var, totals.s, totals.s_change = _damp_response(
                s, s_var, memory["s"], memory["s_var"], self.step
            )
        else:
            totals.s = energy(s)
        if self.rules.with_cost:
            if self.slack:
                likelihood = likelihood.replace(var=vars(likelihood)["var"] + self.slack)
            z_var = _positive(linear_var + cross)
            totals.expected_log = total(likelihood.expected_log(shard.arrays["y"], z, z_var))

        model.adjoint(shard, inputs, s, measuring.centred(shard, s_var), sums)  # R11 to R14
        return {"s": s, "s_var": s_var, "spread": onsager, "p_var": p_var}, totals

    def finish(self, model: Model, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        return self.updated(model, tile, slots, self.damped(model, slots), sums)

    def updated(
        self, model: Model, tile: int, slots: Slots, view: View, sums: Totals
    ) -> tuple[Slots, StepSums]:
        blocks: View = {}
        learned: dict[str, BlockSums] = {}

        def update(name: str, pull: AdjointSums | None) -> Belief:  # R15 to R18
            prior = on_tile(self.shared.priors[name], model.tiles()[tile], view[name].mean.ndim)
            given = prior, view[name], pull, self.rules, self.shared.share_of(name)
            blocks[name], learned[name] = denoise(model, name, *given)
            return blocks[name]

        quick = self.rules.are_plain and model.quick_pulls(view, sums, self.shared)
        pulls, posteriors = quick or (model.pulls(view, sums, update), {})
        for name, posterior in posteriors.items():
            blocks[name], learned[name] = adopted(view[name], posterior)
        for name in slots["blocks"]:
            if name not in blocks:
                update(name, pulls.get(name))
        for_driver = {name: pull for name, pull in pulls.items() if name not in blocks}
        statistics = model.statistics(view | blocks, pulls)
        totals = StepSums(pulls=for_driver, learned=learned, model=statistics)
        if self.listener is None:
            return {"blocks": blocks}, totals
        written, totals.heard = self.listener.finish(model, tile, slots, sums)
        return written | {"blocks": blocks}, totals

    def heard_by(self, listener: Round) -> "Step":
        return replace(self, listener=listener, writes=self.writes + listener.writes)


def _positive(var: Array) -> Array:
    """An empty row of the operator has no variance, and likelihoods divide by it."""
    return at_least(var, least(var.dtype))


@fused(sums=1)
def _predict(
    z: Array,
    linear_var: Array,
    cross: Array,
    floor: float,
    s: Array,
    old_onsager: Array,
    old_var: Array,
    step: float,
) -> tuple[Array, ...]:
    """p, its damped variance, the Onsager factor, and the sum of that variance."""
    p_var = old_var + step * (at_least(linear_var + cross, floor) - old_var)
    onsager = old_onsager + step * (linear_var - old_onsager)
    return z - s * onsager, p_var, onsager, p_var


@fused(sums=2)
def _damp_response(
    s: Array, s_var: Array, old: Array, old_var: Array, step: float
) -> tuple[Array, ...]:
    """Both damped, then the energies of the new s and of its change."""
    return old + step * (s - old), old_var + step * (s_var - old_var), power(s), power(s - old)


def damp(block: Belief, step: float) -> Belief:
    return block.replace(
        damped_mean=block.mean if step == 1 else mix(block.mean, block.damped_mean, step)
    )


def forward(setup: Setup, at: Iterate) -> Forward:
    return Forward(*for_workers(setup, at))


def begin(setup: Setup, options: Options, at: Iterate, step: float, scalars: Any) -> Step:
    """The first iteration has nothing to damp towards, and the second's variances are far off."""
    step, variance_step = (step if at.age > age else 1.0 for age in (0, 1))
    blocks = {name: damp(block, step) for name, block in at.shared.blocks.items()}
    return Step(
        *for_workers(setup, at.replace(shared=at.shared.replace(blocks=blocks))),
        step=step,
        variance_step=variance_step,
        rules=Rules(options.scalar_variance, options.damping.uses_cost, options.as_published),
        scalars=scalars,
        slack=at.p_var * ("var" in setup.likelihood.learned_names()),
    )


def conclude(
    setup: Setup, summary: Summary, at: Iterate, work: Step, totals: StepSums, bold: bool = False
) -> Iterate:
    """The driver's share: update the shared blocks, and learn. The noise waits for a whole pass."""
    model, scalar = setup.model, work.rules.scalar
    blocks, learned = {}, dict(totals.learned)
    for name, block in work.shared.blocks.items():
        prior, pull = work.shared.priors[name], totals.pulls.get(name)
        block, learned[name] = denoise(model, name, prior, block, pull, work.rules)
        if scalar and block.var.size:
            block = block.replace(var=average(block.var, has_components(model, name)))
        blocks[name] = block
    uniform = {}
    for name, found in totals.learned.items() if scalar else ():
        var = found.var / model.unknowns()[name].shape[0]
        uniform[name] = var if has_components(model, name) else np.mean(var)

    priors = dict(at.shared.priors)
    for name, found in learned.items():
        if found.statistics["count"] and name not in model.adjusted_priors:
            priors[name] = priors[name].update(found.statistics, setup.priors[name])
    likelihood = at.likelihood
    if work.half != 0 and setup.likelihood.learned_names():
        # Below the rounding error of z, a smaller noise variance would only fit that error.
        floor = max(np.finfo(setup.dtype).eps ** 2, 1e-24) * likelihood.signal_power(summary.scale)
        floor = max(floor, tuning.LEAST_NOISE * float(totals.p_var) / summary.count)
        learn = likelihood._learn_quickly if bold else likelihood.learn
        values = learn(totals.fit.statistics, work.step, float(floor))
        likelihood = likelihood.adopt(values, setup.likelihood)

    shared = Shared(blocks, priors, at.shared.notes)
    gathered = Gathered(model=totals.model, pulls=totals.pulls, bold=bold)
    shared = model.adjust(shared, gathered, setup.priors)
    divergence = sum(found.divergence for found in learned.values())
    return Iterate(
        at.place,
        shared,
        likelihood,
        at.age + 1,
        uniform,
        float(divergence),
        float(totals.p_var) / summary.count,
    )


def score(summary: Summary, at: Iterate, totals: StepSums) -> Score:
    """Score the iterate that a pass started from.

    y_m took no part in p_m, so y - p is a fresh error.
    """
    share = totals.fit.signal_share(summary.square)
    signal = (float(totals.fit.power) or summary.count) * share
    return Score(
        decibels(totals.fit.misfit / signal),
        decibels(
            totals.p_var / (summary.count * at.likelihood.signal_power(summary.scale) * share)
        ),
        float((totals.s if totals.s_change is None else totals.s_change) / (totals.s or 1)),
        at.divergence - float(totals.expected_log),
    )


def finite(tree: Any) -> bool:
    return all(cmath.isfinite(x.sum()) for x in arrays_in(tree))
