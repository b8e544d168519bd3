"""Regression, gains near one, sparse traces and tomography, at default options."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db, up_to_scale_db, up_to_shift_db

from . import shared
from .measuring import Row, Settings


def applications(settings: Settings) -> Iterator[Row]:
    awkward = shared.load("awkward")
    for part in (_regression, _gains, _traces, _tomography):
        yield from part(awkward, settings.seeds())


def _at_most(what: str, decibels: list[float], most: float) -> Row:
    count = sum(x <= most for x in decibels)
    found = f"median {np.median(decibels):+.1f} dB, worst {max(decibels):+.1f}"
    target = f"{most:+g} dB on 9 of 10 seeds"
    return Row(what, f"{found}; met on {count}", target, count >= 9, {"decibels": decibels})


def _regression(awkward: Any, seeds: range) -> Iterator[Row]:
    for correlation in (0.9, 0.99):
        gaps: dict[str, list[float]] = {"`MultiTaskRegression`": [], "a plain operator": []}
        for seed in seeds:
            phi, y, w = awkward.regression(correlation, seed)
            tasks = w.shape[1]
            a, table = phi[::tasks, ::tasks].toarray(), y.reshape(-1, tasks)
            least_squares = nmse_db(np.linalg.lstsq(a, table)[0], w)
            problems = pb.MultiTaskRegression(a, table), pb.LowRankPlusSparse(phi, y, w.shape)
            for found, problem in zip(gaps.values(), problems):
                found.append(nmse_db(pb.solve(problem).estimate, w) - least_squares)
        for form, found in gaps.items():
            yield _at_most(f"`regression({correlation})` as {form}, over least squares", found, -5)


def _gains(awkward: Any, seeds: range) -> Iterator[Row]:
    for kind in ("fourier", "array"):
        gaps = []
        for seed in seeds:
            h, a, y, gains, c = awkward.drifting_sensors(kind, seed)
            signals = a @ c
            oracle = np.sum(signals.conj() * y, axis=1) / np.sum(abs(signals) ** 2, axis=1)
            found = pb.solve(pb.SelfCalibration(h, a, y)).b
            gaps.append(up_to_scale_db(found, gains) - up_to_scale_db(oracle, gains))
        yield _at_most(f"`drifting_sensors('{kind}')`, over the oracle that knows C", gaps, 5)


def _traces(awkward: Any, seeds: range) -> Iterator[Row]:
    errors = [
        up_to_shift_db(pb.solve(pb.BlindDeconvolution(y, len(b))).b, b)
        for y, b, _ in map(awkward.traces, seeds)
    ]
    yield _at_most("`traces`, the filter", errors, -35)


def _tomography(awkward: Any, seeds: range) -> Iterator[Row]:
    drawn = [awkward.tomography(2, 500, shots=1000, seed=seed) for seed in seeds]
    for form in ("Tomography", "LowRank"):
        ranks, errors = [], []
        for phi, y, state in drawn:
            problem = (
                pb.LowRank(phi, y, state.shape) if form == "LowRank" else pb.Tomography(phi, y)
            )
            ranks.append((result := pb.solve(problem)).rank)
            errors.append(nmse_db(result.estimate, state))
        median, right = np.median(errors), ranks.count(2)
        yield Row(
            f"`tomography(2, 500, shots=1000)` as `{form}`",
            f"rank 2 on {right} of 10 seeds; median {median:.1f} dB",
            "9 seeds; -17.5 dB",
            right >= 9 and median <= -17.5,
            {"ranks": ranks, "decibels": errors},
        )
