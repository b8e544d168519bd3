"""Rounds on the workers of a `distributed` cluster.

State lives in each worker's Session, not in futures: a chain of futures would make the scheduler
remember, and after a loss replay, the whole run. So tasks are pinned, and the driver watches
for lost workers itself.
"""

import asyncio
import contextlib
import ctypes
import dataclasses
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import distributed
from distributed.comm import CommClosedError

from ..errors import ClusterError, WorkersLost
from .graph import GraphRunner, Node
from .holdings import StateLost
from .local import thread_pools
from .session import Report, RoundRequest, Session, WorkerConfig

POLL_SECONDS = 0.5

_SESSIONS: dict[tuple[str, str], Session] = {}


@dataclass(frozen=True)
class Worker:
    address: str
    host: str
    threads: int
    memory_limit: int | None


def workers_of(client: Any, patience: float, check: Callable[[], None]) -> list[Worker]:
    """The cluster's workers, waiting for the first if there is none."""
    deadline = time.monotonic() + patience
    while not (found := _census(client)):
        check()
        if time.monotonic() > deadline:
            raise ClusterError(
                f"No worker has been connected for {patience:g} seconds. "
                "Check the workers' logs, and "
                "that they can reach the scheduler. If they are only queued, allow a longer wait."
            )
        time.sleep(POLL_SECONDS / 5)
    return found


def _census(client: Any) -> list[Worker]:
    try:
        found = client.sync(client.scheduler.identity, n_workers=-1)["workers"]
    except (OSError, AttributeError, RuntimeError):
        raise ClusterError(
            "The scheduler has gone. Start the cluster and run the same command again."
        ) from None
    return [
        Worker(address, x["host"], x["nthreads"], x["memory_limit"] or None)
        for address, x in sorted(found.items())
        if x.get("status", "running") in ("running", "paused")
    ]


@dataclass(frozen=True)
class _Parcel:
    """Keeps Dask from looking inside."""

    content: Any


def _open(job: str, parcel: _Parcel) -> None:
    worker = distributed.get_worker()
    for key in [key for key in _SESSIONS if key[1] == worker.address]:
        if not any(str(name).count(key[0]) for name in list(worker.state.tasks)):  # its driver died
            _SESSIONS.pop(key).close()
    thread_pools().limit(limits=1)
    _reuse_memory()
    config = parcel.content
    _SESSIONS[job, worker.address] = Session(
        dataclasses.replace(config, scratch=config.scratch or worker.local_directory)
    )


def _reuse_memory() -> None:
    """Dask makes glibc return every large array to the system, so each pass would fault all its
    temporaries in anew. These are the thresholds that glibc would reach by itself."""
    trim_threshold, mmap_threshold = -1, -3
    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL(None)
        library.mallopt(mmap_threshold, 32 << 20)
        library.mallopt(trim_threshold, 64 << 20)


def _close(job: str, dask_worker: Any) -> None:
    if session := _SESSIONS.pop((job, dask_worker.address), None):
        session.close()


def _session(job: str) -> Session:
    if (key := (job, distributed.get_worker().address)) not in _SESSIONS:
        raise StateLost("this worker has restarted")
    return _SESSIONS[key]


def _node(
    job: str, function: Any, parcel: _Parcel, numbers: list[int], *inputs: _Parcel
) -> _Parcel:
    return _Parcel(function(_session(job), parcel.content, numbers, *(x.content for x in inputs)))


def _on_lane(job: str, method: Any, parcel: _Parcel, lane: int) -> _Parcel:
    return _Parcel(method(_session(job), lane, *parcel.content))


