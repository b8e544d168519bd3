"""The likelihood's part of a pass, with the care that an operator with a mean needs.

Such an operator responds to a constant X far more strongly than to anything else, and the
iteration would overshoot in that direction. So each small group of measurements gets a free
offset along it, which absorbs all but as much of the residual as any other direction would show.
`operators/means.py` finds the groups.
"""

from dataclasses import dataclass

from ..arrays import Array, Sums, Totals, conj, double, module, power, total
from ..kernels import entries
from ..shard import Shard
from .base import Likelihood, Response

PER_MEASUREMENT = "likelihood."
"""The prefix of a shard's arrays that are parameters of the likelihood."""


@dataclass
class Fit(Sums):
    """How well p predicts y."""

    misfit: Array
    power: Array  # to compare it with
    statistics: Totals  # the likelihood's, for learning
    mean_power: Array = 0.0  # what of y's energy the operator's mean accounts for

    def signal_share(self, energy: float) -> float:
        """The share of y's energy that is left once the operator's mean is removed."""
        return 1 - float(self.mean_power) / (energy or 1)


def likelihood_of(shard: Shard, likelihood: Likelihood, like: Array) -> Likelihood:
    own = {
        name.removeprefix(PER_MEASUREMENT): values.astype(like.dtype, copy=False)
        for name, values in shard.arrays.items()
        if name.startswith(PER_MEASUREMENT)
    }
    return likelihood.replace(**own) if own else likelihood


def centred(shard: Shard, var: Array) -> Array:
    """A variance through |phi|^2, less the part that belongs to the operator's mean."""
    share = shard.arrays.get("centred_share")
    return var if share is None else var * share


def respond(shard: Shard, likelihood: Likelihood, p: Array, p_var: Array) -> tuple[Response, Fit]:
    """s and its variance, and totals for learning and for judging the error."""
    xp, y = module(p), shard.arrays["y"]
    y = y.astype(p_var.dtype if likelihood.real_y else p.dtype, copy=False)
    response = likelihood.respond(y, p, p_var)
    mean_power = 0.0
    if "mean_direction" in shard.arrays:
        direction, group, absorbed = (
            shard.arrays[f"mean_{x}"] for x in ("direction", "group", "absorbed")
        )

        def by_group(x: Array) -> Array:
            one = xp.ones((1, 1))
            return entries.product(group, xp.zeros_like(group), double(x), len(absorbed), one)[:, 0]

        slope = by_group(conj(direction) * response.s)
        curvature = by_group(power(direction) * xp.maximum(response.s_var, 0))
        offset = absorbed * slope / xp.where(curvature > 0, curvature, xp.inf)
        p = p + (direction * offset[group]).astype(p.dtype)
        response = likelihood.respond(y, p, p_var)
        mean_power = total(absorbed * power(by_group(conj(direction) * y)))
    misfit, signal = likelihood.misfit(y, p, p_var, response)
    fit = Fit(misfit, signal, response.statistics | {"count": len(y)}, mean_power)
    return response._replace(s_var=xp.maximum(response.s_var, response.least)), fit
