"""z from listed entries of b @ c.T, where P-BiG-AMP becomes BiG-AMP. X itself is never formed.

A shard has one of three layouts:
- "row" and "column": the entries that are observed, one per measurement;
- these with "measurement" and "value": each measurement is a weighted sum of entries;
- neither: a whole tile frame by frame, or those of its entries that "where" lists.
Listed entries are sorted by tile, and meta["ends"] says where each tile's end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..arrays import Array, Totals, conj, module, power
from ..kernels import entries
from ..operators.matrices import Dense, EntryMatrix
from .base import Moments, Shard, View, accumulate
from .iterate import Setup, Summary
from .lowrank.factors import Factors, Residual


@dataclass(frozen=True)
class Product(Factors, tag="model.Product"):
    whole: bool = False
    """Whether every shard is a whole tile."""

    @property
    def keeps_residual(self) -> bool:
        return self.whole

    def rowwise(self, setup: Setup, summary: Summary, seed: int, tol: float) -> Any:
        """The steps of `amp.rowwise`, for a table."""
        from .tables.fitting import TableFitting

        return TableFitting(setup, summary, seed, tol)

    def _segments(self, shard: Shard) -> Iterator[dict[str, Array]]:
        names = [name for name in ("row", "column", "measurement", "value") if name in shard.arrays]
        ends = shard.meta["ends"]
        for start, end in zip([0, *ends], ends):
            yield {name: shard.arrays[name][start:end] for name in names}

    def forward(self, shard: Shard, inputs: list[View]) -> Moments:
        if "row" not in shard.arrays:
            whole = [(right @ left.T).reshape(-1) for left, right in _factors(inputs[0])]
            where = shard.arrays.get("where")
            return Moments(*(whole if where is None else [x[where] for x in whole]))
        terms = []
        for view, part in zip(inputs, self._segments(shard)):
            found = [entries.dots(part["row"], part["column"], *pair) for pair in _factors(view)]
            if "value" in part:
                xp, count = module(found[0]), len(shard.arrays["y"])
                weights = part["value"], power(part["value"]), power(part["value"])
                zero, one = xp.zeros_like(part["row"]), xp.ones((1, 1), found[1].dtype)
                found = [
                    entries.product(part["measurement"], zero, w * x, count, one)[:, 0]
                    for w, x in zip(weights, found)
                ]
            terms.append(found)
        return Moments(*(sum(column[1:], column[0]) for column in zip(*terms)))

    def residuals(self, shard: Shard, s: Array, s_var: Array) -> list[Residual]:
        if "row" not in shard.arrays:
            shape = (self.frames_in(shard.tiles[0]), self.height)
            return [(Dense(spread_out(shard, s, shape)), Dense(spread_out(shard, s_var, shape)))]
        found: list[Residual] = []
        for tile, part in zip(shard.tiles, self._segments(shard)):
            gradient, precision = s, s_var
            if "value" in part:
                gradient = conj(part["value"]) * s[part["measurement"]]
                precision = power(part["value"]) * s_var[part["measurement"]]
            listed = EntryMatrix(
                part["column"], part["row"], gradient, (self.frames_in(tile), self.height)
            )
            found.append((listed, listed.replace(values=precision)))
        return found

    def adjoint(
        self, shard: Shard, inputs: list[View], s: Array, s_var: Array, sums: list[Totals]
    ) -> None:
        for view, residual, found in zip(inputs, self.residuals(shard, s, s_var), sums):
            accumulate(found, **self.factor_pulls(view, residual))


def _factors(view: View) -> list[tuple[Array, Array]]:
    """Pairs whose products are an entry's mean, spread and cross term."""
    b, c = view["b"], view["c"]
    join = module(b.mean).concatenate
    linear_var = join([b.var, power(b.mean)], axis=1), join([power(c.mean), c.var], axis=1)
    return [(b.mean, c.mean), linear_var, (b.var, c.var)]


def spread_out(shard: Shard, values: Array, shape: tuple[int, int]) -> Array:
    """A whole-tile shard's values as the tile, with zeros where it has no measurement."""
    if "where" not in shard.arrays:
        return values.reshape(shape)
    whole = module(values).zeros(shape[0] * shape[1], values.dtype)
    whole[shard.arrays["where"]] = values
    return whole.reshape(shape)
