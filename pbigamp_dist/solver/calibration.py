"""Measures the cost model's speeds, by a few real passes over a sample of the problem.

Times are CPU times, so that other users of a login node do not count.
"""

import contextlib
import dataclasses
import itertools
import statistics
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..amp.driver import Driver
from ..amp.outcomes import Event, MethodName
from ..amp.splitting import preparation
from ..amp.state import Run
from ..amp.strategy import Strategy
from ..arrays import arrays_in, map_arrays
from ..models.iterate import Setup, Summary
from ..operators.sweeps import columns_of, divisible
from ..problems.base import Problem
from ..runtime import building
from ..runtime import plan as planning
from ..runtime.allocation import memory
from ..runtime.costs import USUAL, Sizes, Speeds
from ..runtime.device import Host
from ..runtime.holdings import Allowance, SpillStore
from ..runtime.lanes import weight
from ..runtime.local import LocalRunner, thread_pools
from ..runtime.session import Budget, WorkerConfig
from ..store.shards import InMemory, ShardInfo, Source
from .entry import options_for

# A sample of so many nonzeros and unknowns no longer fits in a processor's cache...
SAMPLE_WEIGHT, SAMPLE_UNKNOWNS = 1 << 24, 1 << 21
# ...but where each shard touches all of X, it should stream past much of X.
SPREAD_UNKNOWNS = 1 << 23
# It may weigh so many times as much to complete a tile, since unmeasured frames slow a pass.
TILE_ALLOWANCE = 4
# The timing ends after so many steps, or so many seconds in at least two.
MOST_PASSES, ENOUGH_STEPS, ENOUGH_SECONDS = 60, 9, 2.0
SPILLED_BYTES = 1 << 23
PASS, QUICK, COSTLY = "no denoiser", "the quick denoisers", "all denoisers"


@dataclass(frozen=True)
class Sample:
    setup: Setup
    summary: Summary
    source: InMemory


def measure(problem: Problem, scratch: str | None = None) -> dict[str, Speeds]:
    """For each kind of pass that a solve will make, in their order.

    There are none if even a sample would not fit in this machine's memory.
    """
    strategy, sample = problem._strategy(), _sample(problem)
    if (planned := _plan(sample, strategy)).processes[0].ample_limit > memory():
        return {}
    given = dataclasses.replace(
        USUAL,
        copy_bytes_per_second=_reading_speed(problem._shards()),
        scratch_bytes_per_second=_spilling_speed(scratch),
    )
    found, images = {}, strategy.may_be_images
    with thread_pools().limit(limits=1):
        if not images or strategy.first == MethodName.PASSING:
            found[PASS], run = _timed(problem, sample, strategy, planned, given)
            images = images and _shows_images(strategy, run)
        for name, more in ((QUICK, ()), (COSTLY, (preparation.COSTLY,))) * images:
            chosen = dataclasses.replace(
                strategy, only=MethodName.IMAGES, denoisers=(*preparation.QUICK, *more)
            )
            found[name], _ = _timed(problem, sample, chosen, planned, given)
    return {name: x for name, x in found.items() if x}


def _shows_images(strategy: Strategy, run: Run) -> bool:
    at = run.attempt.current if run.attempt else run.best_attempt and run.best_attempt.iterate
    return bool(at and "b" in at.shared.means and strategy.shows_images(at.shared.means["b"]))


