"""The cores and the memory that this process may use.

Dask and psutil supply what they know. The rest is ours, because neither reads a batch system's
variables, and Dask reads only the root's memory cgroup, while Slurm and PBS limit a nested one.
"""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

MIB = 2**20
# For the driver and the scheduler, unless that is over a quarter of all.
RESERVED = 1000 * MIB


def _granted(*names: str) -> int | None:
    """The first of these variables that is set. Slurm writes 0 for "all there is"."""
    texts = (os.environ.get(name, "") for name in names)
    return next((int(text) for text in texts if text.isdigit() and int(text)), None)


def cores() -> int:
    """By the affinity, the cgroup and the batch allocation."""
    from dask.system import CPU_COUNT

    return int(min(CPU_COUNT, _granted("SLURM_CPUS_PER_TASK", "NCPUS") or CPU_COUNT))


def memory() -> int:
    """Bytes on this node: by the machine, the cgroups and the batch allocation."""
    import psutil

    limits = [psutil.virtual_memory().total, *cgroup_limits()]
    if per_node := _granted("SLURM_MEM_PER_NODE"):
        limits.append(per_node * MIB)
    if per_cpu := _granted("SLURM_MEM_PER_CPU"):
        cpus = _granted("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK") or cores()
        limits.append(per_cpu * cpus * MIB)
    if (per_gpu := _granted("SLURM_MEM_PER_GPU")) and (gpus := _granted("SLURM_GPUS_ON_NODE")):
        limits.append(per_gpu * gpus * MIB)
    return int(min(limits))


def worker_memory() -> int:
    """A batch job's worker shares its node with the other tasks, the driver and the scheduler."""
    tasks = _granted("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS") or _slurm_tasks()
    share = memory() // tasks
    share = min(share, _granted("PBIGAMP_GRANTED_BYTES") or share)  # as job.pbs found it
    return share - min(RESERVED // tasks, share // 4)


def _slurm_tasks() -> int:
    """On this node. Slurm writes 2, 2, 2, 1 as "2(x3),1"."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_TASKS_PER_NODE", "1"))
    counts = [int(count) for count, nodes in runs for _ in range(int(nodes or 1))]
    node = _granted("SLURM_NODEID") or 0
    return counts[node] if node < len(counts) else max(counts, default=1)


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The memory limits of this process's cgroup and of all above it, in both versions."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers:
            mount, names = "sys/fs/cgroup", ["memory.max", "memory.high"]
        elif "memory" in controllers.split(","):
            mount, names = "sys/fs/cgroup/memory", ["memory.limit_in_bytes"]
        else:
            continue
        group = Path(path.lstrip("/"))
        for file in (root / mount / x / name for x in (group, *group.parents) for name in names):
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                yield int(file.read_text())
