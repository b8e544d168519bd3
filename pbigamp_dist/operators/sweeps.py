"""How the rows that a shard holds are applied to whole tiles of X, each of shape (frames, K)."""

import bisect
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, module, real_dtype
from ..kernels import blocked, blocking, pairs
from ..parts import Part
from ..shard import Shard
from .base import Operator

# How the names of a shard's arrays begin, if they have a value for each measurement.
_OF_EACH_ROW = ("y", "likelihood.", "row_norm", "mean_direction", "mean_group", "centred_share")


class Sweep(Part, ABC):
    """Tiles come in the order of `shard.tiles`.

    `forward` and `backward` take paired tiles, and apply phi and |phi|^2 together. The other
    methods apply phi alone, to tiles in the form that `pack` gives them.
    """

    paired = True
    """Whether packed tiles have room for variances."""
    disjoint = False
    """Whether no two shards measure the same entry of X."""

    def load(self, shard: Shard) -> Shard:
        return shard

    def gathered(self, values: list[Any]) -> list[Any]:
        """Small values from every process that applies a part of this shard, in the tiles' order.

        They all run the same `sweep`, so what steers it must be the same on all of them.
        """
        return values

    @abstractmethod
    def forward(self, shard: Shard, tiles: list[Array]) -> tuple[Array, Array]: ...

    @abstractmethod
    def backward(self, shard: Shard, s: Array, s_var: Array, tiles: list[Array]) -> None:
        """Add the back-projections to the tiles."""

    def pack(self, tile: Array) -> Array:
        paired = pairs.blank(tile.shape, tile)
        pairs.halves(paired)[0][...] = tile
        return paired

    def blank(self, shape: tuple[int, int], like: Array) -> Array:
        return pairs.blank(shape, like)

    def unpack(self, packed: Array) -> Array:
        return pairs.halves(packed)[0]

    def project(self, shard: Shard, tiles: list[Array]) -> Array:
        return self.forward(shard, tiles)[0]

    def back_project(self, shard: Shard, s: Array, tiles: list[Array]) -> None:
        self.backward(shard, s, module(s).zeros(len(s), real_dtype(s.dtype)), tiles)


@dataclass(frozen=True)
class Stored(Sweep, tag="operator.Stored"):
    """Nonzeros that lie in the shard, in the kernel's layout."""

    def forward(self, shard: Shard, tiles: list[Array]) -> tuple[Array, Array]:
        return pairs.unpair(self._product(shard, tiles))

    def _product(self, shard: Shard, tiles: list[Array]) -> Array:
        count = shard.meta["rows"][1] if "rows" in shard.meta else len(shard.arrays["y"])
        z = module(tiles[0]).zeros((count, tiles[0].shape[-1]), tiles[0].dtype)
        for blocks, tile in zip(blocks_of(shard), tiles):
            blocked.forward(blocks, tile, z)
        return z[shard.meta["rows"][0]] if "rows" in shard.meta else z

    def backward(self, shard: Shard, s: Array, s_var: Array, tiles: list[Array]) -> None:
        paired = pairs.pair(s, s_var)
        if "rows" in shard.meta:
            (rows, count), part = shard.meta["rows"], paired
            paired = pairs.blank((count,), s)
            paired[rows] = part
        for blocks, tile in zip(blocks_of(shard), tiles):
            blocked.adjoint(blocks, paired, tile)


@dataclass(frozen=True)
class Divided(Stored):
    """Several processes each apply some tiles of a shard, and `total` adds up across them."""

    total: Callable[[Any], Any]

    def _product(self, shard: Shard, tiles: list[Array]) -> Array:
        return self.total(super()._product(shard, tiles))

    def gathered(self, values: list[Any]) -> list[Any]:
        return self.total(values)


def divisible(model: Any) -> bool:
    """Whether a model's shards can be cut by `columns_of`, and applied by `Divided`."""
    return getattr(model, "divisible", False) and type(model.operator) is Stored


def columns_of(shard: Shard, tiles: tuple[int, ...]) -> Shard:
    """All of a shard's rows, with its nonzeros in a run of its tiles, or in one that it lacks."""
    arrays, meta = shard.arrays, shard.meta
    first, last = bisect.bisect_left(shard.tiles, tiles[0]), bisect.bisect(shard.tiles, tiles[-1])
    edges = [0, *meta["block_ends"]]
    starts = arrays["starts"][edges[first] : edges[last] + 1]
    begin, end = int(starts[0]), int(starts[-1])
    own = {name: arrays[name][begin:end] for name in ("index", "values")}
    own |= {"starts": starts - begin, "bases": arrays["bases"][edges[first] : edges[last]]}
    if "row_starts" in arrays:
        own["row_starts"] = (arrays["row_starts"] - begin).clip(0, end - begin)
    counted = {
        "block_ends": [x - edges[first] for x in meta["block_ends"][first:last]] or [0],
        "counts": meta["counts"][first:last] or [0],
        "nonzeros": end - begin,
    }
    return Shard(arrays | own, tiles, meta | counted)


