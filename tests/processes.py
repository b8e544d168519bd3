"""Real `pbigamp` processes, watched through their JSON lines."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist import batch
from pbigamp_dist.runtime.roster import Worker
from pbigamp_dist.solver.resources import Resources

PBIGAMP = [sys.executable, "-m", "pbigamp_dist"]


def slow_problem(path, shards=4):
    """Noisy, so that it is still moving after many passes, and with tiles that all shards touch."""
    phi, y, *_ = planted.sensing((60, 40), 3, seed=1)
    y = planted.noisy(np.random.default_rng(0), y, 30)[0]
    return pb.LowRankPlusSparse(phi, y, (60, 40), 3, shards=shards).to_zarr(path)


def slow_flags(passes):
    return ["--tol", "0", "--step", "0.02", "--max-passes", str(passes)]


def tightest(problem):
    """Flags with which the shards are read on every pass, and the state spills to scratch."""
    plans = [Resources(threads=1).plan(problem, [Worker("", "", 1, None)] * n) for n in (1, 2)]
    least = max(x.least_limit for plan in plans for x in plan.processes.values())
    return ["--threads", "1", "--memory-limit", str(int(least) + 1)]


def assert_undisturbed(problem, path, passes):
    wanted, found = pb.solve(problem, tol=0, damping=0.02, max_passes=passes), pb.open_result(path)
    assert len(found.history) == passes
    for name in ("low_rank", "sparse"):
        assert np.linalg.norm(
            getattr(found, name) - getattr(wanted, name)
        ) <= 1e-8 * np.linalg.norm(getattr(wanted, name))


@contextlib.contextmanager
def started(command, **options):
    """In a process group of its own, which is ended afterwards."""
    with subprocess.Popen(command, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def solving(*arguments, prefix=(), **options):
    command = [*prefix, *PBIGAMP, "solve", *map(str, arguments), "--json"]
    return started(command, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options)


class Nodes(contextlib.ExitStack):
    """A scheduler and workers on loopback, started as the batch scripts start them."""

    def __init__(self, folder, workers=2):
        super().__init__()
        self._folder, self.log = Path(folder), Path(folder, "log")
        subprocess.run(["bash", batch.FOLDER / "keys.sh", folder], check=True)
        self.flags = ["--scheduler-file", f"{folder}/scheduler.json", "--tls", folder]
        self.flags += ["--expect-workers", workers]
        self.scheduler = self._start("scheduler")
        self.nannies = [self._start("worker") for _ in range(workers)]

    def _start(self, role):
        command = [sys.executable, "-m", "pbigamp_dist.batch.node", role, self._folder]
        variables = {"PBIGAMP_INTERFACE": "lo", "PBIGAMP_THREADS": "1"}
        variables["PBIGAMP_SCRATCH"] = str(self._folder)
        with open(self.log, "a") as log:
            process = started(command, env=os.environ | variables, stdout=log, stderr=log)
            return self.enter_context(process)

    def workers(self):
        return [x for nanny in self.nannies for x in workers_under(nanny)]

    def ready(self):
        wait_until(lambda: len(self.workers()) == len(self.nannies))
        return self


def workers_under(process):
    """Those that have come as far as to listen."""
    with contextlib.suppress(psutil.Error):
        return [x for x in listening(process) if x.pid != process.pid]
    return []


@contextlib.contextmanager
def small_disk(folder, size="2m"):
    """The path of a new file system, which is mounted nowhere else."""
    (Path(folder) / "disk").mkdir()
    script = f"mount -t tmpfs -o size={size} none disk && echo ready && exec cat"
    with subprocess.Popen(
        ["unshare", "--mount", "sh", "-c", script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=folder,
    ) as holder:
        if not holder.stdout.readline():
            pytest.skip("a small disk needs the right to mount one")
        yield f"/proc/{holder.pid}/cwd/disk"


def fill(disk):
    """Takes what is free on a `small_disk`. Removing the file that it returns frees it."""
    assert psutil.disk_usage(disk).total < 10**8
    with open(path := f"{disk}/filler", "ab", buffering=0) as file, contextlib.suppress(OSError):
        while True:
            file.write(bytes(4096))
    return path


def read_passes(process, count):
    for _ in range(count):
        line = process.stdout.readline()
        assert line, process.stderr.read()
    return json.loads(line)


def finish(process, code):
    _, errors = process.communicate(timeout=240)
    assert process.returncode == code and "Traceback" not in errors, errors
    return errors


def listening(process):
    """The addresses that a process and its children listen on, by process."""
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    found = {x: [c.laddr.ip for c in x.net_connections() if c.status == "LISTEN"] for x in family}
    return {x: addresses for x, addresses in found.items() if addresses}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found
