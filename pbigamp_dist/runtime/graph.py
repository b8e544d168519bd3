"""The graph of a round, and what all ways of running it have in common.

    send -> sweep -> pick -> finish -> combine

A task serves a *team* of lanes: a worker's, or on local threads a single one. A lane sweeps many
shards into one set of sums, and tiles that only it touches never leave its task.
"""

import functools
import operator
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..arrays import Totals, add
from ..rounds import Place, Round
from ..store.job import Index
from .lanes import Assignment
from .session import Report, RoundRequest, Session


class Node(NamedTuple):
    """function(session, order, numbers, *results of the inputs), in the process `host`."""

    key: tuple[Any, ...]
    host: int
    function: Any
    numbers: list[int]
    inputs: tuple[tuple[Any, ...], ...] = ()


def send(session: Session, request: RoundRequest, shared_tiles: list[int]) -> dict[int, Any]:
    parts = session.each(lambda n: session.send(request, n), shared_tiles)
    return {tile: x for part in parts for tile, x in part.items()}


def sweep(
    session: Session, request: RoundRequest, lanes: list[int], *sent: dict[int, Any]
) -> tuple[Report, Totals]:
    inputs = {tile: x for part in sent for tile, x in part.items()}
    reports, sums = zip(*session.each(lambda lane: session.sweep(request, lane, inputs), lanes))
    return combine(session, request, [], *reports), functools.reduce(add, sums)


def pick(
    session: Session, request: RoundRequest, tiles: list[int], swept: Any
) -> dict[int, Totals]:
    return {tile: swept[1][tile] for tile in tiles if tile in swept[1]}


def finish(
    session: Session, request: RoundRequest, shared_tiles: list[int], *picked: Any
) -> Report:
    return combine(
        session,
        request,
        [],
        *session.each(lambda n: session.finish(request, n, *picked), shared_tiles),
    )


def combine(session: Session, request: RoundRequest, numbers: list[int], *results: Any) -> Report:
    """In a fixed order, so that the same run gives the same bits."""
    return functools.reduce(operator.add, (x if isinstance(x, Report) else x[0] for x in results))


def build(assignment: Assignment, hosts: list[int], teams: list[int], sweeps: bool) -> list[Node]:
    """Nodes with their inputs before them. `hosts` and `teams` have each lane's."""
    host_of = dict(zip(teams, hosts))
    owned: dict[int, list[int]] = defaultdict(list)
    touching: dict[int, set[int]] = defaultdict(set)
    for n, crossing in enumerate(assignment.shared_tiles):
        owned[teams[crossing.owner]].append(n)
        touching[teams[crossing.owner]].update(teams[lane] for lane in crossing.lanes if sweeps)
    nodes = [Node(("send", x), host_of[x], send, owned[x]) for x in owned if sweeps]
    for team, host in host_of.items():
        lanes = [lane for lane, x in enumerate(teams) if x == team]
        nodes.append(
            Node(
                ("sweep", team),
                host,
                sweep,
                lanes,
                tuple(("send", x) for x in owned if team in touching[x]),
            )
        )
    for owner, shared_tiles in owned.items():
        tiles = [tile for n in shared_tiles for tile in assignment.shared_tiles[n].tiles]
        picks = [
            Node(("pick", owner, x), host_of[x], pick, tiles, (("sweep", x),))
            for x in sorted(touching[owner])
        ]
        nodes += [
            *picks,
            Node(
                ("finish", owner), host_of[owner], finish, shared_tiles, tuple(x.key for x in picks)
            ),
        ]
    reporting = [node for node in nodes if node.key[0] in ("sweep", "finish")]
    for host in sorted(set(hosts)):
        nodes.append(
            Node(
                ("combine", host),
                host,
                combine,
                [],
                tuple(x.key for x in reporting if x.host == host),
            )
        )
    return nodes


class GraphRunner(ABC):
    def __init__(self, assignment: Assignment, hosts: list[int], teams: list[int]) -> None:
        self.assignment, self.hosts = assignment, hosts
        self.seconds: dict[str, float] = {}
        self.sweeping = 0.0
        """Of the last pass: a lane's seconds on its shards, as against its tiles."""
        self._graphs = {sweeps: build(assignment, hosts, teams, sweeps) for sweeps in (False, True)}
        self._version, self._kept, self._since = 0, set[int](), 0
        self._mark, self._spent = time.perf_counter(), Report()
        self._written: dict[int, tuple[str, ...]] = {}

    @abstractmethod
    def _execute(self, nodes: list[Node], request: RoundRequest) -> list[Report]:
        """The results of the "combine" nodes."""

    @abstractmethod
    def _on_lanes(self, method: Any, *args: Any) -> list[Any]:
        """method(session, lane, *args) for every lane."""

    @abstractmethod
    def close(self) -> None: ...

    def outdated(self) -> bool:
        """Whether workers have come that this runner does not use."""
        return False

    def run(self, work: Round, place: Place) -> tuple[Place, Any]:
        self._version += 1
        request = RoundRequest(work, place, self._version, self._kept, self._since)
        report = functools.reduce(operator.add, self._execute(self._graphs[work.sweeps], request))
        self._spent += Report({}, report.seconds)
        self._written[self._version] = work.writes
        if work.sweeps:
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
        self._kept, self._since = {version for _, version in _slots(places)}, self._version + 1
        self._written.clear()

    def forget(self, slot: str, place: Place) -> None:
        stale = {n for n, names in self._written.items() if names == (slot,) and n < place[slot]}
        self._kept = (self._kept | set(range(self._since, self._version + 1))) - stale
        self._since = self._version + 1

    def save(self, places: list[Place], folder: str) -> Index:
        parts = self._on_lanes(Session.save, _slots(places), folder)
        return {key: entry for part in parts for key, entry in part.items()}

    def restore(self, places: list[Place], folder: str, index: Index) -> None:
        self._version = max((version for _, version in _slots(places)), default=0)
        self._on_lanes(Session.restore, _slots(places), folder, index)


def _slots(places: Iterable[Place]) -> list[tuple[str, int]]:
    return sorted({item for place in places for item in place.items()})
