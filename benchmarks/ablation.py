"""Switches off each heuristic of message passing in turn, and shows what that costs."""

import contextlib
from collections.abc import Callable, Iterator
from math import inf
from types import ModuleType
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import pbigamp_dist as pb
from pbigamp_dist import tuning
from pbigamp_dist.metrics import nmse_db, up_to_order_db, up_to_scale_db

from . import planted, shared
from .measuring import Row, Settings, total

# For each heuristic, the values in the table of tuning with which it does nothing.
SWITCHES: dict[str, dict[str, Any]] = {
    "more doubt in a random start": {"RANDOM_DOUBT": 1.0},
    "little doubt with many measurements": {"AMPLE_MEASUREMENTS": inf},
    "outliers start with half of the energy": {"OUTLIER_SHARE": 1.0},
    "some energy counts as unexplained": {"LEAST_UNEXPLAINED": 1e-6},
    "spare components below a weak one": {"CLEAR_HEIGHT": 0.0},
    "the start's echo is taken out": {"START_ONSAGER": 0.0},
    "but not after a lump": {"SLIGHT_LUMP": inf},
    "lumps are doubted": {"LUMP_DOUBT": 0.0},
    "later components are doubted": {"LATER_DOUBT": 0.01},
    "thin lines are scaled up only so far": {"THIN_LINE": 1e-6},
    "a margin above the noise's edge": {"EDGE_MARGIN": 1.0},
    "hidden components get some energy": {"HIDDEN": 1.001},
    "a floor under the noise": {"LEAST_NOISE": 0.0},
    "outliers tell the factors nothing": {"OUTLIER_DISCOUNT": 0.0},
    "the noise takes Newton's step": {"NOISE_STRIDE": 1.0},
    "outliers allow for the factors' leverage": {"LEAST_LEFT": 1.0},
    "searches begin early": {"EAGER_SHARE": 0.0},
    "but not with many unknowns": {"EAGER_SHARE": inf},
    "annealing": {"HOT_NOISE": 1e-9, "COLD_NOISE": 1e-9},
    "a lost run may roam": {"SEARCHING_DB": inf},
    "the gauge is turned only after a drift": {"GAUGE_DRIFT": 0.0},
    "twin atoms start anew": {"TWINS": inf},
    "dead components go": {"DEAD": 0.0},
    "weak components go": {"WEAK": tuning.DEAD},
    "fading components go": {"FADING": 0.0},
    "pruning in heavy noise": {"STRONG": inf},
    "new components are on probation": {"PROBATION": 1},
    "searches end when they gain little": {"WORTH_DB": 0.0},
    "no search at a small error": {"FINE_DB": -inf},
    "a fixed point ends the run": {"FIXED_POINT": 0.0},
}
# Errors below this are all alike. Smaller changes than these are chance.
EXACT_DB, SAME_DB, SAME_PASSES = -80.0, 0.5, 1.1
SEEDS, TOLERANCE = 2, 1e-5


class Case(NamedTuple):
    problem: pb.Problem
    error: Callable[[pb.Result], float]


class Outcome(NamedTuple):
    passes: float
    error_db: float