def rows_of(shard: Shard, rows: range) -> Shard:
    """Some of a shard's rows. Nonzeros that are sorted by column are all swept nonetheless."""
    arrays, span = shard.arrays, slice(rows.start, rows.stop)
    own = {name: x[span] for name, x in arrays.items() if name.startswith(_OF_EACH_ROW)}
    if "row_starts" in arrays:
        xp, starts = module(arrays["y"]), arrays["row_starts"]
        own["row_starts"] = xp.minimum(xp.maximum(starts, starts[rows.start]), starts[rows.stop])
    return shard.replace(arrays=arrays | own, meta=shard.meta | {"rows": (span, len(arrays["y"]))})


def blocks_of(shard: Shard) -> Iterator[blocked.Blocks]:
    """A shard's nonzeros, tile by tile."""
    arrays, meta = shard.arrays, shard.meta
    ends, copies = meta["block_ends"], arrays.get("row_copies") or itertools.repeat(None)
    for first, last, count, copy in zip([0, *ends], ends, meta["counts"], copies):
        starts, bases = arrays["starts"][first : last + 1], arrays["bases"][first:last]
        yield blocked.Blocks(
            arrays["index"],
            arrays["values"],
            starts,
            bases,
            meta["column_bits"],
            count,
            arrays.get("row_starts"),
            copy,
        )


def with_row_copies(model: Any, shard: Shard, take: Callable[[int], bool]) -> Shard:
    """For a shard that stays on a GPU, if it is sorted by column and `take` grants the bytes."""
    arrays = shard.arrays
    if not isinstance(getattr(model, "operator", None), Stored) or "row_starts" in arrays:
        return shard
    rows = len(arrays["y"])
    pointers = rows * len(shard.tiles)
    size = arrays["index"].nbytes + arrays["values"].nbytes + 4 * pointers
    # With under two nonzeros of a row in each tile, there would be nothing to add up.
    if shard.meta["nonzeros"] < 2 * pointers or not take(size):
        return shard
    copies = [blocked.row_copy(blocks, rows) for blocks in blocks_of(shard)]
    return shard.replace(arrays=arrays | {"row_copies": copies})


def blocked_shard(indptr: Array, indices: Array, data: Array, grid: blocking.Grid) -> Shard:
    """Rows of a CSR operator as `Stored` reads them."""
    return arranged_shard(
        blocking.arrange([lambda: (indptr, indices, data)], len(indptr) - 1, grid)
    )


def arranged_shard(layout: blocking.SortedNonzeros) -> Shard:
    tiles, blocks = np.unique(layout.tiles, return_counts=True)
    ends = np.cumsum(blocks) if len(tiles) else np.zeros(1, int)
    meta: dict[str, Any] = {
        "column_bits": layout.column_bits,
        "block_ends": ends.tolist(),
        "counts": np.diff(layout.starts[ends], prepend=0).tolist(),
        "nonzeros": len(layout.index),
    }
    names = "index", "values", "starts", "bases", "row_starts"
    arrays = {name: x for name in names if (x := getattr(layout, name)) is not None}
    return Shard(arrays, tuple(tiles.tolist()) or (0,), meta)


@dataclass(frozen=True)
class Parted(Sweep, tag="operator.Parted"):
    """Each shard holds a part of an `Operator`, which measures the frames of one tile."""

    dtype: str
    order: Any

    paired, disjoint = False, True

    def load(self, shard: Shard) -> Shard:
        part: Operator = shard.arrays["part"]
        squared = shard.arrays["squared"] if "squared" in shard.arrays else part.squared()
        ready = {
            name: x.ready(np.dtype(self.dtype))
            for name, x in (("part", part), ("squared", squared))
        }
        return shard.replace(arrays=shard.arrays | ready)

    def _apply(self, shard: Shard, name: str, tile: Array) -> Array:
        x = tile.T.reshape(shard.arrays["part"].shape, order=self.order)
        return shard.arrays[name].apply(x).astype(tile.dtype, copy=False)

    def _add_adjoint(self, shard: Shard, name: str, s: Array, tile: Array) -> None:
        tile += shard.arrays[name].adjoint(s).reshape(tile.shape[::-1], order=self.order).T

    def forward(self, shard: Shard, tiles: list[Array]) -> tuple[Array, Array]:
        mean, var = pairs.halves(tiles[0])
        return self._apply(shard, "part", mean), self._apply(shard, "squared", var)

    def backward(self, shard: Shard, s: Array, s_var: Array, tiles: list[Array]) -> None:
        mean, var = pairs.halves(tiles[0])
        self._add_adjoint(shard, "part", s, mean)
        self._add_adjoint(shard, "squared", s_var, var)

    def pack(self, tile: Array) -> Array:
        return tile[..., None]

    def blank(self, shape: tuple[int, int], like: Array) -> Array:
        return module(like).zeros((*shape, 1), like.dtype)

    def unpack(self, packed: Array) -> Array:
        return packed[..., 0]

    def project(self, shard: Shard, tiles: list[Array]) -> Array:
        return self._apply(shard, "part", tiles[0][..., 0])

    def back_project(self, shard: Shard, s: Array, tiles: list[Array]) -> None:
        self._add_adjoint(shard, "part", s, tiles[0][..., 0])
