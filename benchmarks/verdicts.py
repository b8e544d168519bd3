"""How often the verdict is mistaken, over problems of all kinds, from easy to hopeless.

An answer is *wrong* if its error is above -10 dB, if a video is worse than the best still picture,
or if exact data give a sum below -40 dB and a low-rank part above -20 dB. It is *right* if it is
not wrong and its error is below -20 dB. The error is that of the sum or of the low-rank part,
whichever is larger. Between the two, either verdict is fair.
"""

import collections
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db

from . import planted
from .measuring import Row, Settings

WRONG_DB, RIGHT_DB, EXACT_DB = -10.0, -20.0, -40.0
RUNS = 300


class Trial(NamedTuple):
    result: pb.Result
    error_db: float
    wrong: bool = False
    """For another reason than the size of the error."""


def _parts(rng: np.random.Generator, shape: Any, circular: bool = False) -> tuple[Any, Any]:
    rank, share = rng.integers(1, 4), rng.choice([0, 0.03, 0.08])
    low = planted.normal(rng, (shape[0], rank), circular) @ planted.normal(rng, (rank, shape[1]))
    return low, rng.uniform(-10, 10, shape) * (rng.random(shape) < share)


def _sometimes_noisy(rng: np.random.Generator, z: np.ndarray) -> np.ndarray:
    return planted.noisy(rng, z, rng.uniform(10, 45))[0] if rng.random() < 0.3 else z


def _split(result: pb.Result, low: np.ndarray, sparse: np.ndarray) -> Trial:
    whole, part = nmse_db(result.estimate, low + sparse), nmse_db(result.low_rank, low)
    return Trial(result, max(whole, part), whole < EXACT_DB and part > RIGHT_DB)


def sensed(rng: np.random.Generator, shape: Any = None) -> Trial:
    shape, circular = shape or rng.integers(16, 50, 2), rng.random() < 0.3
    low, sparse = _parts(rng, shape, circular)
    rows = round(rng.uniform(0.15, 1.3) * low.size)
    phi = planted.random_rows(rng, rows, low.size, rng.choice([20, 100]), circular)
    y = _sometimes_noisy(rng, phi @ (low + sparse).ravel())
    return _split(pb.solve(pb.LowRankPlusSparse(phi, y, low.shape)), low, sparse)


def awkward(rng: np.random.Generator) -> Trial:
    phi, y, x, _ = planted.awkward(int(rng.integers(1 << 30)))
    result = pb.solve(pb.LowRankPlusSparse(phi, y, x.shape))
    return Trial(result, nmse_db(result.estimate, x))


def filmed(rng: np.random.Generator) -> Trial:
    x = planted.street((24, 32, 16), seed=int(rng.integers(1 << 30))).astype(float)
    rate, ops = 10 ** rng.uniform(-1.8, -0.3), pb.operators
    patterns = [planted.random_rows(rng, max(round(rate * 768), 2), 768, 30) for _ in range(16)]
    phi = [
        lambda: ops.Pixels(rng.random(x.shape) < rate),
        lambda: ops.CodedExposure(rng.random((24, 32, 4 if rate > 0.1 else 16)) < 0.5, 16),
        lambda: ops.PerFrame(patterns, x.shape),
        lambda: ops.PerFrame(patterns[0], x.shape),
    ][rng.integers(4)]()
    y = _sometimes_noisy(rng, phi.measure(x))
    result = pb.solve(pb.LowRankPlusSparse(phi, y, x.shape), effort="quick")
    error = nmse_db(result.estimate, x)
    return Trial(result, error, error > nmse_db(x.mean(axis=2, keepdims=True) + 0 * x, x))


def counted(rng: np.random.Generator) -> Trial:
    x = rng.random((24, 2)) ** 2 @ rng.random((2, 20))
    phi = abs(planted.random_rows(rng, round(10 ** rng.uniform(2, 4)), x.size, rng.choice([1, 8])))
    x *= 10 ** rng.uniform(0, 2.5) / np.mean(phi @ x.ravel())
    y = rng.poisson(phi @ x.ravel())
    result = pb.solve(pb.LowRank(phi, y, x.shape, likelihood=pb.likelihoods.Poisson()))
    return Trial(result, nmse_db(result.low_rank, x))


def completed(rng: np.random.Generator) -> Trial:
    low = _parts(rng, rng.integers(12, 70, 2))[0]
    table = np.where(
        rng.random(low.shape) < rng.uniform(0.1, 0.9), _sometimes_noisy(rng, low), np.nan
    )
    result = pb.solve(pb.Completion(table))
    return Trial(result, nmse_db(result.low_rank, low))


def corrupted(rng: np.random.Generator) -> Trial:
    low, sparse = _parts(rng, rng.integers(12, 60, 2))
    sparse = sparse + rng.uniform(-10, 10, low.shape) * (
        rng.random(low.shape) < rng.uniform(0, 0.6)
    )
    return _split(pb.solve(pb.RobustPCA(_sometimes_noisy(rng, low) + sparse)), low, sparse)


def bilinear(rng: np.random.Generator) -> Trial:
    b, c = planted.normal(rng, (2, 12))
    tensor = planted.normal(rng, (rng.integers(12, 100), 12, 12))
    result = pb.solve(pb.Bilinear(tensor, _sometimes_noisy(rng, tensor @ c @ b)))
    return Trial(result, nmse_db(np.outer(result.b, result.c), np.outer(b, c)))


KINDS: dict[str, Callable[[np.random.Generator], Trial]] = {
    "random operators": sensed,
    "random operators, 16 x 12": lambda rng: sensed(rng, (16, 12)),
    "awkward operators": awkward,
    "videos through instruments": filmed,
    "Poisson counts": counted,
    "completion": completed,
    "robust PCA": corrupted,
    "dense tensors": bilinear,
}


def outcome(trial: Trial) -> str:
    if trial.wrong or trial.error_db > WRONG_DB:
        return "wrong and converged" if trial.result.converged else "wrong"
    if trial.error_db < RIGHT_DB:
        return "right" if trial.result.converged else "right and poor"
    return "between"


def verdicts(settings: Settings) -> Iterator[Row]:
    counts = {name: collections.Counter[str]() for name in KINDS}
    for run in range(RUNS):
        name = list(KINDS)[run % len(KINDS)]
        counts[name][outcome(KINDS[name](np.random.default_rng([settings.seed, run])))] += 1
    counts["all"] = sum(counts.values(), collections.Counter[str]())
    for name, x in counts.items():
        hopeful, gloomy = x["wrong and converged"], x["right and poor"]
        found = (
            f"{hopeful} of {hopeful + x['wrong']} wrong answers called converged; "
            f"{gloomy} of {gloomy + x['right']} right ones not"
        )
        met = hopeful <= 0.01 * RUNS and gloomy <= 0.05 * RUNS
        yield Row(f"{name}, {x.total()} runs", found, "at most 1% and 5% of all runs", met)