def _sample(problem: Problem) -> Sample:
    """The first shards and, where the model is the same for every frame, the first tiles."""
    setup, source = problem._setup, problem._shards()
    model: Any = setup.model
    order = sorted(range(len(source.infos)), key=lambda n: source.infos[n].tiles[-1])
    spread = len(source.infos[order[0]].tiles) > 1
    entries = Sizes.of(setup, problem._strategy()).entries
    most = max((SPREAD_UNKNOWNS if spread else SAMPLE_UNKNOWNS) // max(entries, 1), 1)
    frames = getattr(model, "frames", None)
    shortens = frames and not any(frames in x.shape for x in arrays_in(setup))
    shards: list[Any] = []
    total = 0
    for index in order:
        beyond = shortens and source.infos[index].tiles[-1] >= most
        begun = bool(shortens and shards) and source.infos[index].tiles == shards[-1].tiles
        enough = SAMPLE_WEIGHT * (TILE_ALLOWANCE if begun and not spread else 1)
        if shards and (total >= enough or (beyond and not spread)):
            break
        shard = source.read(index)
        if beyond and divisible(model) and shard.tiles[0] < most:
            shard = map_arrays(
                np.copy, columns_of(shard, tuple(t for t in shard.tiles if t < most))
            )
        shards.append(shard)
        total += weight(source.infos[index])
    if shortens:
        last = max(shard.tiles[-1] for shard in shards)
        setup = setup.replace(model=model.replace(frames=model.tiles()[last].stop))
    infos = [ShardInfo.of(str(n), shard) for n, shard in enumerate(shards)]
    return Sample(setup, building.summary_of(shards), InMemory(infos, dict(enumerate(shards))))


def _plan(sample: Sample, strategy: Strategy) -> planning.Plan:
    return planning.make(sample.setup, sample.source.infos, [1], [np.inf], False, strategy=strategy)


def _timed(
    problem: Problem, sample: Sample, strategy: Strategy, planned: planning.Plan, given: Speeds
) -> tuple[Speeds | None, Run]:
    """The speeds with which the plan for the sample would have been right."""
    options = options_for(problem, max_passes=MOST_PASSES, tol=0).replace(strategy=strategy)
    config = WorkerConfig(sample.setup.model, sample.source, planned.assignment, 0, Budget())
    run, steps, mark, seen = Run(), list[tuple[float, float, float]](), time.process_time(), 0

    def note() -> bool:
        nonlocal mark, seen
        if len(run.history) > seen:
            spent, mark = time.process_time() - mark, time.process_time()
            if len(run.history) == seen + 1 and run.history[-1].event == Event.STEP:
                wall, busy = runner.seconds["seconds"], runner.seconds["computing"]
                shares = runner.sweeping, busy - runner.sweeping, wall - busy
                sweeping, finishing, driving = (spent * max(x, 0) / wall for x in shares)
                steps.append((sweeping, finishing, driving))
            seen = len(run.history)
        return len(steps) < ENOUGH_STEPS and (
            len(steps) < 4 or sum(map(sum, steps[1:])) < ENOUGH_SECONDS
        )

    with contextlib.closing(LocalRunner(config)) as runner:
        driver = Driver(sample.setup, sample.summary, options, runner, run)
        while not run.done and driver.advance() and note():
            pass
    if not steps:
        return None, run
    steps = steps[1:] or steps  # the first may have compiled a kernel
    whole = statistics.median(map(sum, steps))
    sweeping, finishing, driving = whole * np.sum(steps, axis=0) / np.sum(steps)
    load = planned.loads[0]
    if not load.finishing:
        driving += finishing
    return given.scaled(sweeping / load.sweeping, finishing / (load.finishing or 1), driving), run


def _reading_speed(source: Source) -> float:
    """Copying and checking a shard, apart from any wait for the disk."""
    infos = source.infos[:4]
    space = np.ones(max(x.seal.size if x.seal else 0 for x in infos), np.uint8)
    began = time.process_time()
    for index in range(len(infos)):
        source.read(index, space)
    return sum(x.memory for x in infos) / max(time.process_time() - began, 1e-6)


def _spilling_speed(scratch: str | None) -> float:
    """Writing slots over older ones and reading them back, as a pass does."""
    value, times = np.ones(SPILLED_BYTES, np.uint8), []
    with contextlib.closing(SpillStore(Host(), Allowance(0), Allowance(0), scratch)) as store:
        for version in range(5):
            times.append(time.process_time())
            store.put(("sample", version, 0), value)
            store.get(("sample", version, 0))
            store.keep(set(), version + 1)
    seconds = statistics.median(b - a for a, b in itertools.pairwise(times))
    return 2 * SPILLED_BYTES / max(seconds, 1e-6)
