"""What an operator is like, judged from a sample of its rows or from a few products with it.

Message passing takes each row for a fresh random look at X. These are the ways to fall short.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import conj, power
from ..kernels import blocking
from ..kernels.blocking import MANY_FRAMES, Grid
from . import means
from .base import Operator

SAMPLE_NONZEROS, SAMPLE_RUNS, LEAST_RUN = 1 << 15, 4, 8
# Rows are uneven if the logarithms of their norms have this deviation. Random rows have under half.
UNEVEN_ROWS = 0.7
# Columns are uneven if two squared entries of one have this mean product, over that of any two.
UNEVEN_COLUMNS = 2.5
# Rows are alike if a row's squared correlations add up to this much more than chance gives.
ALIKE, CHANCE_MARGIN = 0.3, 1.3
# Columns that all rows share make much seem chance. Over the rate, this much never is.
MOST_CHANCE = 10.0
# A row with fewer entries than this averages too little for its error to be normal.
FEW_ENTRIES = 10
# A constant scene that shows in under this share of the rows marks an unscrambled transform.
CONCENTRATED = 0.01
# Frames share their patterns if this share of the sampled rows come again in another frame.
REPEATED = 0.1
PROBED_ROWS = 4000


@dataclass(frozen=True)
class Diagnosis:
    uneven_rows: bool = False
    uneven_columns: bool = False
    mean: bool = False
    alike: bool = False
    """Rows repeat or overlap."""
    orthogonal: bool = False
    per_frame: bool = False
    short_rows: bool = False
    ghosts: bool = False
    """The back-projection holds copies of the scene, where a random operator's holds noise."""
    same_patterns: bool = False
    """Every frame is measured by the same rows, which are too few to see all of it."""
    probed: bool = False
    """Its squared moduli are only estimated."""

    @property
    def suits_message_passing(self) -> bool:
        return not (self.uneven_rows or self.alike or self.ghosts or self.same_patterns)

    def findings(self) -> str:
        found = {
            "rows of uneven size": self.uneven_rows,
            "columns of uneven size": self.uneven_columns,
            "a mean": self.mean,
            "rows that repeat or overlap": self.alike,
            "orthogonal rows": self.orthogonal,
            "one frame for each row": self.per_frame,
            "the same rows for every frame": self.same_patterns,
            "few entries in a row": self.short_rows,
            "entries that can be mistaken for one another": self.ghosts,
        }
        return "; ".join(text for text, holds in found.items() if holds) or "like a random one"

    def treatment(self) -> str:
        steps = {
            "equilibrate the rows": self.uneven_rows,
            "take conjugate-gradient steps in each shard": self.alike,
            "project on the measurements and denoise in turn": not self.suits_message_passing,
            "take the mean out": self.mean and self.suits_message_passing,
            "pass messages": self.suits_message_passing,
            "unless that is exact, go on with steps that allow for the columns": self.uneven_columns
            and self.suits_message_passing,
        }
        first = ["allow for the columns"] * (self.uneven_columns > self.suits_message_passing)
        return "; ".join(first + [text for text, holds in steps.items() if holds])


