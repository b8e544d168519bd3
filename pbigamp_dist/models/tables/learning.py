"""The driver's share of a pass: update the rows, fix the gauge, and learn."""

import math

import numpy as np

from ... import tuning
from ...arrays import conj, power
from ..lowrank.gauge import TINY
from . import gauge
from .gauge import Moments
from .spread import Tally
from .state import COMPONENTS, Fit, Outliers, Side
from .sweep import Scores, SweepSums


def concluded(fit: Fit, sums: SweepSums, count: int, step: float, noise_is_given: bool) -> Fit:
    scores, side = sums.scores, fit.row_side
    rows = side.updated(fit.rows, sums.precision, sums.gradient, step)
    moments = Moments.of(side, rows, sums.row_weights), sums.columns
    tallies = Tally(sums.noise_seen, sums.noise_expected), side.size_tally(rows)
    of_noise, of_size = (
        side.noise.sums(rows.noise, tallies[0]),
        side.size.sums(rows.size, tallies[1]),
    )

    steady = of_noise.ratio > tuning.FALLING_NOISE and not noise_is_given
    sides = [
        x.replace(
            noise=x.noise.learned(noise) if steady else x.noise.replace(ratio=0.0),
            size=x.size.learned(size),
        )
        for x, noise, size in (
            (side, of_noise, of_size),
            (fit.column_side, sums.column_noise, sums.column_size),
        )
    ]
    typical_var = math.exp(scores.log_var / count)
    noise = fit.noise * np.clip(of_noise.ratio, *tuning.NOISE_CHANGE)
    noise = float(
        max(
            noise,
            tuning.LEAST_NOISE * typical_var * (not noise_is_given),
            tuning.TABLE_LEAST_NOISE / 10,
        )
    )

    turns = gauge.turns((sides[0], sides[1]), moments, fit.full)
    b, c = (x.turned(turn) for x, turn in zip(moments, turns))
    fit = fit.replace(rows=sides[0].spread_to(rows, *tallies), turn=np.eye(len(side.var)))
    unseen = (b.cov * c.plain + b.gram * c.cov).sum().real / (b.count * c.count)
    column_side, moved = _with_common_level(_with_priors(sides[1], c, noise), c)
    return (
        _with_probes(fit, sums)
        .turned(turns[0], turns[1] @ moved)
        .replace(
            row_side=_with_priors(sides[0], b, noise),
            column_side=column_side,
            noise=noise,
            outliers=fit.outliers and _outliers(scores, count, typical_var),
            strengths=np.sqrt(_strengths(b) * _strengths(c)),
            energies=_diagonal(b.gram) * _diagonal(c.gram) / (b.count * c.count),
            typical_var=typical_var,
            unseen_var=float(unseen),
        )
    )


def short_samples(fit: Fit) -> str | None:
    """The side that the rank has come to tie. Samples are the lines that cross those with units."""
    name = "column_side" if fit.by_rows else "row_side"
    side, pooled = getattr(fit, name), fit.column_side.learns_mean
    short = fit.rank > tuning.SHORT_SAMPLES * side.mean_count and fit.unseen_var > tuning.TIE_ERROR
    return name if short and not (side.tied or pooled or fit.outliers) else None


def _diagonal(matrix: np.ndarray) -> np.ndarray:
    return matrix.diagonal().real[COMPONENTS]


def _strengths(moments: Moments) -> np.ndarray:
    return _diagonal(moments.sized) / np.maximum(_diagonal(moments.sized_cov), TINY)


def _with_priors(side: Side, moments: Moments, noise: float) -> Side:
    """An offset's prior takes MacKay's step, which unlike EM's soon finds a variance of zero."""
    var, own = side.var.copy(), side.offset
    var[COMPONENTS] = np.maximum(_diagonal(moments.sized) / moments.count, TINY)
    if var[own]:
        known = max(moments.known[own], TINY)
        centre = _centre(side, moments) if side.learns_mean else side.offset_mean
        about = np.zeros(len(var), moments.gram.dtype)
        about[own], about[side.loading] = 1, -centre
        wanted = (conj(about) @ moments.gram @ about).real / known
        wanted = np.clip(wanted, var[own] / tuning.OFFSET_CHANGE, var[own] * tuning.OFFSET_CHANGE)
        var[own] = max(wanted, tuning.LEAST_OFFSET * noise)
    return side.replace(var=var)


def _centre(side: Side, moments: Moments) -> complex:
    """The mean of the offsets, in multiples of the loading."""
    loading = moments.gram[side.loading]
    return (loading[side.offset] / loading[side.loading]).item()


def _with_common_level(side: Side, moments: Moments) -> tuple[Side, np.ndarray]:
    """With the offsets' prior mean learned, and the turn that takes the offsets along.

    A narrow prior holds them back, so its mean moves further than they did. Left behind, they
    would seem to pull it the other way.
    """
    turn = np.eye(len(side.var), dtype=moments.gram.dtype)
    if not (side.learns_mean and side.var[side.offset]):
        return side, turn
    centre, known = _centre(side, moments), max(moments.known[side.offset], TINY)
    beyond = (centre - side.offset_mean) * max(float(moments.count / known) / 2 - 1, 0)
    turn[side.loading, side.offset] = beyond
    return side.replace(offset_mean=centre + beyond), turn


def _outliers(scores: Scores, count: int, typical_var: float) -> Outliers:
    rate, energy = (
        float(np.clip(scores.outliers / count, *tuning.RATE_LIMITS)),
        scores.outlier_energy,
    )
    var = max(energy / max(scores.outliers, TINY), tuning.LEAST_CONTRAST * typical_var)
    persistence = (scores.neighbours.max() - power(scores.outlier_sum) / count) / max(energy, TINY)
    return Outliers(rate, float(var), float(persistence))


def _with_probes(fit: Fit, sums: SweepSums) -> Fit:
    """Noise alone gives eigenvalues up to the Marchenko-Pastur edge, less the diagonal."""
    per_row = sums.residual_energy / np.count_nonzero(fit.rows.count)
    per_column = sums.residual_energy / sums.columns.count
    edge = max(per_column + 2 * math.sqrt(per_row * per_column), TINY)
    values, vectors = np.linalg.eigh(conj(fit.probes).T @ sums.probes)
    probes = np.linalg.qr(
        (sums.probes + tuning.PROBE_SHIFT * edge * fit.probes) @ vectors[:, ::-1]
    )[0]
    return fit.replace(probes=probes, heights=values[::-1] / edge)
