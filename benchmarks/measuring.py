"""Rows of results, and how times and passes are measured."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import pbigamp_dist as pb


@dataclass
class Settings:
    output: Path
    images: Path
    seed: int
    repeats: int
    full: bool
    trials: dict[str, int] = field(default_factory=dict)
    workers: str | None = None

    def seeds(self, count: int = 10) -> range:
        return range(self.seed, self.seed + count)


@dataclass
class Row:
    what: str
    found: str
    target: str = ""
    met: bool = True
    data: dict[str, Any] = field(default_factory=dict)


def interleaved(
    runs: dict[str, Callable[[], Any]], repeats: int, warm: bool = True
) -> dict[str, np.ndarray]:
    """Seconds for each. They take turns, so that a busy machine slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(repeats + warm):
        for name, run in runs.items():
            began = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - began)
    return {name: np.array(x[warm:]) for name, x in times.items()}


def speedup(
    what: str, ours: np.ndarray, theirs: np.ndarray, must: float | None, unit: str = "s"
) -> Row:
    """The median ratio, with its range over the turns."""
    ratios = theirs / ours
    spread = f" ({ratios.min():.1f} to {ratios.max():.1f})" if len(ratios) > 1 else " (one turn)"
    found = (
        f"**{np.median(ratios):.1f}x**{spread}: "
        f"{np.median(ours):.3g} against {np.median(theirs):.3g} {unit}"
    )
    return Row(
        what,
        found,
        f"{must}x" if must else "",
        np.median(ratios) >= (must or 0),
        {"ours": ours, "theirs": theirs},
    )


def passes_to(
    problem: pb.Problem,
    error: Callable[[pb.Result], float],
    target: float,
    most: int = 500,
    **options: Any,
) -> int | None:
    """The least `max_passes` with which the true error is below the target. Runs repeat exactly."""

    def reaches(passes: int) -> bool:
        return error(pb.solve(problem, max_passes=passes, **options)) < target

    def near(progress: Any) -> bool:
        return progress.error_db < target + 2

    passes = pb.solve(problem, max_passes=most, callback=near, **options).passes
    while not reaches(passes):
        if (passes := passes + 1 + passes // 25) > most:
            return None
    while passes > 1 and reaches(passes - 1):
        passes -= 1
    return passes


def total(result: pb.Result) -> np.ndarray:
    return np.asarray(result.low_rank) + np.asarray(result.sparse)
