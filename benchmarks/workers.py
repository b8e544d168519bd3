"""What grows with the number of workers, and what a slow worker costs.

Two cores cannot time sixteen workers. So bytes, CPU seconds and resident memory are counted for
each process, from outside it. Counting bytes needs `ss`, of iproute2.
"""

import contextlib
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import dask.config
import numpy as np
import psutil
import scipy.sparse

import pbigamp_dist as pb
from pbigamp_dist.runtime.plan import readable
from pbigamp_dist.runtime.roster import Worker
from pbigamp_dist.runtime.settings import LOOPBACK, NO_DASHBOARD, SETTINGS
from pbigamp_dist.solver.resources import Resources

from .measuring import Row, Settings
from .watching import PBIGAMP, cpu_seconds, peak, watch

COUNTS = 2, 4, 8, 16
# A given step chooses plain message passing, so that all passes after the start are alike.
STEADY = "--tol", 0, "--step", 0.3
STARTING_PASSES = 8
PIECES, PER_ROW = 32, 20
SMALL, LARGE = (1024, 64), (4096, 1536)


class Cluster(contextlib.ExitStack):
    """A scheduler and workers of one thread on loopback, each in a process of its own."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._folder = self.enter_context(tempfile.TemporaryDirectory())
        self._file = "--scheduler-file", f"{self._folder}/scheduler.json"
        self.scheduler = self._start("scheduler", "--port=0")
        flags = "--no-nanny", "--nthreads=1", "--memory-limit=4GB", "--local-directory=."
        self.workers = [self._start("worker", *flags) for _ in range(count)]

    def _start(self, role: str, *flags: str) -> psutil.Popen:
        variables = psutil.Process().environ() | {
            "DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize(SETTINGS),
            "OPENBLAS_NUM_THREADS": "1",
        }
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *self._file, *flags]
        command += [f"--host={LOOPBACK}", "--no-dashboard", f"--dashboard-address={NO_DASHBOARD}"]
        process = psutil.Popen(command, cwd=self._folder, env=variables, stderr=subprocess.DEVNULL)
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def passes(self, problem: Path, count: int) -> Iterator[dict[str, Any]]:
        """Solves, and yields each pass's line as it comes."""
        with tempfile.TemporaryDirectory(dir=problem.parent) as folder:
            flags = *self._file, "--expect-workers", len(self.workers), "--max-passes", count
            command = [*PBIGAMP, "solve", problem, f"{folder}/r", "--json", *STEADY, *flags]
            with psutil.Popen([*map(str, command)], stdout=subprocess.PIPE) as self.driver:
                yield from map(json.loads, self.driver.stdout)
                if self.driver.wait() not in (0, 3):
                    raise SystemExit(f"{command} failed")


def _traffic() -> Counter[int]:
    """The bytes that each process has sent and received on the connections that it has open."""
    listed = subprocess.check_output(["ss", "-tinpOH", "src", LOOPBACK], text=True)
    found: Counter[int] = Counter()
    for line in listed.splitlines():
        for pid in re.findall(r"pid=(\d+)", line)[:1]:
            found[int(pid)] += sum(map(int, re.findall(r"bytes_(?:acked|received):(\d+)", line)))
    return found


def counted(problem: Path, count: int, passes: int) -> dict[str, float]:
    """For one pass. A worker's figures are those of the one that has most."""
    marks = []
    with Cluster(count) as cluster:
        for line in cluster.passes(problem, STARTING_PASSES + passes + 2):
            if line["passes"] in (STARTING_PASSES, STARTING_PASSES + passes):
                marks.append((_traffic(), cpu_seconds(cluster.scheduler)))
                memory = max(map(peak, cluster.workers))
        (early, began), (late, ended) = marks
        moved = late - early
        return {
            "driver": moved[cluster.driver.pid] / passes,
            "scheduler": (ended - began) / passes,
            "worker": max(moved[x.pid] for x in cluster.workers) / passes,
            "memory": memory,
        }


def miniature(folder: str, seed: int, design: str, shape: tuple[int, int], rate: float) -> Path:
    """A problem with little work in a pass, but with the many tiles and shards of a large one."""
    rng, (height, frames) = np.random.default_rng(seed), shape
    rows, width = round(rate * height * frames), frames // PIECES
    pixels = rng.integers(0, height, (rows, PER_ROW))
    within = np.arange(rows)[:, None] * frames // rows
    columns = within if design == "frames" else rng.integers(0, frames, pixels.shape)
    where = np.repeat(np.arange(rows), PER_ROW), (pixels * frames + columns).ravel()
    values = rng.standard_normal(pixels.size, np.float32)
    phi = scipy.sparse.csr_array((values, where), shape=(rows, height * frames))
    y = phi @ np.outer(*(rng.standard_normal(n, np.float32) for n in shape)).ravel()
    with mock.patch("pbigamp_dist.problems.sensing.tile_width", return_value=width):
        problem = pb.LowRankPlusSparse(phi, y, shape, 1, shards=PIECES, dtype="float32")
        problem.to_zarr(path := Path(tempfile.mkdtemp(dir=folder), "p"))
    return path


