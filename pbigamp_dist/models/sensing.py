"""z = phi @ vec(b @ c.T + sparse), for an operator that sees X one whole tile at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .. import tuning
from ..arrays import Array, Totals, module, power
from ..kernels import pairs
from ..kernels.fusing import at_most, fused, least
from ..operators.matrices import Dense
from ..operators.sweeps import Stored, Sweep
from .base import AdjointSums, Belief, Moments, Shard, Unknown, View
from .lowrank.factors import Factors, Residual


@dataclass(frozen=True)
class Sensing(Factors, tag="model.Sensing"):
    """Variances pass through |phi|^2, which leaves out the terms between a row's nonzeros.

    The cross term takes each component's variances as uniform, which saves a third product.
    """

    outliers: bool = True
    operator: Sweep = field(default_factory=Stored)

    sweeps_with_bar, divisible, sums_residual = False, True, True

    @property
    def keeps_residual(self) -> bool:
        return True

    def unknowns(self) -> dict[str, Unknown]:
        extra = {"sparse": Unknown((self.frames, self.height), tiled=True)}
        return super().unknowns() | (extra if self.outliers else {})

    def load(self, shard: Shard) -> Shard:
        return self.operator.load(shard)

    def prepare(self, view: View, notes: dict[str, Any]) -> tuple[Array, Array]:
        b, c = view["b"], view["c"]
        xp = module(b.mean)
        mean = c.mean @ b.mean.T
        left = xp.concatenate([power(c.mean), c.var], axis=1)
        var = left @ xp.concatenate([b.var, power(b.mean)], axis=1).T
        if "sides" in notes:
            cross = notes["sides"]["b"].measured_var @ notes["sides"]["c"].measured_var
        else:
            cross = b.var.mean(axis=0) @ c.var.mean(axis=0)
        if self.outliers:
            mean, var = _with_outliers(mean, var, *_discounted(view["sparse"]))
        return pairs.pair(mean, var), cross

    def forward(self, shard: Shard, inputs: list[Any]) -> Moments:
        z, linear_var = self.operator.forward(shard, [paired for paired, _ in inputs])
        cross = self.operator.gathered([inputs[0][1]])[0]
        return Moments(z, linear_var, shard.arrays["row_norm"].astype(linear_var.dtype) * cross)

    def adjoint(
        self, shard: Shard, inputs: list[Any], s: Array, s_var: Array, sums: list[Totals]
    ) -> None:
        for tile, found in zip(shard.tiles, sums):
            if not found:
                found["paired"] = pairs.blank((self.frames_in(tile), self.height), s)
        self.operator.backward(shard, s, s_var, [found["paired"] for found in sums])

    def gather_residual(self, shard: Shard, s: Array, s_var: Array, sums: list[Totals]) -> None:
        self.adjoint(shard, [], s, s_var, sums)

    def residual(self, sums: Totals) -> Residual:
        gradient, precision = pairs.unpair(sums["paired"])
        return Dense(gradient), Dense(precision)

    def pulls(
        self, view: View, sums: Totals, denoise: Callable[[str, AdjointSums], Belief]
    ) -> dict[str, AdjointSums]:
        if not sums:
            return {}
        gradient, precision = pairs.unpair(sums["paired"])
        if self.outliers:
            # The outliers go first, and the factors see only what they leave. If all corrected
            # the same error at once, steps much above 0.6 would overshoot.
            sparse = denoise("sparse", AdjointSums(gradient, precision))
            gradient, precision = _beside_outliers(
                gradient, precision, sparse.damped_mean, *_discounted(sparse)
            )
        return self.factor_pulls(view, (Dense(gradient), Dense(precision)))

    def footprint(self, rank: int) -> tuple[int, int]:
        entries = self.width * self.height
        return 2 * entries, 9 * entries + 20 * self.height * rank


# An outlier follows any change of the factors in its entry, so that entry tells them nothing, and
# their errors do not show in it. How far an entry follows is the share of its second moment that
# lies in its mean, but never more than its variance allows.


def _discounted(sparse: Belief) -> tuple[Array, Array, float, float]:
    return sparse.mean, sparse.var, tuning.OUTLIER_DISCOUNT, least(sparse.var.dtype)


@fused()
def _with_outliers(
    mean: Array, var: Array, sparse: Array, sparse_var: Array, discount: float, floor: float
) -> tuple[Array, Array]:
    """The moments of X, from those of its low-rank part."""
    share = power(sparse) / (power(sparse) + sparse_var + floor)
    return mean + sparse, var + sparse_var - discount * at_most(share * var, sparse_var)


@fused()
def _beside_outliers(
    gradient: Array,
    precision: Array,
    before: Array,
    sparse: Array,
    sparse_var: Array,
    discount: float,
    floor: float,
) -> tuple[Array, Array]:
    """What is left for the factors, once the outliers have moved from `before`."""
    share = at_most(power(sparse) / (power(sparse) + sparse_var + floor), precision * sparse_var)
    return gradient - precision * (sparse - before), precision - discount * share * precision
