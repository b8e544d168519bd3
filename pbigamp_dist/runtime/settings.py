"""Dask's settings, for every scheduler and worker that the package or its scripts start."""

import shlex
from typing import Any

LOOPBACK = "127.0.0.1"
# Dask serves some pages even with its dashboard off, and by default on every interface.
NO_DASHBOARD = f"{LOOPBACK}:0"
PRELOAD = "pbigamp_dist.runtime.signals"
# The command `dask worker` ignores the setting for its nanny, and needs this flag.
NANNY_FLAG = f"--preload-nanny={PRELOAD}"
SETTINGS: dict[str, Any] = {
    # The memory plan does this job. A paused worker would only hang the run.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.work-stealing": False,
    **{f"distributed.{role}.preload": [PRELOAD] for role in ("scheduler", "worker", "nanny")},
}


def exports() -> list[str]:
    """The same, as lines for a shell script that starts Dask's own commands."""
    return [
        f"export DASK_{name.upper().replace('.', '__').replace('-', '_')}={shlex.quote(str(value))}"
        for name, value in SETTINGS.items()
    ]


def encrypted(folder: str) -> dict[str, Any]:
    """TLS with the job's one key. As flags of `dask`, these could not go with an interface."""
    certificate, key = f"{folder}/job.pem", f"{folder}/job.key"
    found = {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": certificate,
    }
    for role in ("client", "scheduler", "worker"):
        found[f"distributed.comm.tls.{role}.cert"] = certificate
        found[f"distributed.comm.tls.{role}.key"] = key
    return found
