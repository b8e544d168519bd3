"""The forecast of `measurements_needed`, against the counts at which the solver really succeeds."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db

from . import planted
from .measuring import Row, Settings

# The search begins this factor either side of the forecast, and is halved so many times.
REACH, HALVINGS = 1.4, 5
# Rows that measure each entry of X, on average.
COVERAGE = 30


class Case(NamedTuple):
    shape: tuple[int, int]
    rank: int
    outliers: float = 0.0
    snr_db: float | None = None
    target_db: float = -60.0
    complex_valued: bool = False

    def __str__(self) -> str:
        kind = "complex" if self.complex_valued else "real"
        noise = "" if self.snr_db is None else f", {self.snr_db:g} dB SNR"
        return (
            f"{kind} {self.shape[0]} x {self.shape[1]}, rank {self.rank}, "
            f"{self.outliers:.0%} outliers{noise}, to {self.target_db:g} dB"
        )


CASES = (
    Case((100, 100), 5),
    Case((100, 100), 20, complex_valued=True),
    Case((100, 100), 10, 0.1, complex_valued=True),
    Case((100, 100), 5, 0.05),
    Case((300, 40), 4, 0.02),
    Case((60, 200), 3, 0.15, complex_valued=True),
    Case((100, 100), 5, 0.0, 20, -25),
    Case((150, 80), 6, 0.05, 30, -30),
    Case((100, 100), 8, 0.03, 40, -40, True),
)


def succeeds(case: Case, count: int, seed: int) -> bool:
    rng, (height, frames), circular = np.random.default_rng(seed), case.shape, case.complex_valued
    size = height * frames
    x = planted.normal(rng, (height, case.rank), circular)
    x = (x @ planted.normal(rng, (case.rank, frames), circular)).ravel()
    hit = rng.permutation(size)[: round(case.outliers * size)]
    phases = np.exp(2j * np.pi * rng.random(len(hit))) if circular else 1
    x[hit] += rng.uniform(-10, 10, len(hit)) * phases
    phi = planted.random_rows(rng, count, size, math.ceil(COVERAGE * size / count), circular)
    y = phi @ x if case.snr_db is None else planted.noisy(rng, phi @ x, case.snr_db)[0]
    problem = (pb.LowRankPlusSparse if case.outliers else pb.LowRank)(phi, y, case.shape, case.rank)
    result = pb.solve(problem, callback=lambda progress: progress.error_db < case.target_db - 5)
    return nmse_db(np.ravel(result.estimate), x) < case.target_db


def threshold(case: Case, forecast: int, seed: int) -> float:
    low, high = forecast / REACH, forecast * REACH
    for _ in range(HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if succeeds(case, round(middle), seed) else (middle, high)
    return math.sqrt(low * high)


def needed(settings: Settings) -> Iterator[Row]:
    for case in CASES:
        forecast = pb.measurements_needed(*case)
        counts = [threshold(case, forecast, seed) for seed in settings.seeds(3)]
        miss = forecast / np.median(counts) - 1
        found = f"{np.median(counts):,.0f}; the forecast is {forecast:,} ({miss:+.0%})"
        yield Row(str(case), found, "within 10%", abs(miss) <= 0.1, {"counts": counts})
    began = time.perf_counter()
    pb.measurements_needed((10**8, 10**6), 100, 0.01)
    seconds = time.perf_counter() - began
    yield Row("a forecast for 10^8 x 10^6", f"{seconds:.2f} s", "2 s", seconds < 2)
