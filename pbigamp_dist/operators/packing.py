"""Cuts an operator's rows into shards, from a matrix or a stream of row blocks."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import InputError
from ..kernels import blocking
from ..kernels.blocking import MANY_FRAMES, Grid
from ..likelihoods import Likelihood
from ..shard import ROW_WEIGHT, Shard, even_cuts, power_of_two_above
from . import arguments, means
from .measurements import Measurements, check_values, narrow, stored
from .rows import RowMatrix
from .sweeps import arranged_shard

# A shard's z, paired with its variance, should stay in the second-level cache...
SHARD_BYTES_OF_Z = 1 << 19
SHARD_NONZEROS = 1 << 22
# ...but each streams all the X that it touches, so a large X gets shards this much larger.
MOST_ENLARGED = 2
# Less work than this is not worth a shard, or a thread, of its own.
LEAST_WORK = 1 << 20
# Labels and cuts are worked out on this many nonzeros at a time.
BATCH = 1 << 17


@dataclass(frozen=True)
class Packer:
    grid: Grid
    dtype: np.dtype
    likelihood: Likelihood
    listed: bool
    """For `Product`, when X is larger than the data; otherwise for `Sensing`."""

    def frames(self, block: Any) -> np.ndarray:
        grid = self.grid
        return blocking.frame_of_rows(
            block.indptr, block.indices, grid.height, grid.frames, grid.by_rows
        )

    def pieces(
        self, phi: RowMatrix, measured: dict[str, Any], count: int | None, offset: int = 0
    ) -> list[Any]:
        """Arguments for `shard`.

        Rows that each measure one frame are put in the order of the frames.
        """
        batches = even_cuts(
            phi.indptr, -(-int(phi.indptr[-1]) // (BATCH if phi.on_disk else 8 * BATCH)) or 1
        )
        frames = means.filled(
            np.concatenate([self.frames(phi.take(slice(*x))) for x in itertools.pairwise(batches)])
        )
        local, order = frames.min() > MANY_FRAMES, None
        if local and len(means.run_starts(frames)) > 2 * len(
            np.unique(frames[means.run_starts(frames)])
        ):
            order = np.argsort(frames, kind="stable")
            frames = frames[order]
        lengths = np.diff(phi.indptr)
        work = np.r_[
            0,
            np.cumsum((lengths if order is None else lengths[order]) + ROW_WEIGHT, dtype=np.int64),
        ]
        groups = np.r_[means.group_starts(frames), len(frames)]
        cuts = self._cuts(groups, work, frames if local else None, count)
        pieces = []
        for first, last in itertools.pairwise(cuts):
            span = slice(groups[first], groups[last])
            starts = groups[first:last] - span.start
            pieces.append(
                (
                    phi,
                    span if order is None else order[span],
                    measured,
                    starts,
                    frames[span],
                    offset,
                )
            )
        return pieces

    def _cuts(
        self, groups: np.ndarray, work: np.ndarray, frames: np.ndarray | None, count: int | None
    ) -> np.ndarray:
        """Where shards begin, counted in groups."""
        if count is not None:
            return even_cuts(work[groups], count)
        edges = np.array([0, len(groups) - 1])
        if frames is not None:  # a shard that stays inside a tile keeps that tile off the network
            tiles = np.r_[means.run_starts(frames[groups[:-1]] // self.grid.width), len(groups) - 1]
            edges = tiles if work[-1] > (len(tiles) - 1) * LEAST_WORK / 8 else edges
        most_rows = self.rows_per_shard(frames is None)
        cuts = [edges]
        for first, last in itertools.pairwise(edges):
            own = work[groups[first : last + 1]] - work[groups[first]]
            most_work = SHARD_NONZEROS * most_rows / self.rows_per_shard(False)
            needed = max((groups[last] - groups[first]) / most_rows, own[-1] / most_work)
            wanted = min(own[-1] // LEAST_WORK // 2 + 1, 8) if len(edges) == 2 else 1
            cuts.append(first + even_cuts(own, power_of_two_above(max(needed, wanted))))
        return np.unique(np.concatenate(cuts))

    def rows_per_shard(self, touches_all: bool) -> int:
        rows = SHARD_BYTES_OF_Z // (2 * self.dtype.itemsize)
        large = touches_all and self.grid.height * self.grid.frames > 16 * rows
        return rows * (MOST_ENLARGED if large else 1)

    def shard(
        self,
        phi: RowMatrix,
        rows: slice | np.ndarray,
        measured: dict[str, Any],
        starts: np.ndarray,
        frames: np.ndarray,
        offset: int,
    ) -> list[Shard]:
        grid, whole = self.grid, isinstance(rows, slice)
        own = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        numbers, norms = offset + own, np.zeros(len(own))
        sums = np.zeros(len(own), np.result_type(phi.dtype, np.float64))

        def part(start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            block = phi.take(slice(own[start], own[stop - 1] + 1) if whole else own[start:stop])
            sums[start:stop] = norms[start:stop] = 0
            blocking.row_sums(block.indptr, block.data, sums[start:stop], norms[start:stop])
            if not np.isfinite(norms[start:stop]).all():
                arguments.require_finite_rows(block, "phi", numbers[start:stop])
                raise InputError("phi has values too large to be squared. Change their unit.")
            return block.indptr, block.indices, narrow(block.data, self.dtype, "phi")

        if self.listed:
            shard = _listed_shard(*part(0, len(own)), grid)
        else:  # of an operator on disk, only the finished shard is ever whole in memory
            ends = np.r_[0, np.cumsum(phi.indptr[own + 1] - phi.indptr[own])]
            cuts = even_cuts(ends, phi.on_disk * int(ends[-1] // BATCH) + 1)
            parts = [functools.partial(part, *x) for x in itertools.pairwise(cuts)]
            shard = arranged_shard(blocking.arrange(parts, len(own), grid))
        one_frame = np.minimum.reduceat(frames, starts) == np.maximum(
            np.maximum.reduceat(frames, starts), 0
        )
        seen = np.where(one_frame, grid.height, grid.height * grid.frames)
        shard.arrays.update(stored({name: x[rows] for name, x in measured.items()}, self.dtype))
        shard.arrays.update(means.arrays(sums, norms, starts, seen, self.dtype), row_norm=norms)
        if isinstance(rows, slice):
            shard.meta["first_row"] = int(numbers[0])
        else:
            shard.arrays["row_numbers"] = numbers
        return [shard]

    def blocks(
        self, blocks: list[Any], measured: dict[str, Any], offset: int, count: int | None
    ) -> Iterator[Shard]:
        """Shards from consecutive row blocks, each perhaps paired with its measurements."""
        if blocks and isinstance(blocks[0], tuple):
            blocks, measured = unpaired(blocks)
        parts = [arguments.csr(block, "A block of phi") for block in blocks]
        phi = RowMatrix(parts[0] if len(parts) == 1 else scipy.sparse.vstack(parts, format="csr"))
        check_values(np.asarray(measured["y"]), self.likelihood, offset)
        for piece in self.pieces(phi, measured, count, offset):
            yield from self.shard(*piece)

    def from_stream(self, blocks: Iterable[Any], measured: Measurements) -> Iterator[Any]:
        """Arguments for `blocks`, with about a shard's worth in each."""
        held: list[Any] = []
        start = stop = nonzeros = 0
        for item in blocks:
            block = self.checked_block(item, paired=not measured.arrays)
            # The producer may fill the same buffer again.
            held.append(
                (block.copy(), np.array(item[1])) if isinstance(item, tuple) else block.copy()
            )
            stop, nonzeros = stop + block.shape[0], nonzeros + block.nnz
            if measured.arrays and stop > len(measured):
                raise InputError(
                    f"y has {len(measured):,} values, but the stream of phi has more "
                    "rows than that."
                )
            if 2 * (stop - start) > self.rows_per_shard(True) or 2 * nonzeros > SHARD_NONZEROS:
                yield held, measured.take(slice(start, stop)), start, None
                held, start, nonzeros = [], stop, 0
        if measured.arrays and stop != len(measured):
            raise InputError(
                f"y has {len(measured):,} values, but the stream of phi ended after {stop:,} rows."
            )
        if stop > start:
            yield held, measured.take(slice(start, stop)), start, None

    def checked_block(self, item: Any, paired: bool) -> Any:
        if isinstance(item, tuple) != paired:
            raise InputError(
                "Give either y and a stream of row blocks, or y=None and a stream of "
                "(block, y) pairs."
            )
        block = arguments.csr(item[0] if paired else item, "A block of phi")
        require_columns(block.shape[1], self.grid)
        if paired and np.shape(item[1]) != block.shape[:1]:
            raise InputError(
                f"A block of phi has {block.shape[0]:,} rows, but its y has shape "
                f"{np.shape(item[1])}."
            )
        return block


