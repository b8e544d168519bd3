"""Chooses how to deal a problem, predicts what that takes, and sets the workers' budgets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..amp.strategy import PASSING_ONLY, Strategy
from ..errors import InputError
from ..models.iterate import Setup
from ..operators.sweeps import divisible
from ..store.shards import ShardInfo
from .costs import USUAL, VERSIONS, Load, Sizes, Speeds, batches, load_of
from .graph import BRANCHES, routes
from .halving import halves_of
from .lanes import Assignment, assign
from .session import Budget

MB = 10**6
# Python with NumPy, SciPy, Numba and Dask, and room for compiling kernels.
BASE_BYTES = 330 * MB
# The plan is an upper bound, and real use stays below the 80% at which Dask would pause a worker.
USABLE = 0.85
# The allocator keeps some of what was freed.
SLACK = 1.1
# The driver loads few kernels.
DRIVER_BYTES = 270 * MB
# With fewer processes, a grid saves little traffic, so it serves only where memory is short.
LEAST_GRID = 4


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
    loads: dict[int, Load]
    processes: dict[int, Process]
    """Those that have work."""
    driver: float
    state: float
    """Bytes of one iterate."""
    traffic: float
    """Bytes between processes in one pass."""
    seconds: dict[str, float]

    @property
    def pass_seconds(self) -> float:
        return sum(self.seconds.values())

    @property
    def fits(self) -> bool:
        return all(x.least_limit <= x.limit for x in self.processes.values())

    def refuse_if_too_large(self) -> None:
        worst = max(self.processes.values(), key=lambda x: x.least_limit / x.limit)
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
    speeds: Speeds = USUAL,
    strategy: Strategy = PASSING_ONLY,
    paces: list[float] | None = None,
) -> Plan:
    """A plan for processes with these threads, memory limits and relative speeds.

    Threads that don't fit stay idle. The choice is by the default speeds, as a solve makes it.
    """
    sizes, tile_count = Sizes.of(setup, strategy), len(setup.model.tiles())
    paces = paces or [1.0] * len(threads)
    halves = halves_of(setup.model, strategy, infos)

    def priced(assignment: Assignment, speeds: Speeds) -> Plan:
        return _priced(assignment, infos, sizes, limits, paces, remote, speeds)

    plans: list[Plan] = []
    for columns in _column_counts(setup, infos, len(threads)):
        if len(threads) < LEAST_GRID and any(plan.fits for plan in plans):
            break
        used = threads
        while True:
            dealt = assign(infos, tile_count, used, paces, columns, halves)
            plans.append(plan := priced(dealt, USUAL))
            # Each lane has sums of its own, so fewer lanes may leave room for all the shards.
            cramped = remote and plan.assignment.shared_tiles and plan.seconds["reading"]
            if max(used) == 1 or (plan.fits and not cramped):
                break
            used = [max(count // 2, 1) for count in used]
    if fitting := [plan for plan in plans if plan.fits]:
        best = min(fitting, key=lambda plan: plan.pass_seconds)
    else:
        best = min(plans, key=lambda plan: max(x.least_limit for x in plan.processes.values()))
    return best if speeds == USUAL else priced(best.assignment, speeds)


def _column_counts(setup: Setup, infos: list[ShardInfo], count: int) -> Iterator[int]:
    """Grids that are worth pricing: square or somewhat wider, and with few processes left over.

    A narrower one is hardly ever much faster, and its workers hold and send more of X.
    """
    yield 1
    tiles = len(setup.model.tiles())
    if divisible(setup.model) and 2 * sum(len(x.tiles) for x in infos) > tiles * len(infos):
        widths = range(2, min(count, tiles, 2 * math.isqrt(count)) + 1)
        near = [n for n in widths if n >= min(math.isqrt(count), tiles)]
        yield from sorted(near, key=lambda n: count % n)[:4]


def _priced(
    assignment: Assignment,
    infos: list[ShardInfo],
    sizes: Sizes,
    limits: list[float],
    paces: list[float],
    remote: bool,
    speeds: Speeds,
) -> Plan:
    lanes: dict[int, list[int]] = {}
    for lane, host in enumerate(assignment.hosts):
        lanes.setdefault(host, []).append(lane)
    shares = batches(assignment, infos)
    loads = {
        host: load_of(lanes[host], way, assignment, shares, sizes, speeds)
        for host, way in routes(assignment).items()
    }
    processes = {n: Process(x.working, x.slots, x.shards, limits[n]) for n, x in loads.items()}

    def reading(host: int) -> float:
        process, load = processes[host], loads[host]
        streamed = process.streamed * load.whole_shards / max(load.shards, 1)
        copying = streamed / speeds.copy_bytes_per_second * (not speeds.reads_beside)
        spilling = 2 * process.spilled / VERSIONS / speeds.scratch_bytes_per_second
        waiting = streamed / speeds.disk_bytes_per_second - load.sweeping - load.finishing
        return max((copying + spilling) / len(lanes[host]), waiting)

    # The shared unknowns go down the tree and their sums come up, one branch after the other.
    rounds = 2 if assignment.halves else 1
    hops = remote * rounds * 2 * (1 + BRANCHES * int(math.log(len(loads), BRANCHES)))
    most = max(x.exchanged for x in loads.values()) + hops * sizes.shared
    messages = max(x.messages for x in loads.values()) + hops
    busy = max((x.sweeping + x.finishing) / paces[host] for host, x in loads.items())
    seconds = {
        "computing": busy + speeds.driver_seconds,
        "reading": max(map(reading, loads)),
        "network": most / speeds.network_bytes_per_second + messages * speeds.message_seconds,
        "scheduling": remote * rounds * (speeds.round_seconds + len(loads) * speeds.task_seconds),
    }
    traffic = sum(x.exchanged for x in loads.values())
    traffic += remote * rounds * 2 * len(loads) * sizes.shared
    tile_count = assignment.columns[-1].stop
    state = tile_count * sizes.tile + sum(x.rows for x in infos) * sizes.row + sizes.shared
    state += (rounds - 1) * tile_count * sizes.message
    driver = DRIVER_BYTES + 2 * sizes.setup + sizes.driver + 2000 * len(infos)
    return Plan(assignment, loads, processes, driver, state, traffic, seconds)


def readable(size: float, up: bool = False) -> str:
    """Bytes with three digits, in a form that --memory-limit accepts."""
    exponent = min(int(math.log10(max(size, 1)) // 3), 5)
    value = size / 1000**exponent
    unit = 10.0 ** (len(str(int(value))) - 3)
    value = (math.ceil if up else round)(value / unit) * unit
    return f"{value:.4g}{['B', 'kB', 'MB', 'GB', 'TB', 'PB'][exponent]}"
