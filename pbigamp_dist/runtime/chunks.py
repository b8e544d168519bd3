"""An operator as a Dask array of `sparse` chunks: into shards, and out of them again."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import scipy.sparse

from ..kernels.blocking import Grid
from ..operators import arguments
from ..operators.measurements import Measurements
from ..operators.packing import SHARD_NONZEROS, Packer
from ..shard import Shard, even_cuts


def pieces(packer: Packer, phi: Any, measured: Measurements, count: int | None) -> list[Any]:
    """Arguments for `Packer.blocks`. Small chunks are put together."""
    heights, chunks = phi.chunks[0], phi.to_delayed()
    rows = [x[0] if len(x) == 1 else _delayed_join(list(x)) for x in chunks]
    edges = np.r_[0, np.cumsum(heights)]
    dense = isinstance(phi._meta, np.ndarray)
    target = min(
        packer.rows_per_shard(False), SHARD_NONZEROS // phi.shape[1] + 1 if dense else math.inf
    )
    cuts = even_cuts(edges, count or max(int(edges[-1] // target), 1))
    each = None if count is None else -(-count // (len(cuts) - 1))
    return [
        (rows[a:b], measured.take(slice(edges[a], edges[b])), int(edges[a]), each)
        for a, b in itertools.pairwise(cuts)
        if edges[b] > edges[a]
    ]


def _delayed_join(chunks: list[Any]) -> Any:
    import dask

    return dask.delayed(_join)(chunks)


def _join(chunks: list[Any]) -> Any:
    return scipy.sparse.hstack(
        [arguments.csr(chunk, "A chunk of phi") for chunk in chunks], format="csr"
    )


def rows_of(shard: Shard, grid: Grid, dtype: np.dtype) -> Any:
    """A shard's rows of phi, as a `sparse` array."""
    import sparse

    arrays = shard.arrays
    if "index" in arrays:
        bits, lengths = shard.meta["column_bits"], np.diff(arrays["starts"])
        tiles = np.repeat(shard.tiles, np.diff(shard.meta["block_ends"], prepend=0))
        rows, within = np.divmod(arrays["index"].astype(np.int64), 1 << bits)
        frame, pixel = np.divmod(
            np.repeat(tiles * grid.width * grid.height + arrays["bases"], lengths) + within,
            grid.height,
        )
        values = arrays["values"]
    else:
        tiles = np.repeat(shard.tiles, np.diff(shard.meta["ends"], prepend=0))
        rows, pixel, values = arrays["measurement"], arrays["row"].astype(np.int64), arrays["value"]
        frame = tiles * grid.width + arrays["column"]
    columns = pixel * grid.frames + frame if grid.by_rows else frame * grid.height + pixel
    shape = len(arrays["y"]), grid.height * grid.frames
    return sparse.COO(np.stack([rows, columns]), values.astype(dtype), shape=shape)


def lazy_rows(source: Any, load: Any, grid: Grid, dtype: np.dtype) -> Any:
    """The operator as a Dask array with a `sparse` chunk for each shard."""
    import dask
    import dask.array
    import sparse

    meta = sparse.zeros((0, 0), dtype)
    chunks = [
        dask.array.from_delayed(
            dask.delayed(functools.partial(_read_rows, source.only([n]), load, n, grid, dtype))(),
            (info.rows, grid.height * grid.frames),
            meta=meta,
        )
        for n, info in enumerate(source.infos)
    ]
    return dask.array.concatenate(chunks)


def _read_rows(source: Any, load: Any, index: int, grid: Grid, dtype: np.dtype) -> Any:
    return rows_of(load(source.read(index)), grid, dtype)
