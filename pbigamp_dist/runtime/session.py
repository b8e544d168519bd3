"""One process's side of a solve: what it holds, and the stages of its task."""

import contextlib
import functools
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Totals, added
from ..errors import DiskFull
from ..rounds import MEMORY, Round
from ..store import bundle, files, job
from ..store.lease import Claim
from ..store.shards import Source
from . import device as devices
from . import signals
from .holdings import Allowance, Key, SpillStore, StateLost
from .lanes import Assignment
from .messages import Peers, Team
from .prefetching import ShardPrefetcher
from .shift import Report, RoundRequest, Shift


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
    host: int
    budget: Budget
    device: str = "cpu"
    gpu: int = 0
    scratch: str | None = None
    spilled: float = 0.0
    """The least bytes that it will write to scratch."""
    claim: Claim | None = None
    patience: float = 300.0


class Session:
    def __init__(self, config: WorkerConfig) -> None:
        if config.spilled:
            folder, what = config.scratch or tempfile.gettempdir(), "The state that does not fit"
            files.require_room(folder, config.spilled, f"{what} in memory", DiskFull)
        self.config, self.assignment, budget = config, config.assignment, config.budget
        self.lanes = [n for n, host in enumerate(self.assignment.hosts) if host == config.host]
        self.device, self.closed = devices.named(config.device, config.gpu), False
        with self.device.active():
            self.model = self.device.put(config.model)
        spare = max(self.device.free_bytes() - budget.working, 0)
        for_slots = min(spare, budget.slots)
        self.spill_store = SpillStore(
            self.device, Allowance(for_slots), Allowance(budget.slots), config.scratch
        )
        count = len(self.lanes)
        self._threads = ThreadPoolExecutor(count, "pbigamp")
        self.prefetchers = {
            lane: ShardPrefetcher(
                config,
                lane,
                self.device,
                Allowance((spare - for_slots) / count),
                Allowance(budget.shards / count),
            )
            for lane in self.lanes
        }

    def each(self, work: Callable[[int], Any], numbers: list[int]) -> list[Any]:
        """work(number) for each, the first on this thread. All end before any error is raised."""
        if len(numbers) < 2 or len(self.lanes) < 2:
            return [work(number) for number in numbers]
        futures = [self._threads.submit(work, number) for number in numbers[1:]]
        try:
            first = work(numbers[0])
        finally:
            wait(futures)
        return [first, *(future.result() for future in futures)]

    def lanes_for(self, work: Round) -> list[int]:
        """Waking a thread that has nothing to do takes as long as a small round."""
        busy = [lane for lane in self.lanes if work.sweeps or self.assignment.private[lane]]
        return busy or self.lanes[:1]

    def leaving(self) -> bool:
        return signals.TERMINATED.is_set()

    def drop_shards(self) -> None:
        for prefetcher in self.prefetchers.values():
            prefetcher.close()

    def close(self) -> None:
        """It waits for nothing. A task that is still running fails at its next step."""
        self.closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        self.drop_shards()
        self.spill_store.close()

    def _may_write(self, claim: Claim) -> None:
        if self.closed:
            raise StateLost("the solve has gone on without this worker")
        claim.confirm()

    @contextlib.contextmanager
    def _active(self) -> Iterator[None]:
        """Run on the device, and let overflow show as values, which the driver checks."""
        fence: Any = contextlib.nullcontext()
        if claim := self.config.claim:
            fence = files.fenced(claim.result, functools.partial(self._may_write, claim))
        with self.device.active(), np.errstate(all="ignore"), fence:
            yield

    def _shift(self, request: RoundRequest, team: Team | None = None) -> Shift:
        model = self.config.model if request.work.on_host else self.model
        return Shift(request, self.spill_store, self.device, model, team)

    def send(self, request: RoundRequest, group: int) -> tuple[Report, dict[int, Any]]:
        with self._active():
            shift, tiles = self._shift(request), self.assignment.shared_tiles[group].tiles
            sent = self.device.get({tile: shift.send(tile, shift.slots(tile)) for tile in tiles})
            return shift.report(), sent

    def sweep(
        self, request: RoundRequest, lane: int, received: dict[int, Any], peers: Peers
    ) -> tuple[Report, dict[int, Totals]]:
        """Sweep a lane's shards. Its private tiles are opened for their first shard and closed
        after their last. For the other tiles, it returns its sums."""
        assignment, infos = self.assignment, self.config.source.infos
        own = assignment.swept(lane, half := request.work.half)
        last = {t: n for n in own for t in assignment.tiles(lane, infos[n])}
        team = Team(assignment, lane, peers, self.device) if len(assignment.columns) > 1 else None
        with self._active():
            shift = self._shift(request, team)
            inputs = self.device.put({tile: x for tile, x in received.items() if tile in last})
            sums: dict[int, Totals] = {tile: {} for tile in [*inputs, *assignment.private[lane]]}
            waiting, opened = set(assignment.private[lane]), {}
            if half is not None:
                shift.pass_over(set(assignment.shards[lane]).difference(own))
            shards = self.prefetchers[lane].fetched(own) if shift.work.sweeps else ()
            for index, shard in shift.timed(shards):
                peers.check()
                for tile in shard.tiles:
                    if tile not in inputs:
                        opened[tile] = shift.slots(tile)
                        inputs[tile] = shift.send(tile, opened[tile])
                given = ([x[t] for t in shard.tiles] for x in (inputs, sums))
                shift.sweep(index, shard, assignment.rows(index, half), *given)
                for tile in shard.tiles:
                    if tile in waiting and last[tile] == index:
                        del inputs[tile]
                        waiting.remove(tile)
                        shift.finish(tile, opened.pop(tile), sums.pop(tile))
            for tile in sorted(waiting):
                shift.finish(tile, shift.slots(tile), sums.pop(tile))
            return shift.report(), self.device.get(sums)

    def finish(self, request: RoundRequest, group: int, terms: dict[int, list[Totals]]) -> Report:
        with self._active():
            shift = self._shift(request)
            for tile in self.assignment.shared_tiles[group].tiles:
                sums = self.device.put(added(terms.pop(tile, [])))
                shift.finish(tile, shift.slots(tile), sums)
            return shift.report()

    def _keys(self, lane: int, shards: list[int], slots: list[tuple[str, int]]) -> list[Key]:
        tiles = self.assignment.owned(lane)
        return [
            (name, version, n)
            for name, version in slots
            for n in (shards if name == MEMORY else tiles)
        ]

    def held(self, key: Key) -> Any:
        with self.device.active():
            return self.device.get(self.spill_store.get(key))

    def save(self, slots: list[tuple[str, int]], folder: str) -> job.Index:
        index: job.Index = {}

        def save(lane: int) -> None:
            name, shards = f"lane-{lane}", self.assignment.shards[lane]
            led = [n for n in shards if self.assignment.leader(lane, n) == lane]
            with self._active(), files.writing(f"{folder}/{name}") as file:
                for key in self._keys(lane, led, slots):
                    index[key] = name, file.tell(), *bundle.dump(self.held(key), file)

        self.each(save, self.lanes)
        return index

    def restore(self, slots: list[tuple[str, int]], fetch: Callable[[Key], Any]) -> None:
        def restore(lane: int) -> None:
            with self._active():
                for key in self._keys(lane, self.assignment.shards[lane], slots):
                    if key not in self.spill_store:  # from a try that an outage cut short
                        self.spill_store.put(key, fetch(key))

        self.each(restore, self.lanes)