def require_columns(columns: int, grid: Grid) -> None:
    if columns != grid.height * grid.frames:
        raise InputError(
            f"phi has {columns:,} columns, but the shape gives X "
            f"{grid.height * grid.frames:,} entries. "
            "phi needs a row for each measurement and a column for each entry of X."
        )


def unpaired(pairs: list[tuple[Any, Any]]) -> tuple[list[Any], dict[str, Any]]:
    return [block for block, _ in pairs], {
        "y": arguments.numeric(np.concatenate([y for _, y in pairs]), "y")
    }


def _listed_shard(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, grid: Grid) -> Shard:
    major, minor = np.divmod(indices.astype(np.int64), grid.frames if grid.by_rows else grid.height)
    row, frame = (major, minor) if grid.by_rows else (minor, major)
    tile, column = np.divmod(frame, grid.width)
    order = np.argsort(tile * grid.height + row, kind="stable")
    measurement = np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
    listing = {"row": row, "column": column, "measurement": measurement}
    tiles, counts = np.unique(tile, return_counts=True)
    arrays = {name: x[order].astype(np.uint32) for name, x in listing.items()} | {
        "value": data[order]
    }
    meta = {
        "ends": np.cumsum(counts).tolist() or [0],
        "nonzeros": len(data),
        "derived_bytes": 16 * len(data),
    }
    return Shard(arrays, tuple(tiles.tolist()) or (0,), meta)
