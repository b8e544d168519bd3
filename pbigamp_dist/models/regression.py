"""Y = A @ (L + S), in the basis of A's singular vectors, where each row of Y sees one direction.

b is held in that basis too. Correlated features measure some directions far better than others,
and only there do variances for single entries of b say so. S stays in the basis of the features,
where it is sparse. A shard is one tile of tasks, and its likelihood holds the singular values.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import likelihoods
from ..arrays import Array, Totals, conj, power
from ..operators.matrices import Dense
from ..rounds import Execute
from .base import AdjointSums, Belief, Moments, Shard, Unknown, View
from .iterate import Iterate, Setup, Summary
from .lowrank.factors import Factors, Residual
from .lowrank.start import SpectralStart
from .offers import Guess, Start
from .rewriting import rescaled


@dataclass(frozen=True, kw_only=True)
class Coefficients(Factors, tag="model.Coefficients"):
    """The iteration sees the user's W[i, j] times feature_sizes[i] / task_sizes[j]."""

    directions: Array
    """A unitary matrix, with a row for each."""
    squares: Array
    feature_sizes: Array
    task_sizes: Array
    outliers: bool = True

    sweeps_with_bar = False

    @property
    def keeps_residual(self) -> bool:
        return True

    def unknowns(self) -> dict[str, Unknown]:
        extra = {"sparse": Unknown((self.frames, self.height), tiled=True)}
        return super().unknowns() | (extra if self.outliers else {})

    def forward(self, shard: Shard, inputs: list[View]) -> Moments:
        b, c = inputs[0]["b"], inputs[0]["c"]
        z, linear_var = c.mean @ b.mean.T, power(c.mean) @ b.var.T + c.var @ power(b.mean).T
        if self.outliers:
            z += inputs[0]["sparse"].mean @ self.directions.T
            linear_var += inputs[0]["sparse"].var @ self.squares.T
        return Moments(*(x.reshape(-1) for x in (z, linear_var, c.var @ b.var.T)))

    def adjoint(
        self, shard: Shard, inputs: list[View], s: Array, s_var: Array, sums: list[Totals]
    ) -> None:
        sums[0].update(s=s.reshape(-1, self.height), s_var=s_var.reshape(-1, self.height))

    def gather_residual(self, shard: Shard, s: Array, s_var: Array, sums: list[Totals]) -> None:
        self.adjoint(shard, [], s, s_var, sums)

    def residual(self, sums: Totals) -> Residual:
        return Dense(sums["s"]), Dense(sums["s_var"])

    def pulls(
        self, view: View, sums: Totals, denoise: Callable[[str, AdjointSums], Belief]
    ) -> dict[str, AdjointSums]:
        """As in sensing, the outliers go first, and the factors see only what they leave."""
        s, s_var = sums["s"], sums["s_var"]
        if self.outliers:
            sparse = denoise("sparse", AdjointSums(s @ conj(self.directions), s_var @ self.squares))
            s = s - s_var * ((sparse.mean - sparse.damped_mean) @ self.directions.T)
        return self.factor_pulls(view, (Dense(s), Dense(s_var)))

    def footprint(self, rank: int) -> tuple[int, int]:
        entries = self.width * self.height
        return 3 * entries, 9 * entries + 20 * self.height * rank

    def offered_start(self, setup: Setup, summary: Summary) -> Start:
        return _Start(setup, summary)

    def finished(self, at: Iterate, execute: Execute) -> Iterate:
        """Back to the user's basis and units."""
        at = rescaled(at, execute, dict.fromkeys(("c", "sparse"), self.task_sizes[:, None]))
        at = rescaled(at, execute, {"sparse": 1 / self.feature_sizes})
        b, sizes = at.shared.blocks["b"], self.feature_sizes[:, None]
        mean = (conj(self.directions).T @ b.mean / sizes).astype(b.mean.dtype)
        var = (self.squares.T @ b.var / sizes**2).astype(b.var.dtype)
        return at.replace(
            shared=at.shared.replace(blocks={"b": Belief(mean, var, mean)}),
            likelihood=likelihoods.Gaussian().replace(var=at.likelihood.noise()),
        )


@dataclass(frozen=True)
class _Scaled:
    """A tiled block that may lie in a store, times a factor for each row and for each column."""

    block: Any
    rows: np.ndarray
    columns: Any

    def __getitem__(self, span: slice) -> np.ndarray:
        return self.block[span] * self.rows[span, None] * self.columns


class _Start(SpectralStart):
    def translated(self, guess: Guess) -> Guess:
        model: Any = self.model
        sizes, (mean, var) = model.feature_sizes, guess.blocks["b"]
        mean = model.directions @ (mean * sizes[:, None])
        var = var if var is None else model.squares @ (var * sizes[:, None] ** 2)
        blocks: dict[str, Any] = {"b": (mean, var)}
        for name in guess.blocks.keys() - {"b"}:
            rows, columns = 1 / model.task_sizes, sizes if name == "sparse" else 1.0
            blocks[name] = tuple(
                x if x is None else _Scaled(x, rows**n, columns**n)
                for n, x in enumerate(guess.blocks[name], 1)
            )
        likelihood = guess.likelihood and self.setup.likelihood.replace(
            var=guess.likelihood.noise()
        )
        return replace(guess, blocks=blocks, likelihood=likelihood)
