"""What the tasks of one round tell one another, and how a team adds up across its members.

A sender only posts a message in its own mailbox, and the reader fetches it when it has room. A task
that fails fills its mailbox with the error. So each wait ends, and the error reaches the driver.
"""

import functools
import threading
import time
from concurrent.futures import Future
from typing import Any

from ..arrays import add
from ..errors import ClusterError
from .device import Host
from .holdings import StateLost
from .lanes import Assignment


class Mailbox:
    """Each message is read once. It is kept under the number of its round, and a topic."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._slots: dict[tuple[int, Any], Future[Any]] = {}
        self._number, self._failure = 0.0, None

    def begin(self, number: float) -> None:
        with self._lock:
            self._number, self._failure = max(number, self._number), None
            for key in [key for key in self._slots if key[0] < number]:
                if not (slot := self._slots.pop(key)).done():
                    slot.set_result(ABANDONED)

    def post(self, number: int, topic: Any, message: Any) -> None:
        with self._lock:
            if number == self._number:
                self._slots.setdefault((number, topic), Future()).set_result(message)

    def fail(self, number: int, failure: Any) -> None:
        with self._lock:
            if number == self._number:
                self._failure = failure
                for key, slot in self._slots.items():
                    if key[0] == number and not slot.done():
                        slot.set_result(failure)

    def awaited(self, number: int, topic: Any) -> Future[Any]:
        with self._lock:
            slot = self._slots.setdefault((number, topic), Future())
            if not slot.done() and number < self._number:
                slot.set_result(ABANDONED)
            elif not slot.done() and number == self._number and self._failure is not None:
                slot.set_result(self._failure)
            return slot

    def forget(self, number: int, topic: Any) -> None:
        with self._lock:
            self._slots.pop((number, topic), None)


ABANDONED = StateLost("the round was given up")


class Peers:
    """The other processes, in one round. A process that works alone has none to talk to."""

    def give(self, host: int, topic: Any, message: Any) -> None:
        raise NotImplementedError

    def take(self, host: int, topic: Any) -> Any:
        raise NotImplementedError

    def check(self) -> None:
        """Raise StateLost if the driver no longer waits for this round."""


class Team:
    """One lane's side of the sums over the lanes that share its shards."""

    def __init__(self, assignment: Assignment, lane: int, peers: Peers, device: Host) -> None:
        self._assignment, self._lane, self._peers, self._device = assignment, lane, peers, device
        self._shard = self._count = 0
        self.waited = 0.0

    def begin(self, shard: int) -> None:
        self._shard, self._count = shard, 0

    @property
    def _leader(self) -> int:
        return self._assignment.leader(self._lane, self._shard)

    @property
    def leads(self) -> bool:
        return self._leader == self._lane

    def total(self, value: Any) -> Any:
        """The leader adds up in a fixed order and hands the sum back, so all get the same bits."""
        began, value = time.perf_counter(), self._device.get(value)
        if self.leads:
            members = self._assignment.team(self._lane)
            parts = (value if lane == self._lane else self._take(lane) for lane in members)
            value = functools.reduce(add, parts)
            self._give(value)
            value = value.copy()  # it may be changed here before the others have fetched it
        else:
            self._give(value)
            value = self._take(self._leader)
        self._count += 1
        self.waited += time.perf_counter() - began
        return self._device.put(value)

    def end(self) -> None:
        """A member that asks for one more sum than this one did must not wait for ever."""
        self._give(ClusterError("The workers that share a shard took different steps on it."))

    def _give(self, message: Any) -> None:
        for lane in self._assignment.team(self._lane) if self.leads else [self._leader]:
            if lane != self._lane:
                self._peers.give(self._assignment.hosts[lane], self._topic, message)

    def _take(self, lane: int) -> Any:
        return self._peers.take(self._assignment.hosts[lane], self._topic)

    @property
    def _topic(self) -> str:
        return f"shard {self._shard} sum {self._count}"
