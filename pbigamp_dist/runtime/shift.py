"""One thread's work on one round: it hands the round its slots, and keeps what it returns."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..arrays import Totals, add, spliced
from ..operators.sweeps import Divided, rows_of
from ..rounds import MEMORY, Place, Round, Slots
from .device import Host
from .holdings import SpillStore
from .messages import Team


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
    totals: Any = field(default_factory=dict)
    seconds: Totals = field(default_factory=dict)
    busy: dict[int, float] = field(default_factory=dict)
    """The seconds of each process's average lane."""
    leaving: tuple[int, ...] = ()
    """The processes that have been told to end."""
    apart: tuple[int, ...] = ()
    """The processes whose totals are not in these."""

    def __add__(self, other: "Report") -> "Report":
        return Report(*map(add, vars(self).values(), vars(other).values()))


class Shift:
    def __init__(
        self, request: RoundRequest, store: SpillStore, device: Host, model: Any, team: Team | None
    ) -> None:
        self._began, self._request, self._store = time.perf_counter(), request, store
        self._device = Host() if request.work.on_host else device
        self._fetch = device.get if request.work.on_host else device.put
        self._model, self._team = model, team
        self.work: Round = self._device.put(request.work)
        self._totals: Any = {}
        self._seconds = {"reading": 0.0, "sweeping": 0.0}

    def _held(self, name: str, number: int) -> Any:
        if name not in self.work.uses or name not in self._request.place:
            return None
        return self._fetch(self._store.get((name, self._request.place[name], number)))

    def slots(self, tile: int) -> Slots:
        return {name: self._held(name, tile) for name in self.work.uses if name != MEMORY}

    def send(self, tile: int, slots: Slots) -> Any:
        return self.work.send(self._model, tile, slots)

    def timed(self, shards: Iterable[Any]) -> Any:
        mark = time.perf_counter()
        for item in shards:
            self._seconds["reading"] += time.perf_counter() - mark
            yield item
            mark = time.perf_counter()

    def pass_over(self, shards: Iterable[int]) -> None:
        """Their memory stays as it was."""
        for index in shards:
            self._store.put((MEMORY, self._request.version, index), self._held(MEMORY, index))

    def sweep(
        self, index: int, shard: Any, rows: range | None, inputs: list[Any], sums: list[Totals]
    ) -> None:
        """A team's members all find the same memory and totals, which are counted once."""
        mark, visit = time.perf_counter(), shard.replace(arrays=dict(shard.arrays))
        model, team = self._model, self._team
        if team:
            team.begin(index)
            model = model.replace(operator=Divided(team.total))
        memory = self._held(MEMORY, index)
        if rows is None or len(rows) == len(shard.arrays["y"]):
            memory, totals = self.work.sweep(model, visit, memory, inputs, sums)
        else:
            before = {name: x[rows.start : rows.stop] for name, x in memory.items()}
            new, totals = self.work.sweep(model, rows_of(visit, rows), before, inputs, sums)
            memory = {name: spliced(x, rows, new[name]) for name, x in memory.items()}
        if team:
            team.end()
        if MEMORY in self.work.writes:
            self._store.put((MEMORY, self._request.version, index), memory)
        if not team or team.leads:
            self._totals = add(self._totals, totals)
        self._seconds["sweeping"] += time.perf_counter() - mark

    def finish(self, tile: int, slots: Slots, sums: Totals) -> None:
        written, totals = self.work.finish(self._model, tile, slots, sums)
        for name in self.work.writes:
            if name != MEMORY:
                self._store.put((name, self._request.version, tile), written[name])
        self._totals = add(self._totals, totals)

    def report(self) -> Report:
        totals = self._device.get(self._totals)
        busy = time.perf_counter() - self._began - (self._team.waited if self._team else 0)
        return Report(totals, self._seconds | {"busy": busy})
