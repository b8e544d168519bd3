"""Rows that came after the solve. The columns stay as they are, so each row is a small regression.

A new row is taken to be drawn as the fitted ones were: its factor has their mean and covariance,
and its noise varies as much as theirs did.
"""

from dataclasses import dataclass

import numpy as np

from ... import tuning
from ...arrays import conj, power
from .entries import Entries
from .factor import Diagonal, Factor, Full
from .spread import Spread, Tally

# Rows are fitted in batches whose covariances hold about this many numbers.
BATCH_NUMBERS = 1 << 21


@dataclass(frozen=True)
class Population:
    """The fitted rows. One of them is `centre + u @ root`, with u standard normal."""

    centre: np.ndarray
    root: np.ndarray
    log_noise: float
    spread: Spread

    @classmethod
    def of(cls, b: Factor, noise: np.ndarray) -> "Population":
        centre, logs = b.mean.mean(axis=0), np.log(noise)
        away = b.mean - centre
        moment = conj(away).T @ away / len(away) + np.diag(b.var.mean(axis=0))
        size = np.sqrt(moment.diagonal().real)
        unit = np.where(size > 0, size, 1)
        values, vectors = np.linalg.eigh(moment / unit / unit[:, None])
        root = np.sqrt(values.clip(0))[:, None] * conj(vectors).T * size
        strength = 2 / max(logs.var(), 2 / tuning.MOST_STRENGTH)
        return cls(centre, root, logs.mean(), Spread(max(strength, tuning.LEAST_STRENGTH), 1.0))


def fitted(
    known: Population, c: Factor, noise: np.ndarray, listed: dict[str, np.ndarray], height: int
) -> tuple[Diagonal, np.ndarray]:
    """The factor of `height` new rows, and their multipliers of each column's `noise`.

    `listed` has the "row", "column" and "y" of their entries.
    """
    order, size = np.argsort(listed["row"], kind="stable"), len(known.root)
    starts = [*range(0, height, max(BATCH_NUMBERS // max(size, 1) ** 2, 1)), height]
    edges, found = np.searchsorted(listed["row"], starts, sorter=order), []
    for first, last, chosen in zip(starts, starts[1:], np.split(order, edges[1:-1])):
        batch = {name: x[chosen] for name, x in listed.items()}
        batch["row"] = batch["row"] - first
        batch |= {name: batch[name].astype(np.uint32) for name in ("row", "column")}
        count = last - first
        found.append(_batch(known, c, noise, Entries.of(batch, (len(noise), count)), count))
    mean, var, multipliers = map(np.concatenate, zip(*found))
    return Diagonal(mean, var), multipliers


def _batch(
    known: Population, c: Factor, noise: np.ndarray, entries: Entries, height: int
) -> tuple[np.ndarray, ...]:
    rows, columns, size = entries.rows, entries.columns, len(known.root)
    loadings = Full(c.mean @ known.root.T, None)
    squares, signal = loadings.squares(), power(loadings.mean).sum(axis=1)
    least = columns.spread(tuning.NEW_ROW_NOISE * signal + np.finfo(float).tiny)
    y = entries.arrays["y"] - columns.spread(c.mean @ known.centre)
    prior, logs, residual = np.ones((height, size)), np.zeros(height), y
    u: Factor = Diagonal(np.zeros(prior.shape, y.dtype), prior).in_form(True)
    for _ in range(tuning.NEW_ROW_ROUNDS):
        b = u.turned(known.root)
        own = columns.spread(noise) * rows.spread(np.exp(known.log_noise + logs))
        weight = 1 / (own + least + rows.dots(power(b.mean + known.centre) + b.var, c.var))
        gradient = rows.product(weight * residual, conj(loadings.mean)) - u.mean
        u = u.updated(rows.product(weight, squares), gradient, prior, 1.0)
        residual = y - rows.dots(u.mean, loadings.mean)
        free = (1 - weight * rows.dots(u.for_dots(u.packed_cov()), squares)).clip(0)
        surprise = np.minimum(weight * power(residual), tuning.MOST_SURPRISE)
        tally = Tally(*(rows.total(own * weight * x) for x in (surprise, free)))
        logs = known.spread.applied(logs, tally)
    b = u.turned(known.root)
    return b.mean + known.centre, b.var.clip(0), np.exp(known.log_noise + logs)