class RemoteRunner(GraphRunner):
    def __init__(
        self, client: Any, workers: list[Worker], config: list[WorkerConfig], hosts: list[int]
    ) -> None:
        super().__init__(config[0].assignment, hosts, hosts)
        self._client, self._addresses = client, [worker.address for worker in workers]
        self._job, self._count, self._looked = f"pbigamp-{uuid.uuid4().hex}", 0, time.monotonic()
        self._used = [self._addresses[host] for host in sorted(set(hosts))]
        try:
            with self._watch():
                # These stay, and keep the job's one group of tasks alive. The scheduler would
                # otherwise make a new group for every round, and never forget any.
                self._anchors = [
                    self._submit(host, _open, self._scatter(config[host], host))
                    for host in sorted(set(hosts))
                ]
                self._gather(self._anchors)
        except BaseException:
            self.close()
            raise

    def _key(self) -> tuple[str, int]:
        self._count += 1
        return self._job, self._count

    def _scatter(self, content: Any, host: int) -> Any:
        key = self._key()
        return self._client.scatter(
            {key: _Parcel(content)}, workers=[self._addresses[host]], timeout=10
        )[key]

    def _submit(self, host: int, function: Any, *args: Any) -> Any:
        return self._client.submit(
            function, self._job, *args, key=self._key(), workers=[self._addresses[host]]
        )

    @contextlib.contextmanager
    def _watch(self) -> Iterator[None]:
        try:
            yield
        except (
            StateLost,
            CancelledError,
            CommClosedError,
            TimeoutError,
            distributed.KilledWorker,
        ) as error:
            raise WorkersLost(str(error)) from None
        except (OSError, KeyError):
            self._count_heads()
            raise

    def _count_heads(self) -> set[str]:
        present = {worker.address for worker in _census(self._client)}
        if gone := set(self._used) - present:
            raise WorkersLost(", ".join(sorted(gone)))
        return present

    def _gather(self, futures: list[Any]) -> list[Any]:
        try:
            return list(self._client.sync(self._fetch, futures))
        except BaseException:
            with contextlib.suppress(Exception):
                self._client.cancel(futures)
            raise

    async def _fetch(self, futures: list[Any]) -> list[Any]:
        """A task that is pinned to a dead worker would be awaited for ever, so keep watching."""
        fetching = asyncio.ensure_future(self._client.gather(futures, asynchronous=True))
        while not (await asyncio.wait([fetching], timeout=POLL_SECONDS))[0]:
            if gone := set(self._used) - set(await self._client.scheduler.ncores()):
                # It ends with the futures. Cancelled itself, it would leave tracebacks.
                fetching.add_done_callback(lambda x: x.cancelled() or x.exception())
                raise WorkersLost(", ".join(sorted(gone)))
        return list(fetching.result())

    def _execute(self, nodes: list[Node], request: RoundRequest) -> list[Report]:
        with self._watch():
            parcel, futures = self._scatter(request, self.hosts[0]), dict[Any, Any]()
            for node in nodes:
                inputs = (futures[key] for key in node.inputs)
                futures[node.key] = self._submit(
                    node.host, _node, node.function, parcel, node.numbers, *inputs
                )
            wanted = [future for key, future in futures.items() if key[0] == "combine"]
            futures.clear()  # so that workers drop each result once it is used
            return [x.content for x in self._gather(wanted)]

    def _on_lanes(self, method: Any, *args: Any) -> list[Any]:
        with self._watch():
            parcel = self._scatter(args, self.hosts[0])
            futures = [
                self._submit(host, _on_lane, method, parcel, lane)
                for lane, host in enumerate(self.hosts)
            ]
            return [x.content for x in self._gather(futures)]

    def outdated(self) -> bool:
        if time.monotonic() - self._looked < 4 * POLL_SECONDS:
            return False
        self._looked = time.monotonic()
        return bool(self._count_heads() - set(self._addresses))

    def close(self) -> None:
        self._anchors = []
        with contextlib.suppress(Exception):  # the cluster may be gone, and its sessions with it
            alive = [
                worker.address for worker in _census(self._client) if worker.address in self._used
            ]
            if alive:
                self._client.run(_close, self._job, workers=alive, on_error="ignore")


def _apart(function: Any, parcel: _Parcel) -> _Parcel:
    return _Parcel(function(*parcel.content))


def run_apart(client: Any, function: Any, arguments: list[tuple[Any, ...]]) -> list[Any]:
    """function(*each) as independent tasks, wherever there is room."""
    try:
        parcels = client.scatter([_Parcel(x) for x in arguments], hash=False, timeout=10)
        futures = [client.submit(_apart, function, parcel, pure=False) for parcel in parcels]
        return [x.content for x in client.gather(futures)]
    except (CancelledError, CommClosedError, TimeoutError, distributed.KilledWorker) as error:
        raise WorkersLost(str(error)) from None
