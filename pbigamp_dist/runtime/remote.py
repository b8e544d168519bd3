"""Rounds on the workers of a `distributed` cluster.

State lives in each worker's Session, not in futures: a chain of futures would make the scheduler
remember, and after a loss replay, the whole run. So tasks are pinned, and the driver watches
for lost workers itself.
"""

import contextlib
import functools
import itertools
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import distributed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from ..arrays import add
from ..errors import WorkersLost
from ..rounds import Place
from . import tasks
from .balance import Speedometer
from .graph import GraphRunner, routes, slots_in
from .holdings import StateLost
from .roster import Roster, Worker
from .session import WorkerConfig
from .shift import Report, RoundRequest
from .tasks import Parcel

CLOSING_SECONDS = 3.0


@contextlib.contextmanager
def _watched(roster: Roster) -> Iterator[None]:
    """Around the client's own calls. Whatever they raise, somebody has gone."""
    try:
        yield
    except (CancelledError, OSError, KeyError, distributed.KilledWorker) as error:
        roster.workers()
        raise WorkersLost(str(error).partition("\n")[0] or type(error).__name__) from None
    except Exception:
        roster.workers()
        raise


def _opened(parcels: list[Parcel]) -> list[Any]:
    try:
        return [parcel.opened() for parcel in parcels]
    except StateLost as error:
        raise WorkersLost(str(error)) from None


class RemoteRunner(GraphRunner):
    def __init__(
        self,
        roster: Roster,
        workers: list[Worker],
        configs: list[WorkerConfig],
        speedometer: Speedometer,
        before: "RemoteRunner | None" = None,
    ) -> None:
        """`before` is a runner whose slots this one is going to take over."""
        super().__init__(configs[0].assignment)
        self._roster, self._client, self.speedometer = roster, roster.client, speedometer
        self.addresses = [worker.address for worker in workers]
        self.used = {config.host: self.addresses[config.host] for config in configs}
        self._busy: dict[str, float] = {}
        self._needed = {*self.used.values(), *(before.used.values() if before else ())}
        self._job, self._numbers = f"pbigamp-{uuid.uuid4().hex}", itertools.count(1)
        ways, earlier = routes(self.assignment), before and before._job
        try:
            calls = {}
            for config in configs:
                content = config, ways[config.host], self.addresses, earlier
                calls[config.host] = (tasks.open_session,), self._scatter(content, config.host)
            # These stay, and keep the job's one group of tasks alive. The scheduler would
            # otherwise make a new group for every round, and never forget any.
            self._anchors = self._submit(calls)
            self._gather(list(self._anchors.values()))
        except BaseException:
            self.close()
            raise

    def _wait(self, call: Any, *args: Any, **options: Any) -> Any:
        start = functools.partial(call, *args, asynchronous=True, **options)
        with _watched(self._roster):
            return self._roster.wait(start, self._needed)

    def _scatter(self, content: Any, host: int) -> Any:
        key, where = (self._job, next(self._numbers)), [self.addresses[host]]
        return self._wait(self._client.scatter, {key: Parcel(content)}, workers=where)[key]

    def _gather(self, futures: list[Any]) -> list[Any]:
        return _opened(self._wait(self._client.gather, futures))

    def _submit(self, calls: dict[int, tuple[tuple[Any, ...], Any]]) -> dict[int, Any]:
        """One graph, with a task on each host: a function, its arguments, and a future or None.

        The tasks wait for one another, so every worker must begin graphs in the same order.
        """
        graph, places = {}, {}
        for host, ((function, *arguments), future) in calls.items():
            key = self._job, next(self._numbers)
            graph[key] = functools.partial(tasks.guarded, function, self._job, *arguments), future
            places[key] = [self.addresses[host]]
        layer = MaterializedLayer(graph, annotations={"workers": places.get})
        with _watched(self._roster):
            futures = self._client.get(
                HighLevelGraph({self._job: layer}, {self._job: set()}),
                list(graph),
                sync=False,
                fifo_timeout=0,
            )
        return dict(zip(calls, futures))

    def _execute(self, request: RoundRequest) -> Report:
        root, call = min(self.used), (tasks.run_round, next(self._numbers))
        parcel = self._scatter(request, root)
        futures = self._submit({x: (call, parcel if x == root else None) for x in self.used})
        report: Report = self._gather([futures[root]])[0]
        for totals in self._gather([futures[x] for x in report.apart]) if report.apart else ():
            report.totals = add(report.totals, totals)
        self._roster.leaving |= {self.addresses[host] for host in report.leaving}
        if request.work.sweeps:
            busy = {self.addresses[host]: x for host, x in report.busy.items()}
            self._busy = add(self._busy if request.work.half == 1 else {}, busy)
            if request.work.half != 0:
                self.speedometer.note(self._busy)
        return report

    def _on_sessions(self, method: Any, *args: Any) -> list[Any]:
        parcel = self._scatter(args, min(self.used))
        futures = self._submit(dict.fromkeys(self.used, ((tasks.call_session, method), parcel)))
        return self._gather(list(futures.values()))

    def take_over(self, before: "RemoteRunner", places: list[Place]) -> None:
        """Move the slots straight from the workers that hold them."""
        old, tiles, shards = before.assignment, dict[int, str](), dict[int, str]()
        for lane, host in enumerate(old.hosts):
            tiles |= dict.fromkeys(old.owned(lane), before.addresses[host])
            shards |= dict.fromkeys(old.shards[lane], before.addresses[host])
        self._version = before._version
        handover = tasks.Handover(before._job, self._job, tiles, shards)
        self._on_sessions(handover.fill, slots_in(places))
        self._needed = set(self.used.values())

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone, and its sessions with it
            self._roster.briefly(self._close_sessions, CLOSING_SECONDS)
        self._anchors = {}

    async def _close_sessions(self) -> None:
        if alive := [x for x in self.used.values() if self._roster.hears(x)]:
            await self._client.run(tasks.close_session, self._job, workers=alive, on_error="ignore")


def _apart(function: Any, parcel: Parcel) -> Parcel:
    return tasks.guarded(function, *parcel.content)


def run_apart(roster: Roster, function: Any, arguments: list[tuple[Any, ...]]) -> list[Any]:
    """function(*each) as independent tasks, wherever there is room."""
    client, where = roster.client, [worker.address for worker in roster.workers()]
    with _watched(roster):
        scatter = functools.partial(client.scatter, workers=where, hash=False, asynchronous=True)
        parcels = roster.wait(lambda: scatter([Parcel(x) for x in arguments]), where)
        futures = [client.submit(_apart, function, x, workers=where, pure=False) for x in parcels]
        found = roster.wait(lambda: client.gather(futures, asynchronous=True), where)
    return _opened(found)
