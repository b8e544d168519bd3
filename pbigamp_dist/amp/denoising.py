"""From a block's sums to its new belief: steps R11 to R18, on the driver and the workers alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Sums, Totals, add, conj, double, half, map_arrays, module, power, total
from ..kernels.entrywise import gaussian_update, multiply_add
from ..kernels.fusing import fused
from ..kernels.tiles import tempered
from ..models import AdjointSums, Belief, Model
from ..priors import Evidence, Gaussian, Posterior, Prior
from ..priors.base import gaussian_posterior

_tempered = fused()(tempered)


def on_tile(prior: Prior, span: slice, dimensions: int) -> Prior:
    """The part of a prior's per-entry parameters that belongs to one tile."""
    return map_arrays(lambda x: x[span] if x.ndim == dimensions and len(x) > 1 else x, prior)


def average(x: Array, by_component: bool) -> Array:
    return module(x).zeros_like(x) + (x.mean(axis=0) if by_component else x.mean())


def has_components(model: Model, name: str) -> bool:
    return model.unknowns()[name].shape[-1] == 0


@dataclass(frozen=True)
class Rules:
    scalar: bool = False
    with_cost: bool = False
    as_published: bool = False

    @property
    def are_plain(self) -> bool:
        return not (self.scalar or self.with_cost or self.as_published)


@dataclass
class BlockSums(Sums):
    statistics: Totals  # the prior's, for learning
    var: Array = None  # down each column, with scalar variances
    divergence: Array = 0.0  # the block's term of the paper's cost


def denoise(
    model: Model,
    name: str,
    prior: Any,
    block: Belief,
    pull: AdjointSums | None,
    rules: Rules,
    share: float = 1.0,
) -> tuple[Belief, BlockSums]:
    """The new belief, and totals for learning. With no pull, the block falls back to its prior.

    `share` is how much of the pull's precision the other blocks leave to this one.
    """
    xp, by_component = module(block.mean), name in model.adjusted_priors and type(prior) is Gaussian
    if by_component and rules.are_plain and xp is np and pull and pull.correction is not None:
        given = (pull.gradient, pull.precision, pull.correction), prior.mean, prior.var
        return adopted(block, Posterior(*gaussian_update(block.damped_mean, *given), {}))
    pull = pull or AdjointSums(xp.zeros_like(block.mean), xp.zeros_like(block.var))
    precision = pull.precision if share == 1 else share * pull.precision
    if rules.scalar and precision.size:
        precision = average(precision, has_components(model, name))
    own = precision if pull.correction is None else precision - pull.correction
    if pull.correction is not None and not rules.as_published:
        # While the means are small, a larger correction would flip their signs on every step.
        own = xp.maximum(own, 0)
    evidence = Evidence(multiply_add(block.damped_mean, own, pull.gradient), precision)
    if by_component:
        posterior = Posterior(*gaussian_posterior(prior.mean, prior.var, evidence), {})
    elif pull.coupling is None or not block.mean.size:
        posterior = prior.posterior(evidence)
    else:
        evidence, posterior = _in_turn(prior, evidence, block.damped_mean, pull.coupling)
    if share != 1:
        mean, var = _tempered(block.damped_mean, posterior.mean, posterior.var, share)
        posterior = Posterior(mean, var, posterior.statistics)
    belief, totals = adopted(block, posterior)
    if rules.scalar:
        totals.var = double(posterior.var.sum(axis=0))
    if rules.with_cost:
        totals.divergence = _divergence(prior, evidence)
    return belief, totals


def adopted(block: Belief, posterior: Posterior) -> tuple[Belief, BlockSums]:
    totals = BlockSums(posterior.statistics | {"count": block.mean.size})
    return Belief(posterior.mean, posterior.var, block.damped_mean), totals


def _in_turn(
    prior: Prior, evidence: Evidence, damped_mean: Array, gram: Array
) -> tuple[Evidence, Posterior]:
    """Update correlated components one by one, each seeing how far those before it have moved.

    Updated all at once, each would correct the same error. The fixed points are the same.
    """
    xp = module(damped_mean)
    size = xp.sqrt(xp.diagonal(gram).real)
    size = xp.where(size > 0, size, 1)
    correlation = gram / size / size[:, None]
    fields, precisions = evidence.field.T.copy(), evidence.precision.T.copy()
    roots, moved = xp.sqrt(precisions), xp.zeros_like(fields)
    found: list[Posterior] = []
    statistics: Totals = {}
    for k in range(len(fields)):
        fields[k] -= roots[k] * (correlation[k] @ moved)
        column = map_arrays(lambda x, k=k: x[..., k % x.shape[-1]], prior)  # type: ignore[misc]
        found.append(column.posterior(Evidence(fields[k], precisions[k])))
        moved[k] = roots[k] * (found[k].mean - damped_mean[:, k])
        statistics = add(statistics, found[k].statistics)
    mean, var = xp.stack([x.mean for x in found], axis=1), xp.stack([x.var for x in found], axis=1)
    return Evidence(fields.T, evidence.precision), Posterior(mean, var, statistics)


def _divergence(prior: Prior, evidence: Evidence) -> Array:
    """Kullback-Leibler, of the posterior from the prior.

    It is a small difference of large terms.
    """
    field, precision = wide = Evidence(*map(double, evidence))
    mean, var, _ = prior.posterior(wide)
    expected = 2 * (conj(field) * mean).real - precision * (power(mean) + var)
    return total(half(field) * expected - prior.log_evidence(wide))
