"""The paper's general model, z_m = sum_ij b_i Z[m, i, j] c_j, with b_0 = c_0 = 1.

A shard holds its rows of Z with the index-0 slices: dense as "tensor", or sparse as the fields of
`kernels.tensor.Rows`.
"""

from dataclasses import dataclass
from typing import Any

from ..arrays import Array, Totals, conj, module, power
from ..kernels import tensor
from .base import AdjointSums, Belief, Model, Moments, Shard, Unknown, View, accumulate


@dataclass(frozen=True)
class Tensor(Model, tag="model.Tensor"):
    b_size: int
    c_size: int

    def unknowns(self) -> dict[str, Unknown]:
        return {"b": Unknown((self.b_size,)), "c": Unknown((self.c_size,))}

    def load(self, shard: Shard) -> Shard:
        if "tensor" not in shard.arrays:
            return shard
        return shard.replace(arrays=shard.arrays | {"squares": power(shard.arrays["tensor"])})

    def prepare(self, view: View, notes: dict[str, Any]) -> View:
        """Put the constant in front."""
        xp = module(view["b"].mean)

        def lead(x: Array, value: int) -> Array:
            return xp.concatenate([xp.full(1, value, x.dtype), x])

        return {
            k: Belief(lead(x.mean, 1), lead(x.var, 0), lead(x.damped_mean, 1))
            for k, x in view.items()
        }

    def forward(self, shard: Shard, inputs: list[View]) -> Moments:
        b, c, arrays = inputs[0]["b"], inputs[0]["c"], shard.arrays
        if "tensor" not in arrays:
            return Moments(*tensor.forward(_rows(shard), b.mean, b.var, c.mean, c.var))
        # The Jacobians at the means and at the damped means come from one reading of the tensor.
        whole, stack = arrays["tensor"], module(b.mean).stack
        flat = whole.reshape(-1, whole.shape[2])
        for_b = (stack([c.mean, c.damped_mean]) @ flat.T).reshape(2, *whole.shape[:2])
        for_c = stack([b.mean, b.damped_mean]) @ whole
        by_b = (arrays["squares"].reshape(flat.shape) @ c.var).reshape(whole.shape[:2])
        arrays.update(for_b=for_b[1], for_c=for_c[:, 1], by_b=by_b)
        linear_var = power(for_b[0]) @ b.var + power(for_c[:, 0]) @ c.var
        return Moments(for_b[0] @ b.mean, linear_var, by_b @ b.var)

    def adjoint(
        self, shard: Shard, inputs: list[View], s: Array, s_var: Array, sums: list[Totals]
    ) -> None:
        b, c, arrays = inputs[0]["b"], inputs[0]["c"], shard.arrays
        if "tensor" in arrays:
            squares = arrays["squares"]
            weighted = (s_var @ squares.reshape(len(s), -1)).reshape(squares.shape[1:])
            for_b, for_c = arrays["for_b"], arrays["for_c"]
            found: tuple[Array, ...] = (
                *(s @ conj(for_b), s_var @ power(for_b), s_var @ arrays["by_b"]),
                *(s @ conj(for_c), s_var @ power(for_c), b.var @ weighted),
            )
        else:
            found = tensor.adjoint(
                _rows(shard), b.damped_mean, b.var, c.damped_mean, c.var, s, s_var
            )
        found = tuple(x[1:] for x in found)
        accumulate(sums[0], b=AdjointSums(*found[:3]), c=AdjointSums(*found[3:]))


def _rows(shard: Shard) -> tensor.Rows:
    return tensor.Rows(*(shard.arrays[name] for name in tensor.Rows._fields))
