"""Cuts the observed entries of a table into the shards that `Product` reads."""

import itertools

import numpy as np

from ..errors import InputError
from ..operators.measurements import Measurements, stored
from ..shard import Shard, even_cuts

SHARD_ENTRIES = 1 << 21
# Above this share of observed entries, BLAS on the whole tile beats a loop over the entries.
DENSE_SHARE = 0.25

Entries = tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]
"""Rows, columns within the tile, and the measurements' arrays."""


def tile_shards(
    entries: Entries, tile: int, shape: tuple[int, int], whole: bool, dtype: np.dtype
) -> list[Shard]:
    """One tile's shards.

    `shape` is the tile's, (K, columns). With `whole`, BLAS is used at any rate.
    """
    rows, columns, measured = entries
    if not len(rows):
        return []
    if whole or len(rows) > DENSE_SHARE * shape[0] * shape[1]:
        places = columns.astype(np.int64) * shape[0] + rows
        order = np.argsort(places, kind="stable")
        if np.all(np.diff(places[order])):
            arrays = stored({name: x[order] for name, x in measured.items()}, dtype)
            if len(rows) < shape[0] * shape[1]:
                arrays["where"] = places[order]
            return [Shard(arrays, (tile,), {"nonzeros": len(rows)})]
        if whole:
            raise InputError("An entry is given twice, but here each can have only one value.")
    # By rows, so that b streams through the cache while the tile of c stays in it.
    order = np.sort(
        rows.astype(np.uint64) << np.uint64(32) | np.arange(len(rows), dtype=np.uint64)
    ).astype(np.uint32)
    shards = []
    for first, last in itertools.pairwise(
        even_cuts(np.arange(len(rows) + 1), -(-len(rows) // SHARD_ENTRIES))
    ):
        chosen = order[first:last]
        arrays = {
            "row": rows[chosen].astype(np.uint32),
            "column": columns[chosen].astype(np.uint32),
        }
        arrays |= stored({name: x[chosen] for name, x in measured.items()}, dtype)
        shards.append(Shard(arrays, (tile,), {"ends": [len(chosen)], "nonzeros": len(chosen)}))
    return shards


def places_in(shard: Shard, height: int) -> np.ndarray:
    """Where its entries lie in their tile, counting down each column in turn."""
    arrays = shard.arrays
    if "row" in arrays:
        return arrays["column"].astype(np.int64) * height + arrays["row"]
    return arrays["where"] if "where" in arrays else np.arange(len(arrays["y"]))


def complete_tile(measured: Measurements, tile: int, span: slice, dtype: np.dtype) -> list[Shard]:
    """The same, quickly, for a table without holes."""
    arrays = stored({name: x[:, span].T for name, x in measured.arrays.items()}, dtype)
    return [Shard(arrays, (tile,), {"nonzeros": len(arrays["y"])})]
