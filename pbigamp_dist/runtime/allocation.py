"""The cores and the memory that this process may use.

Dask and psutil supply what they know. The rest is ours, because neither reads a batch system's
variables, and Dask reads only the root's memory cgroup, while Slurm and PBS limit a nested one.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

MIB = 2**20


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
    if from_script := _granted("PBIGAMP_NODE_BYTES"):
        limits.append(from_script)
    return int(min(limits))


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
