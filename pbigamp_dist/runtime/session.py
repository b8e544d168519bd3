"""One process's side of a solve: the tasks that the graph is made of."""

import functools
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Totals, add
from ..inference.rounds import MEMORY, Place, Round, Slots
from ..store import bundle, files, job
from ..store.shards import Source
from . import device as devices
from .holdings import Allowance, Feed, Key, Vault
from .lanes import Deal


@dataclass(frozen=True)
class Budget:
    """Bytes for slots and for cached shards, and those that a pass needs beside them."""

    slots: float = np.inf
    shards: float = np.inf
    working: float = 0.0


@dataclass(frozen=True)
class Terms:
    """What a process needs in order to take part."""

    model: Any
    source: Source
    deal: Deal
    lanes: list[int]
    budget: Budget
    device: str = "cpu"
    gpu: int = 0
    scratch: str | None = None


@dataclass(frozen=True)
class Order:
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
    def run(self: "Session", order: Order, *args: Any) -> Any:
        self.vault.keep(order.kept, order.since)
        with self.device.active(), np.errstate(all="ignore"):
            return method(self, _Shift(self, order), *args)

    return run


class Session:
    def __init__(self, terms: Terms) -> None:
        self.terms, self.deal, budget = terms, terms.deal, terms.budget
        self.device = devices.named(terms.device, terms.gpu)
        with self.device.active():
            self.model = self.device.put(terms.model)
        spare = max(self.device.free_bytes() - budget.working, 0)
        for_slots = min(spare, budget.slots)
        self.vault = Vault(
            self.device, Allowance(for_slots), Allowance(budget.slots), terms.scratch
        )
        count = len(terms.lanes)
        self._threads = ThreadPoolExecutor(count, "pbigamp")
        self.feeds = {
            lane: Feed(
                terms.source,
                self.deal.shards[lane],
                terms.model,
                self.device,
                Allowance((spare - for_slots) / count),
                Allowance(budget.shards / count),
            )
            for lane in terms.lanes
        }

    def each(self, work: Callable[[int], Any], numbers: list[int]) -> list[Any]:
        return together(self._threads, work, numbers)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        for feed in self.feeds.values():
            feed.close()
        self.vault.close()

    @task
    def send(self, shift: "_Shift", crossing: int) -> dict[int, Any]:
        tiles = self.deal.crossings[crossing].tiles
        return self.device.get({tile: shift.send(tile, shift.slots(tile)) for tile in tiles})

    @task
    def sweep(
        self, shift: "_Shift", lane: int, received: dict[int, Any]
    ) -> tuple[Report, dict[int, Totals]]:
        """Sweep a lane's shards. Its private tiles are opened for their first shard and closed
        after their last. For the other tiles, it returns its sums."""
        infos = self.terms.source.infos
        last = {tile: index for index in self.deal.shards[lane] for tile in infos[index].tiles}
        inputs = self.device.put({tile: x for tile, x in received.items() if tile in last})
        sums: dict[int, Totals] = {tile: {} for tile in [*inputs, *self.deal.private[lane]]}
        waiting, opened = set(self.deal.private[lane]), {}
        for index, shard in shift.timed(self.feeds[lane]) if shift.work.sweeps else ():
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
        for tile in self.deal.crossings[crossing].tiles:
            sums: Totals = functools.reduce(add, (x[tile] for x in parts if tile in x), {})
            shift.finish(tile, shift.slots(tile), self.device.put(sums))
        return shift.report()

    def _keys(self, lane: int, slots: list[tuple[str, int]]) -> list[Key]:
        shards, tiles = self.deal.shards[lane], self.deal.owned(lane)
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
                    *bundle.dump(self.device.get(self.vault.get(key)), file),
                )
        return index

    def restore(
        self, lane: int, slots: list[tuple[str, int]], folder: str, index: job.Index
    ) -> None:
        with self.device.active():
            for key in self._keys(lane, slots):
                self.vault.put(key, job.read_saved(folder, index[key]))


class _Shift:
    """One task's work on one round, with its running totals."""

    def __init__(self, session: Session, order: Order) -> None:
        self._began, self._order, self._vault = time.perf_counter(), order, session.vault
        self._device = devices.Host() if order.work.on_host else session.device
        self._fetch = session.device.get if order.work.on_host else session.device.put
        self._model = session.terms.model if order.work.on_host else session.model
        self.work: Round = self._device.put(order.work)
        self._totals: Totals = {}
        self._seconds = {"reading": 0.0, "sweeping": 0.0}

    def _held(self, name: str, number: int) -> Any:
        if name not in self.work.uses or name not in self._order.place:
            return None
        return self._fetch(self._vault.get((name, self._order.place[name], number)))

    def slots(self, tile: int) -> Slots:
        return {name: self._held(name, tile) for name in self.work.uses if name != MEMORY}

    def send(self, tile: int, slots: Slots) -> Any:
        return self.work.send(self._model, tile, slots)

    def timed(self, feed: Feed) -> Any:
        mark = time.perf_counter()
        for item in feed:
            self._seconds["reading"] += time.perf_counter() - mark
            yield item
            mark = time.perf_counter()

    def sweep(self, index: int, shard: Any, inputs: list[Any], sums: list[Totals]) -> None:
        mark, visit = time.perf_counter(), shard.replace(arrays=dict(shard.arrays))
        memory, totals = self.work.sweep(
            self._model, visit, self._held(MEMORY, index), inputs, sums
        )
        if MEMORY in self.work.writes:
            self._vault.put((MEMORY, self._order.version, index), memory)
        self._totals = add(self._totals, totals)
        self._seconds["sweeping"] += time.perf_counter() - mark

    def finish(self, tile: int, slots: Slots, sums: Totals) -> None:
        written, totals = self.work.finish(self._model, tile, slots, sums)
        for name in self.work.writes:
            if name != MEMORY:
                self._vault.put((name, self._order.version, tile), written[name])
        self._totals = add(self._totals, totals)

    def report(self) -> Report:
        totals = self._device.get(self._totals)
        return Report(totals, self._seconds | {"busy": time.perf_counter() - self._began})
