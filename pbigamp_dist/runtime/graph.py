"""The graph of a round, and what all ways of running it have in common.

The graph has one task for each process, and each task goes through the same stages:

    request down the tree -> send tiles -> sweep -> finish tiles -> report up the tree

Tiles and their sums go straight from one process to another, as in Dask's own shuffle. So the
scheduler sees only the tasks, and the driver talks only to the root of the tree.
"""

import functools
import operator
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..arrays import Totals, added, size_in_bytes
from ..rounds import Place, Round
from ..store.job import Index
from .lanes import Assignment
from .messages import Peers
from .session import Session
from .shift import Report, RoundRequest

BRANCHES = 2
# A round that changes nothing and reports more than this is collecting the unknowns themselves.
# They would pile up in the root, so the driver fetches them from each task.
MOST_COLLECTED_BYTES = 1 << 26


@dataclass(frozen=True)
class Routes:
    """Whom one process talks to. Tiles are listed by the other process."""

    parent: int | None
    children: list[int]
    groups: list[int]
    """Those of the assignment's `shared_tiles` that it owns."""
    lent: dict[int, list[int]]
    """Its own tiles that others touch."""
    borrowed: dict[int, list[int]]


def routes(assignment: Assignment) -> dict[int, Routes]:
    hosts = sorted(set(assignment.hosts))
    groups: dict[int, list[int]] = defaultdict(list)
    crossing: dict[tuple[int, int], list[int]] = defaultdict(list)
    hosts_of = functools.cache(lambda lanes: {assignment.hosts[lane] for lane in lanes})
    for n, group in enumerate(assignment.shared_tiles):
        groups[owner := assignment.hosts[group.owner]].append(n)
        for reader in hosts_of(group.lanes) - {owner}:
            crossing[owner, reader] += group.tiles
    found = {}
    for n, host in enumerate(hosts):
        others = hosts[n + 1 :] + hosts[:n]  # so that all do not ask the same one first
        found[host] = Routes(
            hosts[(n - 1) // BRANCHES] if n else None,
            hosts[BRANCHES * n + 1 : BRANCHES * (n + 1) + 1],
            groups[host],
            {x: crossing[host, x] for x in others if (host, x) in crossing},
            {x: crossing[x, host] for x in others if (x, host) in crossing},
        )
    return found


def take_part(session: Session, way: Routes, peers: Peers, request: RoundRequest | None) -> Any:
    """One task. Only the root is given the request, and it returns the report of all.

    Sums are added in a fixed order, so that the same run gives the same bits.
    """
    if way.parent is not None:
        request = peers.take(way.parent, "request")
    assert request is not None
    for child in way.children:
        peers.give(child, "request", request)
    session.spill_store.keep(request.kept, request.since)

    inputs, reports = _sent(session, way, peers, request) if request.work.sweeps else ({}, [])
    lanes = session.lanes_for(request.work)
    swept = session.each(lambda lane: session.sweep(request, lane, inputs, peers), lanes)
    inputs.clear()
    sums = _added_up([x for _, x in swept], way, peers) if request.work.sweeps else {}
    reports += [report for report, _ in swept]
    reports += session.each(lambda group: session.finish(request, group, sums), way.groups)

    own, apart = functools.reduce(operator.add, reports), None
    own.busy = {session.config.host: own.seconds["busy"] / len(session.lanes)}
    own.leaving = (session.config.host,) * session.leaving()
    collects = way.parent is not None and not request.work.writes
    if collects and size_in_bytes(own.totals) > MOST_COLLECTED_BYTES:
        apart, own.totals, own.apart = own.totals, {}, (session.config.host,)
    for child in way.children:
        own += peers.take(child, "report")
    if way.parent is None:
        return own
    peers.give(way.parent, "report", own)
    return apart


def _sent(
    session: Session, way: Routes, peers: Peers, request: RoundRequest
) -> tuple[dict[int, Any], list[Report]]:
    """What the shards here need of the tiles that several lanes touch."""
    sent = session.each(lambda group: session.send(request, group), way.groups)
    inputs = {tile: x for _, part in sent for tile, x in part.items()}
    for reader, tiles in way.lent.items():
        peers.give(reader, "tiles", {tile: inputs[tile] for tile in tiles})
    for owner in way.borrowed:
        inputs |= peers.take(owner, "tiles")
    return inputs, [report for report, _ in sent]


def _added_up(
    by_lane: list[dict[int, Totals]], way: Routes, peers: Peers
) -> dict[int, list[Totals]]:
    """The terms of the sums of this process's own tiles.

    Its lanes' terms are left for the threads that finish the tiles. Those of other processes are
    added as they come, so that they do not pile up.
    """
    terms: dict[int, list[Totals]] = defaultdict(list)
    for part in by_lane:
        for tile in list(part):
            terms[tile].append(part.pop(tile))
    for owner, tiles in way.borrowed.items():
        peers.give(owner, "sums", {tile: added(terms.pop(tile, [])) for tile in tiles})
    for reader in way.lent:
        part = peers.take(reader, "sums")
        for tile in list(part):
            terms[tile] = [added([*terms.pop(tile, []), part.pop(tile)])]
    return terms


class GraphRunner(ABC):
    def __init__(self, assignment: Assignment) -> None:
        self.assignment, self.hosts = assignment, assignment.hosts
        self.has_halves = assignment.halves is not None
        self.seconds: dict[str, float] = {}
        self.sweeping = 0.0
        """Of the last pass: a lane's seconds on its shards, as against its tiles."""
        self.retrying: Callable[[Callable[[], Any]], Any] = lambda action: action()
        """Runs each round. One that failed has changed nothing, so it may be tried again."""
        self._version, self._kept, self._since = 0, set[int](), 0
        self._mark, self._spent = time.perf_counter(), Report()
        self._written: dict[int, tuple[str, ...]] = {}

    @abstractmethod
    def _execute(self, request: RoundRequest) -> Report: ...

    @abstractmethod
    def _on_sessions(self, method: Any, *args: Any) -> list[Any]:
        """method(session, *args) in every process."""

    @abstractmethod
    def close(self) -> None: ...

    def run(self, work: Round, place: Place) -> tuple[Place, Any]:
        def attempt() -> Report:
            self._version += 1
            return self._execute(RoundRequest(work, place, self._version, self._kept, self._since))

        report = self.retrying(attempt)
        self._spent += Report({}, report.seconds)
        self._written[self._version] = work.writes
        if work.sweeps and work.half != 0:
            self._account()
        return place | dict.fromkeys(work.writes, self._version), report.totals

    def _account(self) -> None:
        """Split the time since the last pass as the average lane spent it."""
        now = time.perf_counter()
        mean = {k: x / len(self.hosts) for k, x in self._spent.seconds.items()}
        self.seconds = {
            "seconds": now - self._mark,
            "reading": mean["reading"],
            "computing": mean["busy"] - mean["reading"],
            "waiting": max(now - self._mark - mean["busy"], 0.0),
        }
        self._mark, self._spent, self.sweeping = now, Report(), mean["sweeping"]

    def keep(self, places: Iterable[Place]) -> None:
        self._kept, self._since = {version for _, version in slots_in(places)}, self._version + 1
        self._written.clear()

    def forget(self, slot: str, place: Place) -> None:
        stale = {n for n, names in self._written.items() if names == (slot,) and n < place[slot]}
        self._kept = (self._kept | set(range(self._since, self._version + 1))) - stale
        self._since = self._version + 1

    def save(self, places: list[Place], folder: str) -> Index:
        parts = self._on_sessions(Session.save, slots_in(places), folder)
        return {key: entry for part in parts for key, entry in part.items()}

    def restore(self, places: list[Place], fetch: Callable[[Any], Any]) -> None:
        """Each process calls fetch(key) for the values that it is to hold."""
        self._version = max((version for _, version in slots_in(places)), default=0)
        self._on_sessions(Session.restore, slots_in(places), fetch)


def slots_in(places: Iterable[Place]) -> list[tuple[str, int]]:
    return sorted({item for place in places for item in place.items()})
