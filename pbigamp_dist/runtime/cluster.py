"""Starting worker processes on this machine, and reaching a scheduler elsewhere."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import distributed
import psutil

from ..errors import ClusterError, InputError
from ..store.failures import blamed
from .allocation import cores, memory
from .roster import Roster
from .settings import LOOPBACK, NO_DASHBOARD, SETTINGS

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
STARTING_SECONDS, CLOSING_SECONDS = 300, 10


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Dask's start and end leave tracebacks, and stray processes, if a signal cuts them short."""
    caught: list[int] = []
    ours = threading.current_thread() is threading.main_thread()
    before = {x: signal.signal(x, lambda x, _: caught.append(x)) for x in STOP_SIGNALS if ours}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


@contextlib.contextmanager
def local_workers(
    count: int, threads: int | None, memory_limit: int | None, scratch: str | None
) -> Iterator[Any]:
    """A client of worker processes that listen on loopback only."""
    with dask.config.set(SETTINGS), contextlib.ExitStack() as stack:
        with _signals_deferred(), _starting(scratch):
            cluster = distributed.LocalCluster(
                n_workers=0,
                threads_per_worker=threads or max(cores() // count, 1),
                memory_limit=memory_limit or memory() // count,
                host=LOOPBACK,
                dashboard_address=NO_DASHBOARD,
                scheduler_kwargs={"dashboard": False},
                local_directory=scratch,
                silence_logs=logging.CRITICAL,
            )
            stack.callback(_end, cluster)
            client = stack.enter_context(_Client(cluster, set_as_default=False))
            cluster.scale(count)
            cluster.sync(cluster._correct_state, callback_timeout=STARTING_SECONDS)
        yield client


@contextlib.contextmanager
def _starting(scratch: str | None) -> Iterator[None]:
    try:
        if scratch:
            with blamed(scratch, "used as scratch space"):
                os.makedirs(scratch, exist_ok=True)
        yield
    except (OSError, RuntimeError) as error:
        cause = error.__cause__ or error
        raise ClusterError(f"The workers did not start: {cause}. Run the command again.") from None


def _end(cluster: Any) -> None:
    """A frozen worker would never leave by itself."""
    with _signals_deferred():
        workers = [x.pid for x in cluster.workers.values() if x.pid]
        for pid in workers:
            with contextlib.suppress(psutil.Error):
                if (process := psutil.Process(pid)).status() == psutil.STATUS_STOPPED:
                    process.kill()
        with contextlib.suppress(Exception):
            cluster.close(timeout=CLOSING_SECONDS)


def security(folder: str | None) -> Any:
    """TLS with the job's one key, which `batch/keys.sh` makes."""
    if folder is None:
        return None
    certificate, key = (str(Path(folder, name)) for name in ("job.pem", "job.key"))
    for path in (certificate, key):
        if not os.access(path, os.R_OK):
            raise InputError(
                f"{path} cannot be read. --tls takes a folder with job.pem and job.key."
            )
    files = {
        f"tls_{role}_{kind}": path
        for role in ("client", "scheduler", "worker")
        for kind, path in (("cert", certificate), ("key", key))
    }
    return distributed.Security(require_encryption=True, tls_ca_file=certificate, **files)


class _Client(distributed.Client):
    """Leaving its `with` takes a bounded time, whatever has become of the scheduler."""

    def __exit__(self, *_: Any) -> None:
        with _signals_deferred(), contextlib.suppress(Exception):
            self.close(timeout=CLOSING_SECONDS)

    def __del__(self) -> None:
        """One that never connected has nothing to close, and Dask's attempt would time out."""

    async def _reconnect(self) -> None:
        """A scheduler that comes back knows nothing of the job, so waiting for it is in vain."""
        self._timeout = 0
        await super()._reconnect()


def connect(
    address: str | None, scheduler_file: str | None, tls: str | None, patience: float
) -> Any:
    deadline = time.monotonic() + patience
    while scheduler_file is not None and not _is_written(scheduler_file):
        if time.monotonic() > deadline:
            raise ClusterError(
                f"{scheduler_file} did not appear within {patience:g} seconds. "
                "Did the scheduler start?"
            )
        time.sleep(0.1)
    # What the client has to say of a lost scheduler, the solve says in one line.
    for name in ("client", "batched", "core", "comm", "utils"):
        logging.getLogger(f"distributed.{name}").setLevel(logging.CRITICAL)
    key = security(tls)
    try:
        return _Client(
            address,
            scheduler_file=scheduler_file,
            security=key,
            timeout=max(patience, 1),
            set_as_default=False,
        )
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        kind = ClusterError if isinstance(error, OSError) else InputError
        raise kind(
            f"The scheduler at {address or scheduler_file} cannot be reached: {error}. "
            "Check the address, and pass --tls if it needs the job's key."
        ) from None


def _is_written(scheduler_file: str) -> bool:
    with contextlib.suppress(OSError):
        return os.path.getsize(scheduler_file) > 0
    return False


def await_workers(client: Any, count: int, patience: float) -> None:
    """Go on once so many have come, or with fewer after the wait."""
    Roster(client, patience).await_workers(count)
