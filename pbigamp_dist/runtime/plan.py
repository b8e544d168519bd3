"""Predicts memory, disk, traffic and time from a problem's manifest, and sets the workers' budgets.

`docs/clusters.md` has the cost model and its measured error.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..amp.strategy import PASSING_ONLY, Strategy
from ..arrays import real_dtype, size_in_bytes
from ..errors import InputError
from ..models.iterate import Setup
from ..store.shards import ShardInfo
from .lanes import Assignment, assign
from .session import Budget

MB = 10**6
# Python with NumPy, SciPy, Numba and Dask, and room for compiling kernels.
BASE_BYTES = 330 * MB
# The plan is an upper bound, and real use stays below the 80% at which Dask would pause a worker.
USABLE = 0.85
# The allocator keeps some of what was freed.
SLACK = 1.1
# The current iterate, the one being written, and the best.
VERSIONS = 3
# Assumed while the rank is unknown.
PLANNED_RANK = 24
# Temporary numbers for each measurement of the shard in hand.
ROW_TEMPORARIES = 24


@dataclass(frozen=True)
class Speeds:
    """Of one core and one node. The defaults were measured as `docs/benchmarks.md` describes."""

    nonzero_seconds: float = 4e-9
    row_seconds: float = 30e-9
    unknown_seconds: float = 15e-9
    disk_bytes_per_second: float = 2e9
    network_bytes_per_second: float = 1.25e9
    task_seconds: float = 1e-3
    round_seconds: float = 0.04
    visit_seconds: float = 1.5e-9
    """For each entry of X that a shard streams past."""


@dataclass(frozen=True)
class Process:
    """One worker's bytes."""

    working: float  # needed at any rate
    slots: float  # to spill nothing
    shards: float  # to stream nothing
    limit: float

    @property
    def least_limit(self) -> float:
        return (BASE_BYTES + SLACK * self.working) / USABLE

    @property
    def ample_limit(self) -> float:
        return (BASE_BYTES + SLACK * (self.working + self.slots + self.shards)) / USABLE

    @property
    def budget(self) -> Budget:
        """Slots come first, since a spilled one is both written and read on every pass."""
        spare = max((USABLE * self.limit - BASE_BYTES) / SLACK - self.working, 0)
        if spare >= self.slots + self.shards:  # the rank may outgrow the plan
            return Budget(
                min(spare - self.shards, 4 * self.slots + 64 * MB), 2 * self.shards, self.working
            )
        return Budget(min(spare, self.slots), max(spare - self.slots, 0), self.working)

    @property
    def peak(self) -> float:
        held = min(self.budget.slots, self.slots) + min(self.budget.shards, self.shards)
        return BASE_BYTES + SLACK * (self.working + held)

    @property
    def spilled(self) -> float:
        return max(self.slots - self.budget.slots, 0)

    @property
    def streamed(self) -> float:
        return max(self.shards - self.budget.shards, 0)


@dataclass(frozen=True)
class Plan:
    assignment: Assignment
    hosts: list[int]
    """The process of each lane."""
    processes: list[Process]
    driver: float
    state: float
    """Bytes of one iterate."""
    traffic: float
    """Bytes between processes in one pass."""
    seconds: dict[str, float]

    @property
    def pass_seconds(self) -> float:
        """Reading runs beside computing, but its copying and checksums take the same cores."""
        return sum(self.seconds.values())

    def refuse_if_too_large(self) -> None:
        worst = max(self.processes, key=lambda x: x.least_limit / x.limit)
        if worst.least_limit > worst.limit:
            raise InputError(
                f"This problem cannot be solved within {readable(worst.limit)} of memory "
                "per process. "
                f"A limit of {readable(worst.least_limit, up=True)} would do. "
                "`pbigamp plan` has the details."
            )


