"""What runs on a Dask worker: the tasks, and the handlers by which workers reach one another.

Errors are returned, and not raised, so that an outage leaves no traceback in a worker's log.
"""

import asyncio
import concurrent.futures
import contextlib
import ctypes
import dataclasses
import functools
import math
import threading
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import distributed
from distributed.protocol import pickle, to_serialize

from ..errors import ClusterError, InputError
from ..rounds import MEMORY
from .graph import Routes, take_part
from .holdings import Key, StateLost
from .local import thread_pools
from .messages import Mailbox, Peers
from .session import Session, WorkerConfig

POLL_SECONDS = 0.5


@dataclass(frozen=True)
class Parcel:
    """Keeps Dask from looking inside."""

    content: Any

    def opened(self) -> Any:
        if isinstance(self.content, BaseException):
            raise self.content
        return self.content


@dataclass
class Member:
    """A worker's part in one job."""

    session: Session
    routes: Routes
    addresses: list[str]
    worker: Any
    mailbox: Mailbox = field(default_factory=Mailbox)
    turn: threading.Lock = field(default_factory=threading.Lock)
    """A round that was given up may still be running when the next one comes."""


def _members(worker: Any) -> dict[str, Member]:
    if not hasattr(worker, "pbigamp_sessions"):
        worker.pbigamp_sessions = {}
        worker.handlers["pbigamp_message"] = types.MethodType(_serve_message, worker)
        worker.handlers["pbigamp_slot"] = types.MethodType(_serve_slot, worker)
    return worker.pbigamp_sessions


def _member(worker: Any, job: str) -> Member:
    if job not in _members(worker):
        raise StateLost("a worker has restarted")
    return _members(worker)[job]


def guarded(action: Callable[..., Any], *args: Any) -> Parcel:
    try:
        return Parcel(action(*args))
    except Exception as error:
        if not isinstance(error, InputError | ClusterError | StateLost):
            error.add_note(f"On a worker:\n{traceback.format_exc()}")
        try:
            return Parcel(pickle.loads(pickle.dumps(error.with_traceback(None))))
        except Exception:
            return Parcel(RuntimeError("".join(traceback.format_exception(error))))


def open_session(job: str, parcel: Parcel) -> None:
    worker = distributed.get_worker()
    config: WorkerConfig
    config, routes, addresses, before = parcel.content
    if old := _members(worker).get(before):
        old.session.drop_shards()
    thread_pools().limit(limits=1)
    _reuse_memory()
    session = Session(dataclasses.replace(config, scratch=config.scratch or worker.local_directory))
    _members(worker)[job] = Member(session, routes, addresses, worker)
    worker.loop.add_callback(_close_with, worker, job, worker.get_current_task())


async def _close_with(worker: Any, job: str, anchor: Any) -> None:
    """The driver holds the task that opened a session. Dask drops it if the driver dies."""
    while job in _members(worker) and anchor in worker.state.tasks:
        await asyncio.sleep(POLL_SECONDS)
    close_session(job, worker)


def close_session(job: str, dask_worker: Any) -> None:
    if member := _members(dask_worker).pop(job, None):
        member.mailbox.begin(math.inf)
        member.session.close()


def _reuse_memory() -> None:
    """Dask makes glibc return every large array to the system, so each pass would fault all its
    temporaries in anew. These are the thresholds that glibc would reach by itself."""
    trim_threshold, mmap_threshold = -1, -3
    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL(None)
        library.mallopt(mmap_threshold, 32 << 20)
        library.mallopt(trim_threshold, 64 << 20)


def run_round(job: str, number: int, parcel: Parcel | None) -> Any:
    member = _member(distributed.get_worker(), job)
    member.mailbox.begin(number)
    peers = _Neighbours(member, job, number)
    with member.turn:
        outcome = guarded(
            take_part, member.session, member.routes, peers, parcel and parcel.content
        )
    if isinstance(outcome.content, BaseException):
        member.mailbox.fail(number, outcome.content)
    return outcome.content


def call_session(job: str, method: Any, parcel: Parcel) -> Any:
    member = _member(distributed.get_worker(), job)
    with member.turn:
        return method(member.session, *parcel.content)


async def _serve_message(worker: Any, job: str, number: int, topic: str) -> Any:
    if (member := _members(worker).get(job)) is None:
        return to_serialize(Parcel(StateLost("a worker has restarted")))
    message = await asyncio.shield(asyncio.wrap_future(member.mailbox.awaited(number, topic)))
    member.mailbox.forget(number, topic)
    return to_serialize(Parcel(message))


async def _serve_slot(worker: Any, job: str, key: Key) -> Any:
    found = await asyncio.to_thread(guarded, lambda: _member(worker, job).session.held(key))
    return to_serialize(found)


def _ask(worker: Any, address: str, check: Callable[[], None], op: str, **arguments: Any) -> Any:
    """It waits as long as the driver does, which alone knows whether the other is lost or busy."""

    async def ask() -> Parcel:
        return await getattr(worker.rpc(address), op)(**arguments)

    answer = asyncio.run_coroutine_threadsafe(ask(), worker.loop.asyncio_loop)
    try:
        while not concurrent.futures.wait([answer], POLL_SECONDS).done:
            check()
        parcel = answer.result()
    except (OSError, RuntimeError, concurrent.futures.CancelledError):
        raise StateLost(f"{address} does not answer") from None
    finally:
        answer.cancel()
    return parcel.opened()


def _require(worker: Any, job: str) -> None:
    if job not in _members(worker) or worker.status.name in ("closing", "closed", "failed"):
        raise StateLost("the round was given up")


class _Neighbours(Peers):
    def __init__(self, member: Member, job: str, number: int) -> None:
        self._member, self._job, self._number = member, job, number

    def give(self, host: int, topic: Any, message: Any) -> None:
        self._member.mailbox.post(self._number, f"{topic} for {host}", message)

    def take(self, host: int, topic: Any) -> Any:
        member = self._member
        return _ask(
            member.worker,
            member.addresses[host],
            self.check,
            "pbigamp_message",
            job=self._job,
            number=self._number,
            topic=f"{topic} for {member.session.config.host}",
        )

    def check(self) -> None:
        _require(self._member.worker, self._job)


@dataclass(frozen=True)
class Handover:
    """Fetches slots from the sessions of an earlier deal, for those of the job that follows it."""

    before: str
    job: str
    tiles: dict[int, str]
    shards: dict[int, str]
    """The addresses that hold them."""

    def fill(self, session: Session, slots: list[tuple[str, int]]) -> None:
        session.restore(slots, functools.partial(self._fetch, distributed.get_worker()))

    def _fetch(self, worker: Any, key: Key) -> Any:
        address = (self.shards if key[0] == MEMORY else self.tiles)[key[2]]
        if address == worker.address:
            return _member(worker, self.before).session.held(key)
        check = functools.partial(_require, worker, self.job)
        return _ask(worker, address, check, "pbigamp_slot", job=self.before, key=key)
