"""The right to write a result, held by one job at a time.

`flock` holds only within one node on GPFS and on much of Lustre, and object storage has none. What
they all offer is to create a file only if it does not exist. So a job takes the lease by creating
`lease-N`, one above the highest, and has lost it as soon as there is a higher one.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from dataclasses import dataclass
from typing import Any

import psutil

from ..errors import InputError, LeaseLost, StorageFailure, StoreError
from . import files
from .failures import known_to_exist

TERM_SECONDS = 60.0
RENEWALS_IN_A_TERM = 6

_held_here: set[str] = set()


@dataclass(frozen=True)
class Claim:
    """What any process of a job needs in order to see that the job still has its lease."""

    result: str
    name: str
    token: str

    def confirm(self) -> None:
        with known_to_exist():
            name, holder = _latest(f"{self.result}/run")
        if name is None:
            raise StorageFailure(f"{self.result} cannot be written: it is missing.")
        if name != self.name or holder.get("token") != self.token:
            raise LeaseLost(
                f"Another job has taken over {self.result}, because this one had been silent for "
                "too long. This one writes nothing more."
            )


class Lease:
    """Taken on construction, and renewed by a thread until it is released."""

    def __init__(self, result: str) -> None:
        self._folder, self._term = f"{result}/run", _term()
        self._content = {"token": uuid.uuid4().hex, "term": self._term, "process": _process()}
        _held_here.add(token := str(self._content["token"]))
        self.claim = Claim(result, self._take(result), token)
        self._confirmed_at, self._released = time.time(), threading.Event()
        self._renewer = threading.Thread(target=self._renew, name="pbigamp-lease", daemon=True)
        self._renewer.start()

    def _take(self, result: str) -> str:
        refusal = StoreError(f"Another job is writing {result} right now. Wait for it, or end it.")
        name, holder = _latest(self._folder)
        if name is not None and not self._has_lapsed(name, holder):
            raise refusal
        own = f"lease-{int(name.partition('-')[2]) + 1 if name else 0:08}"
        if not files.create(f"{self._folder}/{own}", self._stamped()):
            raise refusal
        if _latest(self._folder)[0] != own:  # this job slept, and others came and went
            raise refusal
        if name is not None:
            files.remove(f"{self._folder}/{name}")
        return own

    def _has_lapsed(self, name: str, holder: dict[str, Any]) -> bool:
        """Another node's clock may differ, so its lease is watched for a term instead."""
        if holder.get("released"):
            return True
        term, process = holder.get("term", self._term), holder.get("process", {})
        if process.get("machine") == _process()["machine"]:
            ended = process["pid"] == os.getpid() and holder["token"] not in _held_here
            return ended or not _is_alive(process) or time.time() > holder["renewed"] + term
        deadline = time.monotonic() + term
        while time.monotonic() < deadline:
            time.sleep(min(term / RENEWALS_IN_A_TERM, 1.0))
            if (now := _latest(self._folder)) != (name, holder):
                return now[0] == name and bool(now[1].get("released"))
        return True

    def _stamped(self, **more: Any) -> bytes:
        return json.dumps(self._content | {"renewed": time.time()} | more).encode()

    def _write(self, **more: Any) -> None:
        with files.writing(f"{self._folder}/{self.claim.name}", durable=False) as file:
            file.write(self._stamped(**more))
            self.confirm()

    def _renew(self) -> None:
        while not self._released.wait(self._term / RENEWALS_IN_A_TERM):
            with contextlib.suppress(StoreError, LeaseLost):  # the job's next write finds out
                self.confirm()
                self._write()

    def confirm(self) -> None:
        began = time.time()
        self.claim.confirm()
        self._confirmed_at = began

    def require(self) -> None:
        """As `confirm`, but free while the lease cannot have lapsed."""
        if not 0 <= time.time() - self._confirmed_at < self._term / 2:
            self.confirm()

    def release(self) -> None:
        """The file stays, so that numbers only ever rise."""
        self._released.set()
        self._renewer.join(self._term)
        _held_here.discard(self.claim.token)
        with contextlib.suppress(StoreError, LeaseLost):
            self.confirm()
            self._write(released=True)


def _term() -> float:
    text = os.environ.get("PBIGAMP_LEASE_SECONDS") or str(TERM_SECONDS)
    with contextlib.suppress(ValueError):
        if 0 < float(text) <= 86400:
            return float(text)
    raise InputError(f"PBIGAMP_LEASE_SECONDS must be above 0 and at most a day, not {text!r}.")


def _latest(folder: str) -> tuple[str | None, dict[str, Any]]:
    """The highest lease's name, and its content unless that is still being written."""
    names = [x for x in files.names(folder) if x.startswith("lease-") and x[6:].isdigit()]
    if not names:
        return None, {}
    with files.reading(f"{folder}/{max(names)}") as file, contextlib.suppress(ValueError):
        return max(names), json.loads(file.read())
    return max(names), {}


def _process() -> dict[str, Any]:
    """A process's number means something only on one machine, and in one container."""
    machine = [socket.gethostname()]
    with contextlib.suppress(OSError), open("/proc/sys/kernel/random/boot_id") as file:
        machine += [file.read().strip(), os.readlink("/proc/self/ns/pid")]
    return {"machine": machine, "pid": os.getpid()}


def _is_alive(process: dict[str, Any]) -> bool:
    try:
        return bool(psutil.Process(process["pid"]).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return bool(psutil.pid_exists(process["pid"]))
