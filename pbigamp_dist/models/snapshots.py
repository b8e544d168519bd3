"""Z = A(b) @ C: each column of C is measured by the same matrix, which depends on b.

The block "c" is C transposed, so that a tile is some snapshots. A shard holds their measurements,
snapshot by snapshot. Given b, tiles are independent, so only b and its sums cross the network.
"""

from abc import abstractmethod
from dataclasses import dataclass

from ..arrays import Array, Totals, conj, module, power
from ..operators.matrices import Dense, Matrix
from .base import AdjointSums, Belief, Model, Moments, Shard, Unknown, View, accumulate, ranges


@dataclass(frozen=True)
class Snapshots(Model):
    """Subclasses see C as (N, snapshots) and Z as (M, snapshots)."""

    b_size: int
    c_size: int
    count: int
    width: int

    def unknowns(self) -> dict[str, Unknown]:
        return {"b": Unknown((self.b_size,)), "c": Unknown((self.count, self.c_size), tiled=True)}

    def tiles(self) -> list[slice]:
        return ranges(self.count, self.width)

    @abstractmethod
    def measure(self, b: Belief, c: Belief) -> Moments: ...

    @abstractmethod
    def project(
        self, b: Belief, c: Belief, s: Array, s_var: Array
    ) -> tuple[AdjointSums, AdjointSums]: ...

    def forward(self, shard: Shard, inputs: list[View]) -> Moments:
        moments = self.measure(inputs[0]["b"], _turned(inputs[0]["c"]))
        return Moments(*(x.T.reshape(-1) for x in moments))

    def adjoint(
        self, shard: Shard, inputs: list[View], s: Array, s_var: Array, sums: list[Totals]
    ) -> None:
        b, c = inputs[0]["b"], inputs[0]["c"]
        s, s_var = (x.reshape(len(c.mean), -1).T for x in (s, s_var))
        on_b, on_c = self.project(b, _turned(c), s, s_var)
        assert on_c.correction is not None
        accumulate(
            sums[0], b=on_b, c=AdjointSums(on_c.gradient.T, on_c.precision.T, on_c.correction.T)
        )


def _turned(block: Belief) -> Belief:
    return Belief(block.mean.T, block.var.T, block.damped_mean.T)


@dataclass(frozen=True)
class Combination(Snapshots, tag="model.Combination"):
    """A(b) = A_0 + sum_i b_i A_i.

    `matrices` has the A_i, after A_0 if `affine`. `pattern` is None if they
    are dense or implicit; if sparse, it has their joint pattern, and `members` maps b onto that.
    """

    matrices: tuple[Matrix, ...]
    affine: bool
    pattern: Matrix | None = None
    members: Matrix | None = None

    def _weights(self, x: Array, lead: int) -> Array:
        xp = module(x)
        return xp.concatenate([xp.full(1, lead, x.dtype), x]) if self.affine else x

    def _squared(self, b: Array) -> Matrix:
        """|A(b)|^2. For implicit matrices, the terms between different A_i are left out."""
        if self.pattern is not None and self.members is not None:
            return self.pattern.replace(values=power(self.members.apply(b[:, None])[:, 0]))
        if all(isinstance(a, Dense) for a in self.matrices):
            return Dense(power(sum(vars(a)["values"] * b[i] for i, a in enumerate(self.matrices))))
        return _Sum(tuple(a.squared() for a in self.matrices), power(b))

    def measure(self, b: Belief, c: Belief) -> Moments:
        mean, var = self._weights(b.mean, 1), self._weights(b.var, 0)
        z, linear_var, cross = 0, self._squared(mean).apply(c.var), 0
        for i, a in enumerate(self.matrices):
            term = a.apply(c.mean)
            z, linear_var = z + mean[i] * term, linear_var + var[i] * power(term)
            cross = cross + var[i] * a.squared().apply(c.var)
        return Moments(z, linear_var, cross)

    def project(
        self, b: Belief, c: Belief, s: Array, s_var: Array
    ) -> tuple[AdjointSums, AdjointSums]:
        damped_mean, var = self._weights(b.damped_mean, 1), self._weights(b.var, 0)
        on_b, gradient, correction = [], 0, 0
        for i, a in enumerate(self.matrices):
            back, back_var = a.adjoint(s), a.squared().adjoint(s_var)
            gradient, correction = (
                gradient + conj(damped_mean[i]) * back,
                correction + var[i] * back_var,
            )
            terms = (
                conj(c.damped_mean) * back,
                s_var * power(a.apply(c.damped_mean)),
                c.var * back_var,
            )
            on_b.append([term.sum() for term in terms])
        stacked = (module(s).stack(column[self.affine :]) for column in zip(*on_b))
        return AdjointSums(*stacked), AdjointSums(
            gradient, self._squared(damped_mean).adjoint(s_var), correction
        )


@dataclass(frozen=True)
class _Sum(Matrix):
    terms: tuple[Matrix, ...]
    weights: Array

    def apply(self, x: Array) -> Array:
        return sum(self.weights[i] * term.apply(x) for i, term in enumerate(self.terms))

    def transposed(self) -> "_Sum":
        return _Sum(tuple(term.transposed() for term in self.terms), self.weights)

    def squared(self) -> Matrix:
        raise NotImplementedError("a sum of squares is not squared again")
