"""z = phi @ vec(b @ c.T + sparse), for an operator that sees X one whole tile at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .. import tuning
from ..arrays import Array, Totals, module, on_device, power
from ..kernels import pairs, tiles
from ..kernels.fusing import fused, least
from ..operators.matrices import Dense
from ..operators.sweeps import Stored, Sweep
from ..priors.bernoulli_gaussian import BernoulliGaussian, posterior_of
from .base import AdjointSums, Belief, Moments, QuickPulls, Shard, Shared, Unknown, View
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
        b, c, sparse = view["b"], view["c"], view.get("sparse")
        if "sides" in notes:
            cross = notes["sides"]["b"].measured_var @ notes["sides"]["c"].measured_var
        else:
            cross = b.var.mean(axis=0) @ c.var.mean(axis=0)
        if not on_device(b.mean):
            factors = (b.mean, b.var), (c.mean, c.var)
            outliers = (sparse.mean, sparse.var) if sparse else None
            return tiles.moments(*factors, outliers, tuning.OUTLIER_DISCOUNT), cross
        xp = module(b.mean)
        mean = c.mean @ b.mean.T
        left = xp.concatenate([power(c.mean), c.var], axis=1)
        var = left @ xp.concatenate([b.var, power(b.mean)], axis=1).T
        if sparse:
            mean, var = tiles.with_outliers(mean, var, *_discounted(sparse))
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

    def quick_pulls(self, view: View, sums: Totals, shared: Shared) -> QuickPulls | None:
        prior: Any = shared.priors.get("sparse")
        plain = prior is None or (type(prior) is BernoulliGaussian and prior._is_plain())
        if not (sums and plain and self.gauged) or on_device(sums["paired"]):
            return None
        of_b, of_c, sparse = tiles.pulls(
            (view["b"].damped_mean, view["b"].var),
            (view["c"].damped_mean, view["c"].var),
            sums["paired"],
            view["sparse"].damped_mean if prior else None,
            (prior.rate, prior.var) if prior else (1.0, 1.0),
            shared.share_of("sparse"),
            tuning.OUTLIER_DISCOUNT,
        )
        updated = {"sparse": posterior_of(*sparse)} if prior else {}
        return {"b": AdjointSums(*of_b), "c": AdjointSums(*of_c)}, updated

    def joined(self, view: View, sums: Totals, earlier: Array | None) -> tuple[Totals, Array]:
        """The sums of both halves of the measurements, and what this half leaves for the next.

        That is a field, with its precision. Unlike a gradient, it holds wherever X moves to.
        """
        paired = sums["paired"]
        earlier = module(paired).zeros_like(paired) if earlier is None else earlier
        b, c = view["b"].damped_mean, view["c"].damped_mean
        sparse = view["sparse"].damped_mean if self.outliers else None
        if not on_device(paired):
            both, own = tiles.joined(b, c, sparse, paired, earlier)
            return {"paired": both}, own
        x = c @ b.T + (0 if sparse is None else sparse)
        (gradient, precision), (field, other) = map(pairs.halves, (paired, earlier))
        both = pairs.pair(gradient + (field - other * x), precision + other)
        return {"paired": both}, pairs.pair(gradient + precision * x, precision)

    def footprint(self, rank: int) -> tuple[int, int]:
        entries = self.width * self.height
        return 2 * entries, 9 * entries + 20 * self.height * rank


def _discounted(sparse: Belief) -> tuple[Array, Array, float, float]:
    return sparse.mean, sparse.var, tuning.OUTLIER_DISCOUNT, least(sparse.var.dtype)


_beside_outliers = fused()(tiles.beside_outliers)
