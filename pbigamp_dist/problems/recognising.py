"""Knows a regression that was given as a plain operator: one tall matrix for every column of X.

A fresh measurement hardly shows an error in the directions that such a matrix measures faintly, so
the methods for general operators stop before they have found those.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..kernels.blocking import Grid
from ..likelihoods import Gaussian
from ..likelihoods.measuring import PER_MEASUREMENT
from ..models import Shard
from ..operators.design import SPARE_SAMPLES
from ..operators.per_frame import Flattened, PerFrame
from ..operators.sweeps import Stored
from ..priors import BernoulliGaussian
from ..runtime import chunks
from .base import Problem
from .regression import MultiTaskRegression

# The driver then holds the features and the responses, so each may have this many entries.
MOST_ENTRIES = 1 << 23
# Two ways to compute one product differ by at most this many rounding errors.
ROUNDINGS = 100

Run = tuple[int, np.ndarray, np.ndarray]
"""A column of X, some rows that measure it alone, and their measurements."""


def as_regression(problem: Problem) -> Problem:
    """The same problem as a regression if it is one, and otherwise as it is."""
    if not _may_be_one(problem) or not (tables := _tables(problem)):
        return problem
    setup, twin = problem._setup, object.__new__(MultiTaskRegression)
    noise, outliers = vars(setup.likelihood)["var"], "sparse" in setup.priors
    twin._regress(*tables, setup.rank, None, np.dtype(setup.dtype), noise, outliers)
    twin._layout, twin._metadata = problem._layout, problem._metadata
    return twin


def _may_be_one(problem: Problem) -> bool:
    setup, shape, strategy = problem._setup, problem._layout.shape, problem._strategy()
    if not (strategy.splits and strategy.usual_priors and strategy.diagnosis.per_frame):
        return False
    samples, left = divmod(problem._summary.count, shape[-1])
    sparse = setup.priors.get("sparse", BernoulliGaussian())
    return (
        len(shape) == 2
        and min(shape) > 1
        and not left
        and shape[0] + SPARE_SAMPLES <= samples <= MOST_ENTRIES / max(shape)
        and type(setup.likelihood) is Gaussian
        and vars(setup.priors["c"])["var"] is None
        and np.array_equal(vars(sparse)["mean"], 0)
    )


def _tables(problem: Problem) -> tuple[np.ndarray, np.ndarray] | None:
    """The features and the responses. Reading ends at the first rows that differ."""
    (features, tasks), source = problem._layout.shape, problem._shards()
    samples, dtype = problem._summary.count // tasks, problem._setup.dtype
    a, y = np.zeros((samples, features), dtype), np.zeros((samples, tasks), dtype)
    filled = np.zeros(tasks, int)
    for index in range(len(source.infos)):
        for task, rows, values in _runs(problem, source.read(index)):
            span, known = slice(filled[task], filled[task] + len(rows)), filled.max()
            before = a[span.start : min(span.stop, known)]
            if span.stop > samples or not np.array_equal(before, rows[: len(before)]):
                return None
            a[span], y[span, task], filled[task] = rows, values, span.stop
    return (a, y) if filled.min() == samples and a.any() else None


def _runs(problem: Problem, shard: Shard) -> Iterator[Run]:
    """None for a shard of another kind, which leaves its columns unfilled."""
    model: Any = problem._setup.model
    y, part, dtype = shard.arrays["y"], shard.arrays.get("part"), np.dtype(problem._setup.dtype)
    if any(name.startswith(PER_MEASUREMENT) for name in shard.arrays):
        return
    if isinstance(model.operator, Stored):
        grid = Grid(model.height, model.frames, model.width, False)
        phi = chunks.rows_of(model.load(shard), grid, dtype).tocsr()
        if not np.diff(phi.indptr).all():  # an empty row belongs to no column
            return
        tasks = phi.indices[phi.indptr[:-1]] // grid.height
        starts = np.flatnonzero(np.diff(tasks, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], len(y)]):
            task, rows = tasks[start], phi[start:stop]
            own = rows[:, task * grid.height : (task + 1) * grid.height]
            if own.nnz < rows.nnz:
                return
            yield task, own.toarray(), y[start:stop]
    elif isinstance(part, PerFrame):
        matrices = [x.apply(np.eye(model.height, dtype=dtype)) for _, x in part.operators]
        first = model.tiles()[shard.tiles[0]].start
        for n in range(part.shape[-1]):
            rows = matrices[n % len(matrices)].astype(dtype, copy=False)
            yield first + n, rows, y[part.rows_for(slice(n, n + 1))]
    elif isinstance(part, Flattened):
        yield from _probed_runs(part, y, dtype)


def _probed_runs(phi: Flattened, y: np.ndarray, dtype: np.dtype) -> Iterator[Run]:
    """From an operator that can only be applied: once for each feature, and three more times."""
    features, tasks = phi.shape
    x = np.random.default_rng(0).standard_normal(phi.shape).astype(dtype)
    alike = np.repeat(x[:, :1], tasks, axis=1)
    # Each column is scaled by its own number, which then shows in the rows that measure it.
    plain, numbered = phi.apply(alike), phi.apply(alike * np.arange(tasks).astype(dtype))
    if not plain.all():
        return
    rows = np.argsort(np.rint((numbered / plain).real), kind="stable").reshape(tasks, -1)
    if not _close(plain[rows], plain[rows[:1]]):
        return
    units = (np.repeat(x[:, None], tasks, axis=1) for x in np.eye(features, dtype=dtype))
    a = np.stack([phi.apply(unit)[rows[0]] for unit in units], axis=1).astype(dtype)
    if _close(phi.apply(x)[rows], (a @ x).T):
        yield from ((task, a, y[own]) for task, own in enumerate(rows))


def _close(x: np.ndarray, y: np.ndarray) -> bool:
    return bool(np.linalg.norm(x - y) <= ROUNDINGS * np.finfo(x.dtype).eps * np.linalg.norm(x))
