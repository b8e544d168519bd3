"""Z_l = F_l @ b @ c.T @ G_l: several cameras see one low-rank scene. All variances are exact.

Each shard is one camera, meta["camera"], with Z_l row by row. G mixes the columns of the scene,
so c is a single tile.
"""

from dataclasses import dataclass

from ..arrays import Array, Totals, conj, power
from ..operators.matrices import Matrix
from .base import Moments, Pull, Shard, View, accumulate
from .factors import Factors


@dataclass(frozen=True)
class Cameras(Factors, tag="model.Cameras"):
    """`left` has each F_l, and `right` each G_l transposed."""

    left: tuple[Matrix, ...] = ()
    right: tuple[Matrix, ...] = ()

    def _camera(self, shard: Shard) -> tuple[Matrix, Matrix]:
        return self.left[shard.meta["camera"]], self.right[shard.meta["camera"]]

    def forward(self, shard: Shard, inputs: list[View]) -> Moments:
        (f, g), b, c = self._camera(shard), inputs[0]["b"], inputs[0]["c"]
        left, left_var = f.apply(b.mean), f.squared().apply(b.var)
        right, right_var = g.apply(c.mean), g.squared().apply(c.var)
        spread = left_var @ power(right).T + power(left) @ right_var.T
        return Moments(*(x.reshape(-1) for x in (left @ right.T, spread, left_var @ right_var.T)))

    def adjoint(
        self, shard: Shard, inputs: list[View], s: Array, s_var: Array, sums: list[Totals]
    ) -> None:
        (f, g), b, c = self._camera(shard), inputs[0]["b"], inputs[0]["c"]
        left, right = f.apply(b.bar), g.apply(c.bar)
        s, s_var = (x.reshape(len(left), len(right)) for x in (s, s_var))

        def onto(own: Matrix, s: Array, s_var: Array, other: Array, other_var: Array) -> Pull:
            squared = own.squared()
            spreads = (squared.adjoint(s_var @ x) for x in (power(other), other_var))
            return Pull(own.adjoint(s @ conj(other)), *spreads)

        on_b = onto(f, s, s_var, right, g.squared().apply(c.var))
        accumulate(sums[0], b=on_b, c=onto(g, s.T, s_var.T, left, f.squared().apply(b.var)))
