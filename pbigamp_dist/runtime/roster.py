"""Who is in the cluster, who has fallen silent, and the one way to wait for any of them.

A worker's heartbeats come from its event loop, which goes on while its lanes compute. So one that
is busy with a long pass is heard, and one that is frozen or cut off is not. Time is counted in
ticks, so that a job that is suspended as a whole finds nobody silent when it wakes.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import Any

from distributed.scheduler import heartbeat_interval

from ..errors import ClusterError, WorkersLost

TICK = 0.25
# However short the wait that the user allows, so many heartbeats may be missed.
LEAST_MISSED = 8
GONE = "The scheduler has gone. Start the cluster anew."


@dataclass(frozen=True)
class Worker:
    address: str
    host: str
    threads: int
    memory_limit: int | None


class Roster:
    def __init__(self, client: Any, patience: float) -> None:
        self.client, self._patience = client, patience
        self.leaving: set[str] = set()
        """Workers that have been told to end."""
        self._silent: dict[str, tuple[float, float]] = {}  # the last heartbeat, and seconds since
        self._present: list[Worker] = []
        self._looked = -float("inf")

    @property
    def _interval(self) -> float:
        """Between looks, each of which costs the scheduler some work for every worker."""
        return min(max(len(self._silent) / 8, 1.0), 5.0)

    @property
    def _allowed(self) -> float:
        return float(max(self._patience, LEAST_MISSED * heartbeat_interval(len(self._silent))))

    def workers(self, fresh: bool = True) -> list[Worker]:
        """Those that are fit for new work."""
        if fresh or time.monotonic() - self._looked > 2 * self._interval:
            self._sync(self._look)
        return [x for x in self._present if x.address not in self.leaving]

    def hears(self, address: str) -> bool:
        return any(x.address == address for x in self._present)

    def await_workers(self, count: int, check: Callable[[], None] = lambda: None) -> list[Worker]:
        """So many, or those that there are once the wait is over."""
        deadline = time.monotonic() + self._patience
        while len(found := self.workers()) < count and time.monotonic() < deadline:
            check()
            time.sleep(TICK)
        return found

    def wait(self, start: Callable[[], Awaitable[Any]], needed: Iterable[str]) -> Any:
        """The outcome of a call of the client, unless a worker that it needs is lost first."""
        return self._sync(self._watch, start, set(needed))

    def briefly(self, start: Callable[[], Awaitable[Any]], seconds: float) -> None:
        """For what is only a courtesy."""

        async def run() -> None:
            await asyncio.wait([_detached(start())], timeout=seconds)

        self._sync(run)

    def _sync(self, function: Any, *args: Any) -> Any:
        if self.client.status != "running":
            raise ClusterError(GONE)
        return self.client.sync(function, *args)

    async def _watch(self, start: Callable[[], Awaitable[Any]], needed: set[str]) -> Any:
        call = _detached(start())
        while not (await asyncio.wait([call], timeout=self._interval))[0]:
            await self._look()
            self._require(needed)
        return call.result()

    def _require(self, needed: Iterable[str]) -> None:
        if lost := sorted(set(needed) - {x.address for x in self._present}):
            silence = f" has been silent for {self._allowed:g} seconds"
            raise WorkersLost(", ".join(x + silence * (x in self._silent) for x in lost))

    async def _look(self) -> None:
        found = (await self._identity())["workers"]
        passed = min(time.monotonic() - self._looked, 2 * self._interval)
        self._looked, before, self._silent = time.monotonic(), self._silent, {}
        for address, x in found.items():
            seen, seconds = before.get(address, (None, 0.0))
            self._silent[address] = (
                x["last_seen"],
                seconds + passed if seen == x["last_seen"] else 0,
            )
        self._present = [
            Worker(address, x["host"], x["nthreads"], x["memory_limit"] or None)
            for address, x in sorted(found.items())
            if x.get("status", "running") in ("running", "paused")
            and self._silent[address][1] < self._allowed
        ]

    async def _identity(self) -> dict[str, Any]:
        if self.client.status != "running":
            raise ClusterError(GONE)
        call, waited = _detached(self.client.scheduler.identity(n_workers=-1)), 0.0
        while not (await asyncio.wait([call], timeout=TICK))[0]:
            if self.client.status != "running":
                raise ClusterError(GONE)
            if (waited := waited + TICK) > self._allowed:
                raise ClusterError(
                    f"The scheduler has been silent for {self._allowed:g} seconds. "
                    "Start the cluster anew."
                )
        if call.cancelled() or call.exception():
            raise ClusterError(GONE)
        return call.result()


def _detached(call: Awaitable[Any]) -> asyncio.Future[Any]:
    """It may be left to end by itself. Cancelled, Dask's calls would leave tracebacks."""
    future = asyncio.ensure_future(call)
    future.add_done_callback(lambda x: x.cancelled() or x.exception())
    return future
