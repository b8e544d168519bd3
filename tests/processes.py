"""Real `pbigamp` processes, watched through their JSON lines."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil

import pbigamp_dist as pb
from benchmarks import planted

PBIGAMP = [sys.executable, "-m", "pbigamp_dist"]


def slow_problem(path):
    """Noisy, so that it is still moving after many passes, and with tiles that all shards touch."""
    phi, y, *_ = planted.sensing((60, 40), 3, seed=1)
    y = planted.noisy(np.random.default_rng(0), y, 30)[0]
    return pb.LowRankPlusSparse(phi, y, (60, 40), 3, shards=4).to_zarr(path)


def slow_flags(passes):
    return ["--tol", "0", "--step", "0.02", "--max-passes", str(passes)]


def assert_undisturbed(problem, path, passes):
    wanted, found = pb.solve(problem, tol=0, damping=0.02, max_passes=passes), pb.open_result(path)
    assert len(found.history) == passes
    for name in ("low_rank", "sparse"):
        assert np.linalg.norm(
            getattr(found, name) - getattr(wanted, name)
        ) <= 1e-8 * np.linalg.norm(getattr(wanted, name))


@contextlib.contextmanager
def solving(*arguments):
    """In a process group of its own, which is ended afterwards."""
    command = [*PBIGAMP, "solve", *map(str, arguments), "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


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
