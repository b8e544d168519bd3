"""One process of a job: python -m pbigamp_dist.batch.node scheduler|worker|mpi FOLDER [options].

FOLDER holds the job's key, and all nodes can read it. The options go to Dask's own command.
"""

import os
import signal
import sys
import tempfile

import dask

from ..runtime import allocation, settings
from ..runtime.settings import NO_DASHBOARD
from .network import usual_interface


def run(role: str, folder: str, options: list[str]) -> None:
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # that one is for the driver
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "warning")  # a nanny's worker inherits it
    dask.config.refresh()
    dask.config.set(settings.SETTINGS | settings.encrypted(folder))
    flags = [f"--scheduler-file={folder}/scheduler.json", "--protocol=tls", "--no-dashboard"]
    flags += [f"--dashboard-address={NO_DASHBOARD}"]
    interface = os.environ.get("PBIGAMP_INTERFACE")
    if not interface and role != "worker":  # a worker takes the one that leads to the scheduler
        interface = usual_interface()
    if interface:
        flags += [f"--interface={interface}"]
    if role == "scheduler":
        from distributed.cli.dask_scheduler import main as scheduler

        scheduler([*flags, "--port=0", *options])
        return
    limit = os.environ.get("PBIGAMP_MEMORY_LIMIT") or allocation.worker_memory()
    with tempfile.TemporaryDirectory(
        prefix="pbigamp-", dir=os.environ.get("PBIGAMP_SCRATCH") or None, ignore_cleanup_errors=True
    ) as scratch:
        flags += [
            f"--nthreads={os.environ.get('PBIGAMP_THREADS') or allocation.cores()}",
            f"--memory-limit={limit}",
            f"--local-directory={scratch}",
        ]
        if role == "worker":
            from distributed.cli.dask_worker import main as worker

            worker([*flags, settings.NANNY_FLAG, "--death-timeout=120", *options])
        else:
            from dask_mpi.cli import main as rank

            flags += ["--scheduler-port=0", "--worker-class=distributed.Worker"]
            flags += [f'--worker-options={{"dashboard_address": "{NO_DASHBOARD}"}}']
            rank([*flags, *options])


if __name__ == "__main__":
    run(sys.argv[1], sys.argv[2], sys.argv[3:])
