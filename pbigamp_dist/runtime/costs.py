"""The cost model: the bytes and the seconds of each process, for one way of dealing a problem.

`docs/costs.md` explains it, and `docs/benchmarks.md` has its measured error.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..amp.strategy import Strategy
from ..arrays import real_dtype, size_in_bytes
from ..models.iterate import Setup
from ..store.shards import ShardInfo
from .graph import Routes
from .lanes import Assignment, alike, held_bytes

# The current iterate, the one being written, and the best.
VERSIONS = 3
# Assumed while the rank is unknown.
PLANNED_RANK = 24
# Temporary numbers for each measurement of the shard in hand.
ROW_TEMPORARIES = 24
# The driver's copies of the shared unknowns: with variances and sums, or as splitting keeps them.
PASSING_COPIES, SPLITTING_COPIES = 14, 26


@dataclass(frozen=True)
class Speeds:
    """Of one core and one node, in single precision.

    A solve deals its work by these defaults. `pbigamp plan` measures them for the problem at hand.
    """

    nonzero_seconds: float = 4e-9
    row_seconds: float = 30e-9
    unknown_seconds: float = 15e-9
    visit_seconds: float = 1.5e-9
    """For each entry of X that a shard streams past."""
    call_seconds: float = 10e-6
    """For each tile that a shard touches. The lanes of a process take turns at this."""
    disk_bytes_per_second: float = 2e9
    copy_bytes_per_second: float = 4e9
    """Of a streamed shard: what its copying and its checksum cost a core."""
    reads_beside: bool = False
    """Whether that core is one that no lane uses."""
    scratch_bytes_per_second: float = 2e9
    network_bytes_per_second: float = 1.25e9
    task_seconds: float = 1e-3
    message_seconds: float = 0.5e-3
    round_seconds: float = 0.02
    driver_seconds: float = 0.0
    """The driver's own share of a pass."""

    def scaled(self, sweeping: float, finishing: float, driver_seconds: float) -> "Speeds":
        """With so many times the seconds on shards, and so many times those on tiles."""
        return dataclasses.replace(
            self,
            nonzero_seconds=sweeping * self.nonzero_seconds,
            row_seconds=sweeping * self.row_seconds,
            visit_seconds=sweeping * self.visit_seconds,
            call_seconds=sweeping * self.call_seconds,
            unknown_seconds=finishing * self.unknown_seconds,
            driver_seconds=driver_seconds,
        )


USUAL = Speeds()


@dataclass(frozen=True)
class Sizes:
    """Bytes, but for `entries`."""

    number: int
    entries: int  # unknowns in a tile
    tile: float  # one version of them
    shared: float
    row: float  # what is remembered of a measurement
    message: float  # a tile as the shards get it, or its sums
    sums: int  # of these, how many a lane adds to for each tile
    temporary: float
    residual: float
    setup: float
    effort: float
    driver: float

    @classmethod
    def of(cls, setup: Setup, strategy: Strategy, rank: int | None = None) -> "Sizes":
        model = setup.model
        rank = rank or (setup.rank or strategy.planned_rank or PLANNED_RANK) + 2
        number, real = np.dtype(setup.dtype).itemsize, real_dtype(setup.dtype).itemsize
        shared = entries = 0
        for shape, tiled in model.unknowns().values():
            row = math.prod(length or rank for length in shape[1:])
            shared += (not tiled) * shape[0] * row
            entries += tiled * model.tiles()[0].stop * row
        belief = 2 * number + real
        message, temporary = (float(count * number) for count in model.footprint(rank))
        residual = message / 2 if getattr(model, "keeps_residual", False) else 0
        needs = strategy.needs(entries, shared)
        temporary = max(temporary * needs.passes_messages, needs.temporary * number)
        if not needs.passes_messages:  # it keeps no variances, and pairs no instrument's tiles
            paired = vars(model)["operator"].paired
            belief, residual, message = number, 0, message / (2 - paired)
        return cls(
            number,
            entries,
            entries * belief,
            shared * belief,
            number + 3 * real,
            message,
            needs.messages - 1,
            temporary,
            residual,
            size_in_bytes(setup),
            needs.effort,
            shared * belief * (PASSING_COPIES if needs.passes_messages else SPLITTING_COPIES),
        )