def cases(seed: int) -> Iterator[tuple[str, Case]]:
    known, sparse = shared.load(), pb.priors.BernoulliGaussian()

    def sensed(phi: Any, y: np.ndarray, x: np.ndarray, rank: int | None, part: Any) -> Case:
        problem = pb.LowRankPlusSparse(*planted.single(phi, y), x.shape, rank)
        return Case(problem, lambda r: nmse_db(part(r), x))

    for name, rank, share, given, extra in [
        ("(10, 0.1)", 10, 0.1, 10, {}),
        ("high rank", 30, 0.16, 30, {"m": 8000}),
        ("rank learned", 14, 0.05, None, {"complex_valued": False}),
        ("rank too high", 6, 0.05, 12, {"complex_valued": False}),
        ("condition 1000", 10, 0.05, None, {"condition": 1000, "complex_valued": False}),
        ("30 dB SNR", 5, 0.05, None, {"snr_db": 30, "complex_valued": False}),
        ("10 dB SNR", 5, 0.02, None, {"snr_db": 10, "complex_valued": False}),
    ]:
        drawn = known.synthetic(rank, share, seed=seed, **extra)
        yield name, sensed(*drawn[:3], given, lambda r: r.low_rank)
    for name, design in [("vtest-small", "masks"), ("pines", "signs")]:
        x = known.real(name)[::3]
        yield f"`{name}`", sensed(*known.measure(x, design, seed=seed), x, None, total)

    rng = np.random.default_rng(seed)
    x = (rng.lognormal(0, 1.2, (150, 1)) * planted.normal(rng, (150, 4))) @ planted.normal(
        rng, (4, 120)
    )
    phi = planted.random_rows(rng, 4000, x.size, 4)
    yield "uneven rows of X", _low_rank(phi, phi @ x.ravel(), None, x, None)
    phi = planted.random_rows(rng, 6000, x.size, 12).multiply(
        np.repeat(rng.lognormal(0, 0.6, 150), 120)
    )
    x = planted.normal(rng, (150, 4)) @ planted.normal(rng, (4, 120))
    yield "uneven coverage", _low_rank(phi.tocsr(), phi @ x.ravel(), None, x, None)
    for kind, rank in [("outliers", None), ("two bits", None), ("counts", None), ("magnitude", 2)]:
        yield kind, _low_rank(*planted.distorted(kind, seed), rank)

    def bilinear(problem: pb.Problem, b: np.ndarray, c: np.ndarray) -> Case:
        return Case(problem, lambda r: nmse_db(np.outer(r.b, r.c), np.outer(b, c)))

    tensor, y, b, c, *linear = known.iid_tensor(107, 20, True, seed)
    terms = dict(zip(("linear_b", "linear_c"), linear))
    yield "tensor", bilinear(pb.Bilinear(tensor, y, sparse, sparse, **terms), b, c)
    tensor, b, c = (planted.normal(rng, shape) for shape in ((2000, 10, 12), 10, 12))
    yield "tall tensor", bilinear(pb.Bilinear(tensor, tensor @ c @ b), b, c)
    h, a, y, b, c = known.calibration(10, 15, seed)
    yield "self-calibration", bilinear(pb.SelfCalibration(h, a, y), b, c)
    table, atoms = planted.dictionary(12, 16, 400, 2, seed)
    yield "dictionary", Case(pb.DictionaryLearning(table, 16), lambda r: up_to_order_db(r.b, atoms))


def _low_rank(phi: Any, y: np.ndarray, likelihood: Any, x: np.ndarray, rank: int | None) -> Case:
    problem = pb.LowRank(phi, y, x.shape, rank, likelihood=likelihood)
    return Case(problem, lambda r: up_to_scale_db(r.low_rank, x))


def solved(draws: list[Case]) -> Outcome:
    """The means over the seeds."""
    found = []
    for case in draws:
        result = pb.solve(case.problem, max_passes=600, tol=TOLERANCE, threads=1)
        found.append((result.passes, max(case.error(result), EXACT_DB)))
    return Outcome(*np.mean(found, axis=0))


@contextlib.contextmanager
def constants_read() -> Iterator[set[str]]:
    """A case that never reads a constant need not run again without it."""
    names: set[str] = set()

    class Watched(ModuleType):
        def __getattribute__(self, name: str) -> Any:
            names.add(name)
            return super().__getattribute__(name)

    tuning.__class__ = Watched
    try:
        yield names
    finally:
        tuning.__class__ = ModuleType


def changes(usual: dict[str, Outcome], found: dict[str, Outcome]) -> tuple[list[str], list[str]]:
    """The cases that got worse, and those that got better. Accuracy counts before passes."""
    worse: list[str] = []
    better: list[str] = []
    for name, (passes, error) in found.items():
        lost, ratio = error - usual[name].error_db, passes / usual[name].passes
        if abs(lost) > SAME_DB:
            (worse if lost > 0 else better).append(f"{name} {lost:+.1f} dB")
        elif max(ratio, 1 / ratio) > SAME_PASSES:
            (worse if ratio > 1 else better).append(f"{name} {ratio - 1:+.0%} passes")
    return worse, better


def ablation(settings: Settings) -> Iterator[Row]:
    seeds = [dict(cases(seed)) for seed in settings.seeds(SEEDS)]
    drawn, usual, read = {case: [x[case] for x in seeds] for case in seeds[0]}, {}, {}
    for case, draws in drawn.items():
        with constants_read() as read[case]:
            usual[case] = solved(draws)
    for name, values in SWITCHES.items():
        with mock.patch.multiple(tuning, **values):
            found = {case: solved(x) for case, x in drawn.items() if read[case] & set(values)}
        worse, better = changes(usual, found)
        text = ", ".join(worse) or "no loss"
        text += f"; but {', '.join(better)}" if better else ""
        yield Row(name, text, "a loss", bool(worse), {"usual": usual, "found": found})