def workers(settings: Settings) -> Iterator[Row]:
    counts = f"{', '.join(map(str, COUNTS[:-1]))} and {COUNTS[-1]} workers"
    with tempfile.TemporaryDirectory(dir=settings.output) as folder:
        for design, most in (("frames", 0.095), ("anywhere", 0.33)):
            problem = miniature(folder, settings.seed, design, SMALL, 0.5)
            runs = [counted(problem, count, 20) for count in COUNTS]
            driver, scheduler = ([x[key] for x in runs] for key in ("driver", "scheduler"))
            yield Row(
                f"{design}: the driver's bytes in a pass, with {counts}",
                ", ".join(map(readable, driver)),
                "at most doubled",
                driver[-1] <= 2 * driver[0],
            )
            yield Row(
                f"{design}: the scheduler's CPU seconds for a pass",
                ", ".join(f"{x:.3f}" for x in scheduler),
                f"{most}",
                scheduler[-1] <= most,
            )


def grid(settings: Settings) -> Iterator[Row]:
    """Memory is counted above that of a worker on a tiny problem."""
    with tempfile.TemporaryDirectory(dir=settings.output) as folder:
        tiny = miniature(folder, settings.seed, "anywhere", SMALL, 0.5)
        problem = miniature(folder, settings.seed, "anywhere", LARGE, 0.02)
        idle, found = (counted(x, COUNTS[-1], 4) for x in (tiny, problem))
        plan = Resources().plan(pb.open_problem(problem), [Worker("", "", 1, 10**10)] * COUNTS[-1])
    columns, size = len(plan.assignment.columns), 4 * LARGE[0] * LARGE[1]
    held = max(x.working + x.slots + x.shards for x in plan.processes.values())
    moved = 2 * max(x.exchanged for x in plan.loads.values())
    yield Row(
        f"X of {readable(size)} on a grid of {COUNTS[-1] // columns} x {columns} workers: "
        "a worker's memory for the problem",
        f"{readable(found['memory'] - idle['memory'])} (predicted {readable(held)})",
    )
    yield Row(
        "the bytes that a worker sends and receives in a pass",
        f"{readable(found['worker'])} (predicted {readable(moved)})",
    )


class Throttle(contextlib.ExitStack):
    """Holds each process to a share of one core, by stopping it whenever it is ahead."""

    TICK = 0.01
    CREDIT = 0.05  # the most seconds of idleness that may be made up for

    def __init__(self, shares: dict[psutil.Popen, float]) -> None:
        super().__init__()
        self._over = threading.Event()
        for process, share in shares.items():
            thread = threading.Thread(target=self._hold, args=(process, share))
            thread.start()
            self.callback(thread.join)
        self.callback(self._over.set)

    def _hold(self, process: psutil.Popen, share: float) -> None:
        used, paid_until = cpu_seconds(process), time.monotonic()
        while not self._over.wait(self.TICK):
            before, used = used, cpu_seconds(process)
            paid_until = max(paid_until, time.monotonic() - self.CREDIT) + (used - before) / share
            if (ahead := paid_until - time.monotonic()) > 0:
                process.suspend()
                time.sleep(ahead)
                process.resume()


def slow_worker(settings: Settings) -> Iterator[Row]:
    """Together the two get 0.4 of a core, either in equal shares or as three to one."""
    with tempfile.TemporaryDirectory(dir=settings.output) as folder:
        for design in ("frames", "anywhere"):
            problem, flags = Path(folder, design), ("--design", design, "--seed", settings.seed)
            watch("simulate", problem, "--shape", 16384, 256, *flags)
            seconds = []
            for shares in ((0.2, 0.2), (0.3, 0.1)):
                with Cluster(2) as cluster:
                    lines = cluster.passes(problem, 24)
                    next(lines)
                    with Throttle(dict(zip(cluster.workers, shares))):
                        seconds.append([x["seconds"] for x in lines if x["event"] == "step"])
            even, uneven = (float(np.median(x[-8:])) for x in seconds)
            yield Row(
                f"{design}: a pass with one of two workers at a third of the other's speed, over "
                "one with the same speed evenly shared",
                f"**{uneven / even:.2f}** ({uneven:.2f} against {even:.2f} s)",
                "1.5",
                uneven <= 1.5 * even,
                {"seconds": seconds},
            )
