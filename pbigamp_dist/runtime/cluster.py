"""Starting worker processes on this machine, and reaching a scheduler elsewhere."""

import contextlib
import logging
import os
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import distributed

from ..errors import ClusterError
from .allocation import cores, memory
from .settings import SETTINGS

LOOPBACK = "127.0.0.1"
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


def dask_setup(worker: Any) -> None:
    """A preload. Workers leave signals to the driver, which needs them alive for its checkpoint."""
    with contextlib.suppress(ValueError):  # a worker that is a thread has no signals of its own
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)


@contextlib.contextmanager
def local_workers(
    count: int, threads: int | None, memory_limit: int | None, scratch: str | None
) -> Iterator[Any]:
    """A client of worker processes that listen on loopback only."""
    with dask.config.set(SETTINGS):
        cluster = distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=threads or max(cores() // count, 1),
            memory_limit=memory_limit or memory() // count,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
            preload=[__name__],
        )
        with cluster, distributed.Client(cluster, set_as_default=False) as client:
            yield client


def security(folder: str | None) -> Any:
    """TLS with the job's one key, which `cluster/keys.sh` makes."""
    if folder is None:
        return None
    certificate, key = (str(Path(folder, name)) for name in ("job.pem", "job.key"))
    for path in (certificate, key):
        if not os.access(path, os.R_OK):
            raise ClusterError(
                f"{path} cannot be read. --tls takes the folder that cluster/keys.sh filled."
            )
    files = {
        f"tls_{role}_{kind}": path
        for role in ("client", "scheduler", "worker")
        for kind, path in (("cert", certificate), ("key", key))
    }
    return distributed.Security(require_encryption=True, tls_ca_file=certificate, **files)


def connect(
    address: str | None, scheduler_file: str | None, tls: str | None, patience: float
) -> Any:
    deadline = time.monotonic() + patience
    while scheduler_file is not None and not os.path.exists(scheduler_file):
        if time.monotonic() > deadline:
            raise ClusterError(
                f"{scheduler_file} did not appear within {patience:g} seconds. "
                "Did the scheduler start?"
            )
        time.sleep(0.1)
    try:
        return distributed.Client(
            address,
            scheduler_file=scheduler_file,
            security=security(tls),
            timeout=patience,
            set_as_default=False,
        )
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise ClusterError(
            f"The scheduler at {address or scheduler_file} cannot be reached: {error}. "
            "Check the address, and pass --tls if it needs the job's key."
        ) from None


def await_workers(client: Any, count: int, patience: float) -> None:
    """Go on once so many have come, or with fewer after the wait."""
    with contextlib.suppress(TimeoutError):
        client.wait_for_workers(count, timeout=patience)
