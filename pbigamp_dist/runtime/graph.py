"""The graph of a round, and what all ways of running it have in common.

    send (per crossing) -> sweep (per lane) -> pick -> finish (per crossing) -> combine (per
    process)

A lane sweeps many shards into one set of sums. Tiles that only it touches never leave its task.
"""

import functools
import operator
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..arrays import Totals
from ..inference.rounds import Place, Round
from ..store.job import Index
from .lanes import Deal
from .session import Order, Report, Session


class Node(NamedTuple):
    """function(session, order, number, *results of the inputs), in the lane's process."""

    key: tuple[Any, ...]
    lane: int
    function: Any
    number: int
    inputs: tuple[tuple[Any, ...], ...] = ()


def pick(session: Session, order: Order, crossing: int, swept: Any) -> dict[int, Totals]:
    return {tile: swept[1][tile] for tile in session.deal.crossings[crossing].tiles}


def combine(session: Session, order: Order, number: int, *results: Any) -> Report:
    """In a fixed order, so that the same run gives the same bits."""
    return functools.reduce(operator.add, (x if isinstance(x, Report) else x[0] for x in results))


def build(deal: Deal, hosts: list[int], sweeps: bool) -> list[Node]:
    """Nodes with their inputs before them. `hosts` has the process of each lane."""
    crossings = list(enumerate(deal.crossings))
    nodes = [Node(("send", n), x.owner, Session.send, n) for n, x in crossings if sweeps]
    for lane in range(len(hosts)):
        wanted = tuple(("send", n) for n, x in crossings if sweeps and lane in x.lanes)
        nodes.append(Node(("sweep", lane), lane, Session.sweep, lane, wanted))
    for n, crossing in crossings:
        picks = [
            Node(("pick", n, lane), lane, pick, n, (("sweep", lane),))
            for lane in crossing.lanes
            if sweeps
        ]
        nodes += [
            *picks,
            Node(("finish", n), crossing.owner, Session.finish, n, tuple(x.key for x in picks)),
        ]
    reporting = [node for node in nodes if node.key[0] in ("sweep", "finish")]
    for host in sorted(set(hosts)):
        keys = tuple(node.key for node in reporting if hosts[node.lane] == host)
        nodes.append(Node(("combine", host), hosts.index(host), combine, host, keys))
    return nodes


class GraphRunner(ABC):
    def __init__(self, deal: Deal, hosts: list[int]) -> None:
        self.deal, self.hosts = deal, hosts
        self.seconds: dict[str, float] = {}
        self.sweeping = 0.0
        """Of the last pass: a lane's seconds on its shards, as against its tiles."""
        self._graphs = {sweeps: build(deal, hosts, sweeps) for sweeps in (False, True)}
        self._version, self._kept, self._since = 0, set[int](), 0
        self._mark, self._spent = time.perf_counter(), Report()

    @abstractmethod
    def _execute(self, nodes: list[Node], order: Order) -> list[Report]:
        """The results of the "combine" nodes."""

    @abstractmethod
    def _on_lanes(self, method: Any, *args: Any) -> list[Any]:
        """method(session, lane, *args) for every lane."""

    @abstractmethod
    def close(self) -> None: ...

    def outdated(self) -> bool:
        """Whether workers have come that this runner does not use."""
        return False

    def run(self, work: Round, place: Place) -> tuple[Place, Totals]:
        self._version += 1
        order = Order(work, place, self._version, self._kept, self._since)
        report = functools.reduce(operator.add, self._execute(self._graphs[work.sweeps], order))
        self._spent += Report({}, report.seconds)
        if work.sweeps:
            self._account()
        return place | dict.fromkeys(work.writes, self._version), report.totals

    def _account(self) -> None:
        """Split the time since the last pass as the average lane spent it."""
        now, mean = (
            time.perf_counter(),
            {k: x / len(self.hosts) for k, x in self._spent.seconds.items()},
        )
        self.seconds = {
            "seconds": now - self._mark,
            "reading": mean["reading"],
            "computing": mean["busy"] - mean["reading"],
            "waiting": max(now - self._mark - mean["busy"], 0.0),
        }
        self._mark, self._spent, self.sweeping = now, Report(), mean["sweeping"]

    def keep(self, places: Iterable[Place]) -> None:
        self._kept, self._since = {version for _, version in _slots(places)}, self._version + 1

    def save(self, places: list[Place], folder: str) -> Index:
        parts = self._on_lanes(Session.save, _slots(places), folder)
        return {key: entry for part in parts for key, entry in part.items()}

    def restore(self, places: list[Place], folder: str, index: Index) -> None:
        self._version = max((version for _, version in _slots(places)), default=0)
        self._on_lanes(Session.restore, _slots(places), folder, index)


def _slots(places: Iterable[Place]) -> list[tuple[str, int]]:
    return sorted({item for place in places for item in place.items()})
