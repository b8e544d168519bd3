"""The operators that `Sensing` applies to whole tiles of X."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, module
from ..kernels import blocked, blocking, pairs
from ..parts import Part
from .base import Shard
from .matrices import Matrix


class Operator(Part, ABC):
    """phi and |phi|^2 on paired tiles, (frames, K, 2 or 4), in the order of `shard.tiles`."""

    def load(self, shard: Shard) -> Shard:
        return shard

    @abstractmethod
    def forward(self, shard: Shard, tiles: list[Array]) -> tuple[Array, Array]: ...

    @abstractmethod
    def adjoint(self, shard: Shard, s: Array, s_var: Array, tiles: list[Array]) -> None:
        """Add the back-projections to the tiles."""


@dataclass(frozen=True)
class Stored(Operator, tag="operator.Stored"):
    """Nonzeros that lie in the shard, in the kernel's layout."""

    def forward(self, shard: Shard, tiles: list[Array]) -> tuple[Array, Array]:
        z = module(tiles[0]).zeros((len(shard.arrays["y"]), tiles[0].shape[-1]), tiles[0].dtype)
        for blocks, tile in zip(blocks_of(shard), tiles):
            blocked.forward(blocks, tile, z)
        return pairs.unpair(z)

    def adjoint(self, shard: Shard, s: Array, s_var: Array, tiles: list[Array]) -> None:
        paired = pairs.pair(s, s_var)
        for blocks, tile in zip(blocks_of(shard), tiles):
            blocked.adjoint(blocks, paired, tile)


def blocks_of(shard: Shard) -> Iterator[blocked.Blocks]:
    """A shard's nonzeros, tile by tile."""
    arrays, meta = shard.arrays, shard.meta
    for first, last, count in zip([0, *meta["block_ends"]], meta["block_ends"], meta["counts"]):
        starts, bases = arrays["starts"][first : last + 1], arrays["bases"][first:last]
        yield blocked.Blocks(
            arrays["index"],
            arrays["values"],
            starts,
            bases,
            meta["column_bits"],
            count,
            arrays.get("row_starts"),
        )


def blocked_shard(indptr: Array, indices: Array, data: Array, grid: blocking.Grid) -> Shard:
    """Rows of a CSR operator as `Stored` reads them."""
    layout = blocking.arrange(indptr, indices, blocking.narrowed(data), grid)
    tiles, blocks = np.unique(layout.tiles, return_counts=True)
    ends = np.cumsum(blocks) if len(tiles) else np.zeros(1, int)
    meta: dict[str, Any] = {
        "column_bits": layout.column_bits,
        "block_ends": ends.tolist(),
        "counts": np.diff(layout.starts[ends], prepend=0).tolist(),
        "nonzeros": len(data),
    }
    names = "index", "values", "starts", "bases", "row_starts"
    arrays = {name: x for name in names if (x := getattr(layout, name)) is not None}
    return Shard(arrays, tuple(tiles.tolist()) or (0,), meta)


@dataclass(frozen=True)
class Whole(Operator):
    """One matrix, usually implicit, on all of X at once: a single shard and a single tile."""

    matrix: Matrix
    by_rows: bool

    def forward(self, shard: Shard, tiles: list[Array]) -> tuple[Array, Array]:
        mean, var = ((x.T if self.by_rows else x).reshape(-1, 1) for x in pairs.halves(tiles[0]))
        return self.matrix.times(mean)[:, 0], self.matrix.squared().times(var)[:, 0]

    def adjoint(self, shard: Shard, s: Array, s_var: Array, tiles: list[Array]) -> None:
        terms = (
            self.matrix.adjoint_times(s[:, None]),
            self.matrix.squared().adjoint_times(s_var[:, None]),
        )
        for target, term in zip(pairs.halves(tiles[0]), terms):
            target += (
                term.reshape(target.shape[::-1]).T if self.by_rows else term.reshape(target.shape)
            )
