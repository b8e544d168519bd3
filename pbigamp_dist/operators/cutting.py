"""Cuts an `Operator` and its measurements into shards, each with the part for one tile."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..arrays import real_dtype, size_in_bytes
from ..errors import InputError
from ..kernels.blocking import MANY_FRAMES
from ..shard import Shard, ranges
from . import diagnosis, means
from .base import Operator
from .diagnosis import Diagnosis
from .generated import Generated, RandomSparse
from .measurements import Measurements, Snapshots, stored
from .packing import Packer
from .sweeps import Parted

# Denoisers see one tile at a time, and gain from its frames up to about this many...
MOST_FRAMES = 64
# ...while several copies of it must fit in a worker's memory.
TILE_ENTRIES = 1 << 22
DIAGNOSED_FRAMES = 8
# For the plan and the balance of work: what an entry of X costs, counted in stored nonzeros.
ENTRY_WORK = 4


def wide_tiles(shape: tuple[int, ...], run: int = 1) -> int:
    """Frames for each tile of a problem that goes straight to the denoisers: whole runs, evenly."""
    runs = -(-shape[-1] // run)
    most = max(min(MOST_FRAMES, TILE_ENTRIES // math.prod(shape[:-1])) // run, 1)
    return run * -(-runs // -(-runs // most))


def flat_measurements(operator: Operator, y: Any) -> Any:
    """y as a vector, from a vector or from an array of the instrument's own shape."""
    own, count, shape = getattr(operator, "measured_shape", None), operator.count, np.shape(y)

    def squeezed(lengths: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(n for n in lengths if n != 1)

    if squeezed(shape) not in (squeezed((count,)), squeezed(own or (count,))):
        raise InputError(
            f"y has shape {shape}, but this {type(operator).__name__} on X of shape "
            f"{tuple(operator.shape)} makes {count:,} measurements, so y needs shape ({count},)"
            + (f" or {own}." if own else ".")
        )
    return y if isinstance(y, Snapshots) else np.asarray(y).reshape(-1)


def diagnose(operator: Operator, dtype: np.dtype) -> tuple[Diagnosis, Operator | None]:
    """From its first frames. For an operator of a single part, also its squares, to use again."""
    run, frames = operator.frames_per_part, operator.shape[-1]
    spans = operator.spans(max(run, min(DIAGNOSED_FRAMES, frames - 1)))
    part = operator.part(spans[0])
    squared = part.squared()
    found = diagnosis.of_operator(part.ready(dtype), squared.ready(dtype), dtype)
    found = dataclasses.replace(found, probed=not part.knows_its_squares)
    return found, squared if len(spans) == 1 else None


def shards(
    operator: Operator,
    sweep: Parted,
    measured: dict[str, Any],
    width: int,
    with_mean: bool,
    squared: Operator | None,
    tile: int,
) -> list[Shard]:
    """The one shard of a tile, or none if nothing measures it."""
    span, dtype = operator.spans(width)[tile], np.dtype(sweep.dtype)
    part, rows = operator.part(span), operator.rows_for(span)
    arrays: dict[str, Any] = stored({name: x[rows] for name, x in measured.items()}, dtype)
    if not len(arrays["y"]):
        return []
    arrays["part"] = part
    if not part.knows_its_squares:
        arrays["squared"] = squared or part.squared()
    loaded, size = sweep.load(Shard(arrays)), math.prod(part.shape)
    derived = size_in_bytes([loaded.arrays[name] for name in ("part", "squared")])
    norms = loaded.arrays["squared"].apply(np.ones(part.shape, real_dtype(dtype)))
    if np.shape(norms) != arrays["y"].shape:
        raise InputError(
            f"{type(operator).__name__} gives {np.shape(norms)} measurements for frames "
            f"{span.start} to {span.stop}, but has rows for {arrays['y'].shape}. "
            "pb.checks.check_operator finds such faults."
        )
    arrays["row_norm"] = norms.astype(real_dtype(dtype))
    if with_mean:
        sums = loaded.arrays["part"].apply(np.ones(part.shape, dtype))
        starts = means.group_starts(np.full(len(sums), MANY_FRAMES))
        seen = size // part.shape[-1] * part.frames_per_part
        arrays |= means.arrays(sums, norms.astype(float), starts, np.full(len(starts), seen), dtype)
    return [Shard(arrays, (tile,), {"nonzeros": ENTRY_WORK * size, "derived_bytes": derived})]


def generated_shards(phi: Generated, measured: Measurements, packer: Packer) -> list[Any]:
    pieces, width = [], packer.grid.width
    # A transform works on whole tiles. Sparse rows are kept to a shard's worth.
    each = (
        max(packer.rows_per_shard(False) // phi.per_frame, 1)
        if isinstance(phi, RandomSparse)
        else width
    )
    for tile in ranges(phi.shape[1], width):
        for start in range(tile.start, tile.stop, each):
            frames = slice(start, min(start + each, tile.stop))
            shard = phi.shard_for(frames, width)
            span = slice(frames.start * phi.per_frame, frames.stop * phi.per_frame)
            shard.arrays.update(stored(measured.take(span), packer.dtype))
            pieces.append((shard,))
    return pieces