def make(
    setup: Setup,
    infos: list[ShardInfo],
    threads: list[int],
    limits: list[float],
    remote: bool,
    speeds: Speeds = Speeds(),
    strategy: Strategy = PASSING_ONLY,
) -> Plan:
    """A plan for processes with these threads and memory limits.

    Threads that don't fit stay idle.
    """
    while True:
        plan = _plan(setup, infos, threads, limits, remote, speeds, strategy)
        if max(threads) == 1 or all(x.least_limit <= x.limit for x in plan.processes):
            return plan
        threads = [max(count // 2, 1) for count in threads]


def _plan(
    setup: Setup,
    infos: list[ShardInfo],
    threads: list[int],
    limits: list[float],
    remote: bool,
    speeds: Speeds,
    strategy: Strategy,
) -> Plan:
    model, rank = setup.model, (setup.rank or strategy.planned_rank or PLANNED_RANK) + 2
    number, real = np.dtype(setup.dtype).itemsize, real_dtype(setup.dtype).itemsize
    tiles = model.tiles()
    assigned = assign(infos, len(tiles), sum(threads))
    turns = sorted((turn, host) for host, count in enumerate(threads) for turn in range(count))
    hosts = sorted(host for _, host in turns[: len(assigned.shards)])

    shared = per_tile = 0
    for shape, tiled in model.unknowns().values():
        row = math.prod(length or rank for length in shape[1:])
        shared = shared + (not tiled) * shape[0] * row
        per_tile = per_tile + tiled * tiles[0].stop * row
    belief, memory = 2 * number + real, number + 3 * real
    message, temporary = (count * number for count in model.footprint(rank))
    residual = message / 2 if getattr(model, "keeps_residual", False) else 0
    needs = strategy.needs(per_tile, shared)
    temporary = max(temporary * needs.passes_messages, needs.temporary * number)
    if not needs.passes_messages:  # no variances are kept, and an instrument's tiles are not paired
        paired = vars(model)["operator"].paired
        belief, residual, message = number, 0, message / (2 - paired)

    working = [2.0 * size_in_bytes(setup) + 2 * shared * belief for _ in threads]
    slots, shards, busy = ([0.0] * len(threads) for _ in range(3))
    sent = [len(x.tiles) * (len({hosts[n] for n in x.lanes}) - 1) for x in assigned.shared_tiles]
    for lane, (host, share) in enumerate(zip(hosts, assigned.shards)):
        mine = [infos[index] for index in share]
        owned = len(assigned.owned(lane))
        private = set(assigned.private[lane])
        crossed = len({tile for info in mine for tile in info.tiles} - private)
        gathered = sum(count for x, count in zip(assigned.shared_tiles, sent) if x.owner == lane)
        held_open = max(len(private.intersection(info.tiles)) for info in mine)
        working[host] += (
            (needs.messages * crossed + gathered) * message + temporary + 4 * shared * belief
        )
        working[host] += held_open * (2 * message + per_tile * belief)
        working[host] += 2 * max(x.memory for x in mine) + ROW_TEMPORARIES * number * max(
            x.rows for x in mine
        )
        rows = sum(info.rows for info in mine)
        slots[host] += VERSIONS * (owned * per_tile * belief + rows * memory) + owned * residual
        shards[host] += sum(info.memory for info in mine)
        work = (
            sum(info.nonzeros for info in mine) * speeds.nonzero_seconds + rows * speeds.row_seconds
        )
        work += (
            sum(min(len(x.tiles) * per_tile, 8 * x.nonzeros) for x in mine) * speeds.visit_seconds
        )
        busy[host] = max(
            busy[host],
            (work + owned * per_tile * speeds.unknown_seconds * needs.effort) * number / 4,
        )

    processes = [Process(*values) for values in zip(working, slots, shards, limits)]
    used = len(set(hosts))
    crossing = 2 * message * sum(sent)
    through_driver = remote * (used + 1) * shared * belief
    traffic = crossing + through_driver + remote * (used - 1) * shared * belief
    pairs = {(hosts[x.owner], hosts[lane]) for x in assigned.shared_tiles for lane in x.lanes}
    tasks = 2 * used + len(pairs) + 2 * len({owner for owner, _ in pairs})
    seconds = {
        "computing": max(busy),
        "reading": max(x.streamed + 2 * x.spilled / VERSIONS for x in processes)
        / speeds.disk_bytes_per_second,
        "network": (crossing / used + through_driver) / speeds.network_bytes_per_second,
        "scheduling": remote * (speeds.round_seconds + tasks * speeds.task_seconds),
    }
    state = (
        len(tiles) * per_tile * belief + sum(info.rows for info in infos) * memory + shared * belief
    )
    driver = (
        BASE_BYTES
        + 2 * size_in_bytes(setup)
        + (12 + 2 * used) * shared * belief
        + 2000 * len(infos)
    )
    return Plan(assigned, hosts, processes, driver, state, traffic, seconds)


def readable(size: float, up: bool = False) -> str:
    """Bytes with three digits, in a form that --memory-limit accepts."""
    exponent = min(int(math.log10(max(size, 1)) // 3), 5)
    value = size / 1000**exponent
    unit = 10.0 ** (len(str(int(value))) - 3)
    value = (math.ceil if up else round)(value / unit) * unit
    return f"{value:.4g}{['B', 'kB', 'MB', 'GB', 'TB', 'PB'][exponent]}"
