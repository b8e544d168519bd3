"""How a solve bears with its storage: it looks for room first, and sits out an outage."""

import contextlib
import logging
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..arrays import real_dtype
from ..errors import DiskFull, StorageFailure
from ..problems.base import Problem
from ..store import files

log = logging.getLogger("pbigamp_dist")

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 8.0
Value = TypeVar("Value")


def patiently(
    action: Callable[[], Value], seconds: float, check: Callable[[], None] = lambda: None
) -> Value:
    """Try again with growing pauses, for so long after the first failure. `check` may end that."""
    deadline, pause = None, FIRST_PAUSE
    while True:
        try:
            return action()
        except StorageFailure as error:
            first, deadline = deadline is None, deadline or time.monotonic() + seconds
            if isinstance(error, DiskFull) or time.monotonic() >= deadline:
                raise
            if first:
                log.warning("%s Trying again for %g seconds.", error, seconds)
        until, pause = min(time.monotonic() + pause, deadline), min(2 * pause, LONGEST_PAUSE)
        while time.monotonic() < until:
            check()
            time.sleep(FIRST_PAUSE / 2)


def require_room_for_result(problem: Problem, path: str) -> None:
    """For the answer beside one checkpoint, at the least rank: a run needs no less."""
    if files.is_url(path):
        return
    setup, layout = problem._setup, problem._layout
    number, real = np.dtype(setup.dtype).itemsize, real_dtype(setup.dtype).itemsize
    unknowns = sum(
        math.prod(length or setup.rank or 1 for length in x.shape)
        for x in setup.model.unknowns().values()
    )
    products = math.prod(layout.shape) if layout.dense and layout.shape else 0
    answer = (unknowns + products) * (number + real)
    checkpoint = (unknowns + sum(x.rows for x in problem._shards().infos)) * number
    files.require_room(path, answer + checkpoint - _bytes_in(path), "The result", DiskFull)


def _bytes_in(folder: str) -> int:
    size = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(OSError):
                size += Path(parent, name).stat().st_size
    return size