def sampled_runs(indptr: np.ndarray, frames: int) -> list[slice]:
    """Runs of neighbouring rows, evenly spaced so that a matrix stacked on itself shows.

    One more begins where the second frame's rows would.
    """
    rows, nonzeros = len(indptr) - 1, int(indptr[-1])
    length = max(rows * SAMPLE_NONZEROS // (SAMPLE_RUNS * max(nonzeros, 1)), LEAST_RUN)
    if length * SAMPLE_RUNS >= rows:
        return [slice(0, rows)]
    starts = [n * rows // SAMPLE_RUNS for n in range(SAMPLE_RUNS)]
    if length <= rows // frames <= starts[1] - length:
        starts.insert(1, rows // frames)
    return [slice(start, start + length) for start in starts]


def of_rows(sample: Any, grid: Grid, rate: float) -> Diagnosis:
    """`sample` has some rows of phi, as CSR. `rate` is the measurements for each entry of X."""
    wide = np.result_type(sample.dtype, np.float64)
    sums, norms = np.zeros(sample.shape[0], wide), np.zeros(sample.shape[0])
    blocking.row_sums(sample.indptr, sample.data, sums, norms)
    if not np.isfinite(norms).all() or not norms.any():  # those get their own messages
        return Diagnosis()
    frames = blocking.frame_of_rows(sample.indptr, sample.indices, *grid[:2], grid.by_rows)
    lengths, live = np.diff(sample.indptr), norms > 0
    scale = np.where(live, norms, np.inf) ** -0.5
    values, columns = sample.data * np.repeat(scale, lengths), sample.indices
    squares, size = power(values), sample.shape[1]
    if size > 8 * len(columns):
        columns = np.unique(columns, return_inverse=True)[1]
    unit = type(sample)((values, columns, sample.indptr), (len(norms), columns.max() + 1))
    chance = _pairs(columns, squares) / live.sum()
    starts = means.group_starts(means.filled(frames))
    excess = _overlap(lambda v: unit @ conj(unit.T @ conj(v)), sums * scale, live, starts)

    pixels = sample.indices // grid.frames if grid.by_rows else sample.indices % grid.height
    per_frame = bool(np.all(frames != MANY_FRAMES))
    same = per_frame and rate < 1 and lengths.mean() > 2
    if same:
        still = np.add.reduceat(np.r_[values * np.sin(1.0 + pixels), 0], sample.indptr[:-1])
        same = _repeats_in_time(still[live], frames[live])
    pixels = pixels % (8 * len(pixels))  # a collision only dilutes the figure
    relative = squares * np.repeat(lengths, lengths)
    gains = max(_pairs(x, relative) / max(_pairs(x, None), 100) for x in (columns, pixels))
    entries = np.count_nonzero(values) / live.sum()
    disjoint = chance < 1e-9 and len(columns) ** 2 > 20 * size
    return Diagnosis(
        uneven_rows=_uneven(norms),
        uneven_columns=bool(gains > UNEVEN_COLUMNS),
        mean=bool(power(sums * scale).sum() > means.PROMINENT * live.sum()),
        alike=bool(excess > min(ALIKE + CHANCE_MARGIN * chance, MOST_CHANCE * max(rate, 1))),
        orthogonal=bool(excess < 1e-3 and (disjoint or chance > 0.01)),
        per_frame=per_frame,
        same_patterns=bool(same),
        short_rows=bool(entries < FEW_ENTRIES),
        ghosts=bool(disjoint and entries > 1.2),
    )


def of_operator(operator: Operator, squared: Operator, dtype: np.dtype) -> Diagnosis:
    """For a whole operator, or one part of it."""
    ones, rng = np.ones(operator.shape, dtype), np.random.default_rng(0)
    norms, sums = squared.apply(ones.real).astype(float), operator.apply(ones)
    if not (live := norms > 0).any():
        return Diagnosis()
    scale = np.where(live, norms, np.inf) ** -0.5
    sums, starts = sums * scale, means.group_starts(np.full(len(norms), MANY_FRAMES))

    def gram(v: np.ndarray) -> np.ndarray:
        return scale * operator.apply(operator.adjoint((scale * v).astype(dtype)))

    excess = _overlap(gram, sums, live, starts)
    coverage = squared.adjoint((scale**2).astype(ones.real.dtype)).astype(float)
    chance = float((coverage**2).sum() / live.sum())

    # A row whose response to random signs has one size every time has a single entry.
    signs = rng.choice([-1, 1], operator.shape).astype(dtype)
    single = np.allclose(power(operator.apply(signs) * scale)[live], 1, atol=1e-3)
    first = np.zeros_like(ones)
    first[..., ::2] = signs[..., ::2] * rng.uniform(1, 2, signs[..., ::2].shape)
    even, odd = (power(operator.apply(x) * scale) > 1e-9 for x in (first, np.roll(first, 1, -1)))
    per_frame = not np.any(even & odd) if ones.shape[-1] % 2 == 0 else np.mean(even & odd) < 0.4
    same = per_frame and not single and len(norms) < ones.size
    if same:
        still, moving = (
            operator.apply((ones * rng.standard_normal(shape)).astype(dtype))
            for shape in ((*ones.shape[:-1], 1), ones.shape)
        )
        same = _distinct(still[live]) < 0.6 * _distinct(moving[live])
    response, orthogonal = power(sums), excess < 0.02
    showing = response.sum() ** 2 / ((response**2).sum() or 1) / live.sum()
    mean = response.sum() > means.PROMINENT * live.sum()
    positive = np.all(sums.real[live] > 0.99) and not single
    return Diagnosis(
        uneven_rows=_uneven(norms),
        uneven_columns=bool(
            not (orthogonal or _uneven(norms))
            and np.mean(coverage**2) > UNEVEN_COLUMNS * np.mean(coverage) ** 2
        ),
        mean=bool(mean and showing > CONCENTRATED),
        alike=bool(excess > ALIKE + CHANCE_MARGIN * chance),
        orthogonal=bool(orthogonal),
        per_frame=bool(per_frame),
        same_patterns=bool(same and showing > CONCENTRATED),
        short_rows=bool(single),
        ghosts=bool((mean and showing <= CONCENTRATED) or (orthogonal and positive)),
    )


def _distinct(responses: np.ndarray) -> int:
    return len(np.unique(abs(responses).astype(np.float32)))


def _repeats_in_time(responses: np.ndarray, frames: np.ndarray) -> bool:
    """Whether many rows respond to a still scene just as a row of another frame does."""
    order = np.argsort(sizes := abs(responses))
    twins = (np.diff(sizes[order]) < 1e-9) & (np.diff(frames[order]) != 0)
    return bool(twins.sum() > REPEATED * len(sizes))


def _uneven(norms: np.ndarray) -> bool:
    """Either throughout, or by a few rows that hold most of the energy."""
    norms = norms[norms > 0] / norms.max()
    return bool(np.log(norms).std() / 2 > UNEVEN_ROWS or norms.mean() > 4 * np.median(norms))


def _pairs(labels: np.ndarray, weights: np.ndarray | None) -> float:
    """The sum of weight times weight, over all ordered pairs of entries with one label."""
    own = len(labels) if weights is None else weights @ weights
    totals = np.bincount(labels, weights)
    return float(totals @ totals - own)


def _overlap(
    gram: Callable[[np.ndarray], np.ndarray], sums: np.ndarray, live: np.ndarray, starts: np.ndarray
) -> float:
    """For rows of unit norm, the mean sum of a row's squared products with the others.

    What an operator's mean adds is left out, since message passing takes that out as well.
    """
    rng, lengths = np.random.default_rng(0), np.diff(starts, append=len(sums))
    sizes = np.add.reduceat(power(sums), starts) + 1e-300

    def centred(v: np.ndarray) -> np.ndarray:
        return v - sums * np.repeat(np.add.reduceat(conj(sums) * v, starts) / sizes, lengths)

    count = min(math.ceil(PROBED_ROWS / len(sums)), 16 if len(sums) < 250 else 2)
    probes = (centred(rng.choice([-1.0, 1.0], len(sums)) * live) for _ in range(count))
    return float(np.mean([power(centred(gram(v) - v)).sum() for v in probes]) / live.sum())
