"""What grows with the number of workers, and what a slow worker costs.

Two cores cannot time sixteen workers. So bytes, CPU seconds and resident memory are counted for
each process, from outside it. Counting bytes needs `ss`, of iproute2.
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import dask.config
import numpy as np
import psutil
import scipy.sparse

import pbigamp_dist as pb
from pbigamp_dist.runtime.balance import Speedometer
from pbigamp_dist.runtime.cluster import await_workers, connect
from pbigamp_dist.runtime.plan import readable
from pbigamp_dist.runtime.roster import Worker
from pbigamp_dist.runtime.settings import LOOPBACK, NO_DASHBOARD, SETTINGS
from pbigamp_dist.solver.resources import Resources

from .measuring import Row, Settings
from .watching import cpu_seconds, peak, watch

COUNTS = 2, 4, 8, 16
# A given step chooses plain message passing, so that all passes after the start are alike.
STEADY = {"tol": 0, "damping": 0.3}
STARTING_PASSES, STARTING_SECONDS = 8, 600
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
        self._client = self.enter_context(connect(None, self._file[1], None, STARTING_SECONDS))
        await_workers(self._client, count, STARTING_SECONDS)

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

    def solve(self, problem: Path, passes: int, callback: Callable[[Any], Any]) -> None:
        """This process is the driver. It keeps no answer in its memory, as on the command line."""
        with tempfile.TemporaryDirectory(dir=problem.parent) as folder:
            options = {"output": f"{folder}/r", "max_passes": passes, "callback": callback}
            pb.solve(pb.open_problem(problem), client=self._client, **STEADY, **options)


def _traffic() -> Counter[int]:
    """The bytes that each process has sent and received on the connections that it has open."""
    listed = subprocess.check_output(["ss", "-tinpOH", "src", LOOPBACK], text=True)
    found: Counter[int] = Counter()
    for line in listed.splitlines():
        for pid in re.findall(r"pid=(\d+)", line)[:1]:
            found[int(pid)] += sum(map(int, re.findall(r"bytes_(?:acked|received):(\d+)", line)))
    return found


def counted(cluster: Cluster, problem: Path, passes: int) -> dict[str, float]:
    """For one pass. A worker's figures are those of the one that has most."""
    marks = []

    def mark(progress: Any) -> None:
        if progress.passes in (STARTING_PASSES, STARTING_PASSES + passes):
            memory = max(map(peak, cluster.workers))
            marks.append((cpu_seconds(cluster.scheduler), _traffic(), memory))

    # Workers that take turns on two cores seem uneven, and a new deal would count as traffic.
    with mock.patch.object(Speedometer, "uneven", return_value=None):
        cluster.solve(problem, STARTING_PASSES + passes + 2, mark)
    (began, early, _), (ended, late, memory) = marks
    moved = late - early
    return {
        "driver": moved[os.getpid()] / passes,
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
    most, runs = {"frames": 0.095, "anywhere": 0.33}, defaultdict(list)
    with tempfile.TemporaryDirectory(dir=settings.output) as folder:
        problems = {x: miniature(folder, settings.seed, x, SMALL, 0.5) for x in most}
        for count in COUNTS:
            with Cluster(count) as cluster:
                for design, problem in problems.items():
                    runs[design].append(counted(cluster, problem, 20))
    for design, found in runs.items():
        driver, scheduler = ([x[key] for x in found] for key in ("driver", "scheduler"))
        yield Row(
            f"{design}: the driver's bytes in a pass, with {counts}",
            ", ".join(map(readable, driver)),
            "at most doubled",
            driver[-1] <= 2 * driver[0],
        )
        yield Row(
            f"{design}: the scheduler's CPU seconds for a pass",
            ", ".join(f"{x:.3f}" for x in scheduler),
            f"{most[design]}",
            scheduler[-1] <= most[design],
        )


def grid(settings: Settings) -> Iterator[Row]:
    """Memory is counted above that of a worker on a tiny problem. A peak never falls, so the
    runs come in the order of their size."""
    one_column = mock.patch("pbigamp_dist.runtime.plan.divisible", return_value=False)
    everyone, found, predicted, columns = [Worker("", "", 1, 10**10)] * COUNTS[-1], [], [], []
    with tempfile.TemporaryDirectory(dir=settings.output) as folder:
        tiny = miniature(folder, settings.seed, "anywhere", SMALL, 0.5)
        problem = miniature(folder, settings.seed, "anywhere", LARGE, 0.02)
        with Cluster(COUNTS[-1]) as cluster:
            idle = counted(cluster, tiny, 1)["memory"]
            for split in (contextlib.nullcontext(), one_column):
                with split:
                    counts = counted(cluster, problem, 3)
                    plan = Resources().plan(pb.open_problem(problem), everyone)
                held = max(x.working + x.slots + x.shards for x in plan.processes.values())
                found.append((counts["memory"] - idle, counts["worker"]))
                predicted.append((held, 2 * max(x.exchanged for x in plan.loads.values())))
                columns.append(len(plan.assignment.columns))
    shape = f"{COUNTS[-1] // columns[0]} x {columns[0]}"
    names = "a worker's memory for the problem", "the bytes that it sends and receives in a pass"
    for n, name in enumerate(names):
        ours, whole = (
            f"{readable(x[n])} (predicted {readable(y[n])})" for x, y in zip(found, predicted)
        )
        share = found[0][n] / found[1][n]
        yield Row(
            name,
            f"**{share:.0%}**: {ours} on a grid of {shape}, against {whole}",
            "40%",
            share <= 0.4,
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


def _throttled(problem: Path, shares: tuple[float, ...]) -> list[float]:
    """The seconds of each step."""
    seconds = []
    with Cluster(len(shares)) as cluster:

        def note(progress: Any) -> None:
            if progress.passes == 1:
                cluster.enter_context(Throttle(dict(zip(cluster.workers, shares))))
            if progress.event == "step":
                seconds.append(progress.seconds)

        cluster.solve(problem, 24, note)
    return seconds


def slow_worker(settings: Settings) -> Iterator[Row]:
    """Together the two get 0.4 of a core, either in equal shares or as three to one."""
    with tempfile.TemporaryDirectory(dir=settings.output) as folder:
        for design in ("frames", "anywhere"):
            problem, flags = Path(folder, design), ("--design", design, "--seed", settings.seed)
            watch("simulate", problem, "--shape", 16384, 256, *flags)
            seconds = []
            for shares in ((0.2, 0.2), (0.3, 0.1)):
                seconds.append(_throttled(problem, shares))
            even, uneven = (float(np.median(x[-8:])) for x in seconds)
            yield Row(
                f"{design}: a pass with one of two workers at a third of the other's speed, over "
                "one with the same speed evenly shared",
                f"**{uneven / even:.2f}** ({uneven:.2f} against {even:.2f} s)",
                "1.5",
                uneven <= 1.5 * even,
                {"seconds": seconds},
            )
