"""One process's side of a solve: the tasks that the graph is made of."""

import functools
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Totals, add
from ..rounds import MEMORY, Place, Round, Slots
from ..store import bundle, files, job
from ..store.shards import Source
from . import device as devices
from .holdings import Allowance, Key, ShardPrefetcher, SpillStore
from .lanes import Assignment


@dataclass(frozen=True)
class Budget:
    """Bytes for slots and for cached shards, and those that a pass needs beside them."""

    slots: float = np.inf
    shards: float = np.inf
    working: float = 0.0


@dataclass(frozen=True)
class WorkerConfig:
    """What a process needs in order to take part."""

    model: Any
    source: Source
    assignment: Assignment
    lanes: list[int]
    budget: Budget
    device: str = "cpu"
    gpu: int = 0
    scratch: str | None = None


@dataclass(frozen=True)
class RoundRequest:
    """One round, as the workers get it. Versions before `since` that are not `kept` can go."""

    work: Round
    place: Place
    version: int
    kept: set[int]
    since: int


@dataclass
class Report:
    totals: Totals = field(default_factory=dict)
    seconds: Totals = field(default_factory=dict)

    def __add__(self, other: "Report") -> "Report":
        return Report(add(self.totals, other.totals), add(self.seconds, other.seconds))


def together(pool: Executor | None, work: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    """work(item) for each: the first on this thread. All end before any error is raised."""
    if pool is None or len(items) < 2:
        return [work(item) for item in items]
    futures = [pool.submit(work, item) for item in items[1:]]
    try:
        first = work(items[0])
    finally:
        wait(futures)
    return [first, *(future.result() for future in futures)]


def task(method: Any) -> Any:
    """Run on the session's device, and let overflow show as values, which the driver checks."""

    @functools.wraps(method)
    def run(self: "Session", request: RoundRequest, *args: Any) -> Any:
        self.spill_store.keep(request.kept, request.since)
        with self.device.active(), np.errstate(all="ignore"):
            return method(self, _Shift(self, request), *args)

    return run


class Session:
    def __init__(self, config: WorkerConfig) -> None:
        self.config, self.assignment, budget = config, config.assignment, config.budget
        self.device = devices.named(config.device, config.gpu)
        with self.device.active():
            self.model = self.device.put(config.model)
        spare = max(self.device.free_bytes() - budget.working, 0)
        for_slots = min(spare, budget.slots)
        self.spill_store = SpillStore(
            self.device, Allowance(for_slots), Allowance(budget.slots), config.scratch
        )
        count = len(config.lanes)
        self._threads = ThreadPoolExecutor(count, "pbigamp")
        self.prefetchers = {
            lane: ShardPrefetcher(
                config.source,
                self.assignment.shards[lane],
                config.model,
                self.device,
                Allowance((spare - for_slots) / count),
                Allowance(budget.shards / count),
            )
            for lane in config.lanes
        }

    def each(self, work: Callable[[int], Any], numbers: list[int]) -> list[Any]:
        return together(self._threads, work, numbers)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        for prefetcher in self.prefetchers.values():
            prefetcher.close()
        self.spill_store.close()

    @task
    def send(self, shift: "_Shift", crossing: int) -> dict[int, Any]:
        tiles = self.assignment.shared_tiles[crossing].tiles
        return self.device.get({tile: shift.send(tile, shift.slots(tile)) for tile in tiles})

    @task
    def sweep(
        self, shift: "_Shift", lane: int, received: dict[int, Any]
    ) -> tuple[Report, dict[int, Totals]]:
        """Sweep a lane's shards. Its private tiles are opened for their first shard and closed
        after their last. For the other tiles, it returns its sums."""
        infos = self.config.source.infos
        last = {
            tile: index for index in self.assignment.shards[lane] for tile in infos[index].tiles
        }
        inputs = self.device.put({tile: x for tile, x in received.items() if tile in last})
        sums: dict[int, Totals] = {tile: {} for tile in [*inputs, *self.assignment.private[lane]]}
        waiting, opened = set(self.assignment.private[lane]), {}
        for index, shard in shift.timed(self.prefetchers[lane]) if shift.work.sweeps else ():
            for tile in shard.tiles:
                if tile not in inputs:
                    opened[tile] = shift.slots(tile)
                    inputs[tile] = shift.send(tile, opened[tile])
            shift.sweep(
                index, shard, [inputs[t] for t in shard.tiles], [sums[t] for t in shard.tiles]
            )
            for tile in shard.tiles:
                if tile in waiting and last[tile] == index:
                    del inputs[tile]
                    waiting.remove(tile)
                    shift.finish(tile, opened.pop(tile), sums.pop(tile))
        for tile in sorted(waiting):
            shift.finish(tile, shift.slots(tile), sums.pop(tile))
        return shift.report(), self.device.get(sums)

    @task
    def finish(self, shift: "_Shift", crossing: int, *parts: dict[int, Totals]) -> Report:
        for tile in self.assignment.shared_tiles[crossing].tiles:
            sums: Totals = functools.reduce(add, (x[tile] for x in parts if tile in x), {})
            shift.finish(tile, shift.slots(tile), self.device.put(sums))
        return shift.report()

    def _keys(self, lane: int, slots: list[tuple[str, int]]) -> list[Key]:
        shards, tiles = self.assignment.shards[lane], self.assignment.owned(lane)
        return [
            (name, version, n)
            for name, version in slots
            for n in (shards if name == MEMORY else tiles)
        ]

    def save(self, lane: int, slots: list[tuple[str, int]], folder: str) -> job.Index:
        index, name = {}, f"lane-{lane}"
        with self.device.active(), files.writing(f"{folder}/{name}") as file:
            for key in self._keys(lane, slots):
                index[key] = (
                    name,
                    file.tell(),
                    *bundle.dump(self.device.get(self.spill_store.get(key)), file),
                )
        return index

    def restore(
        self, lane: int, slots: list[tuple[str, int]], folder: str, index: job.Index
    ) -> None:
        with self.device.active():
            for key in self._keys(lane, slots):
                self.spill_store.put(key, job.read_saved(folder, index[key]))


class _Shift:
    """One task's work on one round, with its running totals."""

    def __init__(self, session: Session, request: RoundRequest) -> None:
        self._began, self._request, self._spill_store = (
            time.perf_counter(),
            request,
            session.spill_store,
        )
        self._device = devices.Host() if request.work.on_host else session.device
        self._fetch = session.device.get if request.work.on_host else session.device.put
        self._model = session.config.model if request.work.on_host else session.model
        self.work: Round = self._device.put(request.work)
        self._totals: Totals = {}
        self._seconds = {"reading": 0.0, "sweeping": 0.0}

    def _held(self, name: str, number: int) -> Any:
        if name not in self.work.uses or name not in self._request.place:
            return None
        return self._fetch(self._spill_store.get((name, self._request.place[name], number)))

    def slots(self, tile: int) -> Slots:
        return {name: self._held(name, tile) for name in self.work.uses if name != MEMORY}

    def send(self, tile: int, slots: Slots) -> Any:
        return self.work.send(self._model, tile, slots)

    def timed(self, prefetcher: ShardPrefetcher) -> Any:
        mark = time.perf_counter()
        for item in prefetcher:
            self._seconds["reading"] += time.perf_counter() - mark
            yield item
            mark = time.perf_counter()

    def sweep(self, index: int, shard: Any, inputs: list[Any], sums: list[Totals]) -> None:
        mark, visit = time.perf_counter(), shard.replace(arrays=dict(shard.arrays))
        memory, totals = self.work.sweep(
            self._model, visit, self._held(MEMORY, index), inputs, sums
        )
        if MEMORY in self.work.writes:
            self._spill_store.put((MEMORY, self._request.version, index), memory)
        self._totals = add(self._totals, totals)
        self._seconds["sweeping"] += time.perf_counter() - mark

    def finish(self, tile: int, slots: Slots, sums: Totals) -> None:
        written, totals = self.work.finish(self._model, tile, slots, sums)
        for name in self.work.writes:
            if name != MEMORY:
                self._spill_store.put((name, self._request.version, tile), written[name])
        self._totals = add(self._totals, totals)

    def report(self) -> Report:
        totals = self._device.get(self._totals)
        return Report(totals, self._seconds | {"busy": time.perf_counter() - self._began})