@dataclass
class Load:
    """What one process holds and does in a pass."""

    working: float = 0.0
    slots: float = 0.0
    shards: float = 0.0
    sweeping: float = 0.0  # the seconds of its slowest lane on its shards,
    finishing: float = 0.0  # and on its tiles
    exchanged: float = 0.0
    """The bytes of X, of its sums and of z that it fetches from others."""
    messages: float = 0.0
    whole_shards: float = 0.0
    """The bytes that it would read if it kept no shard."""


class Batch(NamedTuple):
    """Those of a lane's shards that touch the same tiles. Each array has a number for each."""

    first: ShardInfo
    rows: np.ndarray
    nonzeros: np.ndarray
    memory: np.ndarray


def batches(assignment: Assignment, infos: list[ShardInfo]) -> list[list[Batch]]:
    """For each lane. The members of a team have the same."""

    def batch(indices: list[int]) -> Batch:
        sizes = [(infos[n].rows, infos[n].nonzeros, infos[n].memory) for n in indices]
        return Batch(infos[indices[0]], *np.array(sizes, float).T)

    members = len(assignment.columns)
    teams = [list(map(batch, alike(infos, share))) for share in assignment.shards[::members]]
    return [found for found in teams for _ in range(members)]


def load_of(
    lanes: list[int],
    way: Routes,
    assignment: Assignment,
    shares: list[list[Batch]],
    sizes: Sizes,
    speeds: Speeds,
) -> Load:
    load, members = Load(2 * sizes.setup + 4 * sizes.shared), len(assignment.columns)
    precision, calls, rounds = sizes.number / 4, 0, 2 if assignment.halves else 1
    for lane in lanes:
        mine, owned = shares[lane], len(assignment.owned(lane))
        parts = [assignment.tiles(lane, batch.first) for batch in mine]
        private = set(assignment.private[lane])
        held_open = max(len(private.intersection(tiles)) for tiles in parts) if private else 0
        load.working += sizes.sums * assignment.crossed[lane] * sizes.message + sizes.temporary
        load.working += held_open * ((1 + sizes.sums) * sizes.message + sizes.tile)
        load.working += 4 * sizes.shared + 2 * float(max(x.memory.max() for x in mine))
        load.working += ROW_TEMPORARIES * sizes.number * float(max(x.rows.max() for x in mine))
        rows = float(sum(x.rows.sum() for x in mine))
        version = owned * sizes.tile + rows * sizes.row
        load.slots += VERSIONS * version + owned * sizes.residual
        if assignment.halves:  # the iterate between them, and what each half leaves
            load.slots += version + (VERSIONS + 1) * owned * sizes.message

        sweeping = rows * speeds.row_seconds
        for batch, tiles in zip(mine, parts):
            share = len(tiles) / len(batch.first.tiles)
            load.shards += float(np.sum(held_bytes(batch.rows, batch.memory, share)))
            load.whole_shards += float(batch.memory.sum())
            visits = np.minimum(len(tiles) * sizes.entries, 8 * share * batch.nonzeros)
            sweeping += share * float(batch.nonzeros.sum()) * speeds.nonzero_seconds
            sweeping += float(visits.sum()) * speeds.visit_seconds
            calls += len(tiles) * len(batch.rows)
        finishing = rounds * owned * sizes.entries * speeds.unknown_seconds * sizes.effort
        if sweeping + finishing > (load.sweeping + load.finishing) / precision:
            load.sweeping, load.finishing = sweeping * precision, finishing * precision
        fetches = 2 * (members - 1) / members  # for each sum: as its leader, or from its leader
        load.exchanged += fetches * rows * 2 * sizes.number
        load.messages = max(load.messages, 4 * (members - 1) * len(assignment.shards[lane]))
    load.sweeping += calls * speeds.call_seconds
    needed = sum(len(assignment.shared_tiles[n].tiles) for n in way.groups)
    needed += sum(map(len, way.borrowed.values()))
    # The tiles themselves are held once. Others' sums come one process at a time, and are copied.
    lent = max(map(len, way.lent.values()), default=0)
    load.working += (needed + 2 * lent) * sizes.message
    crossing = sum(map(len, [*way.lent.values(), *way.borrowed.values()]))
    load.exchanged += rounds * crossing * sizes.message
    load.messages += rounds * (len(way.lent) + len(way.borrowed))
    return load
