"""Runs `pbigamp` as users do, and watches its processes from outside."""

import contextlib
import json
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import psutil

PBIGAMP = [sys.executable, "-m", "pbigamp_dist"]


@dataclass
class Watched:
    lines: list[dict[str, Any]] = field(default_factory=list)
    """The JSON lines, each with the time, the CPU seconds and the bytes over loopback so far."""
    driver: int = 0
    worker: int = 0
    """Peak resident bytes, as the kernel counts them."""
    seconds: float = 0.0

    def per_pass(self, key: str) -> float:
        """The median over the steps, once the caches are full."""
        steps = [
            (a, b)
            for a, b in zip(self.lines[3:], self.lines[4:])
            if a["event"] == b["event"] == "step"
        ]
        return float(
            np.nanmedian([b["seconds"] if key == "seconds" else b[key] - a[key] for a, b in steps])
        )


def peak(process: psutil.Process) -> int:
    with contextlib.suppress(OSError, StopIteration), open(f"/proc/{process.pid}/status") as status:
        return 1024 * int(next(x for x in status if x.startswith("VmHWM")).split()[1])
    return 0


def cpu_seconds(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def _family_seconds(process: psutil.Process) -> float:
    with contextlib.suppress(psutil.Error):
        return sum(map(cpu_seconds, [process, *process.children(True)]))
    return np.nan


def watch(*arguments: Any, program: list[str] = PBIGAMP) -> Watched:
    found, began = Watched(), time.perf_counter()
    with psutil.Popen(
        [*program, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    ) as process:

        def read() -> None:
            for line in process.stdout:
                if line.startswith("{"):
                    traffic = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
                    marks = {"at": time.perf_counter() - began, "cpu": _family_seconds(process)}
                    found.lines.append(json.loads(line) | marks | {"bytes": traffic})

        reader = threading.Thread(target=read)
        reader.start()
        while reader.is_alive():
            with contextlib.suppress(psutil.Error):
                found.driver = max(found.driver, peak(process))
                found.worker = max([found.worker, *map(peak, process.children(True))])
            reader.join(0.25)
        if process.wait() not in (0, 3):
            raise SystemExit(f"{arguments} failed")
    found.seconds = time.perf_counter() - began
    return found
