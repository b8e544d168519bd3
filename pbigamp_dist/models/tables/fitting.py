"""What the loop calls to fit a table row by row."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import likelihoods, tuning
from ...arrays import Totals, double, map_arrays, power
from ...decibels import decibels
from ...rounds import Execute, Round, Slots
from ..base import Shared
from ..iterate import Iterate, Setup, Summary
from ..offers import Guess
from . import answer, growth, learning, plain, spans, units
from .factor import Diagonal
from .growth import Trials
from .state import COLUMN_OFFSET, PINNED, ROW_OFFSET, SLOT, Fit, Lines, Outliers, Side, Tile
from .sweep import Sweep
from .units import Units


def serves(setup: Setup) -> bool:
    """Whether the priors are left to be learned, and the noise is Gaussian, outliers apart."""
    likelihood = setup.likelihood
    robust = (
        type(likelihood) is likelihoods.GaussianMixture and len(likelihood.learned_names()) == 3
    )
    usual = vars(setup.model)["gauged"] and vars(setup.priors["c"])["var"] is None
    return usual and (robust or type(likelihood) is likelihoods.Gaussian)


@dataclass(frozen=True)
class _Deal(Round):
    columns: Lines
    sweeps, on_host, writes = False, True, (SLOT,)

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Totals]:
        span = model.tiles()[tile]
        return {SLOT: Tile(map_arrays(lambda x: x[span].copy(), self.columns))}, {}


@dataclass(frozen=True)
class TableFitting:
    """An iterate's notes hold its `Fit`. See `amp.rowwise.Fitting` for the methods."""

    setup: Setup
    summary: Summary
    seed: int
    tol: float

    @property
    def _model(self) -> Any:
        return self.setup.model

    @property
    def _given_noise(self) -> float | None:
        likelihood = self.setup.likelihood
        return None if likelihood.learned_names() else likelihood.noise()

    @property
    def _has_outliers(self) -> bool:
        return isinstance(self.setup.likelihood, likelihoods.GaussianMixture)

    def is_plain(self, execute: Execute) -> bool:
        if self._has_outliers and min(self._model.height, self._model.frames) > 1:
            return plain.is_plain(execute, 0)
        large = plain.may_be_plain(self._model, self.summary.count)
        return large and plain.is_plain(execute, tuning.PLAIN_COUNT)

    def stays_plain(self, at: Iterate, execute: Execute) -> bool:
        return plain.stays_plain(execute, at.place, self._model.rank_in(at.shared.means))

    def start(self, guess: Guess | None, execute: Execute) -> tuple[Iterate, Trials]:
        model, rank = self._model, self.setup.rank
        found = units.survey(
            model, self.setup.dtype, self.summary.count, self._has_outliers, execute
        )
        own = found.rows if found.by_rows else found.columns
        levels = (
            model.offsets
            or not rank
            or np.mean(power(own.level / own.scale)) > tuning.DOMINANT_LEVEL**2
        )
        # The other axis's offsets depend on the units. If they can, components stand in.
        others = model.offsets and (found.pooled or rank is not None)
        has_offsets = (levels, others) if found.by_rows else (others, levels)
        rows, row_side = _begun(found.rows, ROW_OFFSET, has_offsets[0], found.row_sizes)
        columns, column_side = _begun(found.columns, COLUMN_OFFSET, has_offsets[1], None)
        fit = Fit(
            rows,
            row_side,
            column_side.replace(learns_mean=found.pooled),
            np.eye(PINNED),
            False,
            np.zeros((model.height, 0)),
            found.by_rows,
            min(np.quantile(x.count[x.count > 0], tuning.SHORT_LINES) for x in (rows, columns)),
            outliers=Outliers(*tuning.FIRST_OUTLIERS) if self._has_outliers else None,
        )
        trials = Trials(rank or max(min(model.height, model.frames) - 1, 1))
        fit = growth.extended(
            fit, self._guessed(guess, rows)[:, : trials.most], 1.0, tuning.GUESS_DOUBT
        )
        trials.changed = int(fit.rank > 0)
        place, _ = execute(_Deal(columns), {})
        fit = growth.with_probes(fit, fit.probes, model.frames, (self.seed, 0))
        return _with(Iterate(place, Shared({}, {}), self.setup.likelihood), fit), trials

    def _guessed(self, guess: Guess | None, rows: Lines) -> np.ndarray:
        """The span of a guess's b. The first step finds the c that goes with it."""
        if guess is None:
            return np.zeros((len(rows.scale), 0))
        b = double(np.asarray(guess.blocks["b"][0])[:, self._model.pinned :]) / rows.scale[:, None]
        return np.linalg.qr(b[:, b.any(axis=0)])[0]

    def step(
        self, at: Iterate, size: float, execute: Execute
    ) -> tuple[Iterate, float, float, float]:
        fit, count = _fit(at), self.summary.count
        place, sums = execute(Sweep(fit, self._given_noise, size), at.place)
        scores, variation = sums.scores, float(sums.scores.variation) or count
        fit = learning.concluded(fit, sums, count, size, self._given_noise is not None)
        reached = np.mean(fit.rows.count > 0) * float(sums.columns.count) / self._model.frames
        unseen = fit.unseen_var * float(scores.counted) / variation
        fit = fit.replace(unseen_var=float(reached * unseen + (1 - reached)))
        if fit.outliers and growth.move(fit.outliers):
            variation += float(scores.outlier_energy)
        return (
            _with(at.replace(place=place, age=at.age + 1), fit),
            decibels(scores.misfit / variation),
            decibels(scores.believed / variation),
            10 / math.log(10) * float(scores.cost) / count if math.isfinite(unseen) else math.inf,
        )

    def rank(self, at: Iterate) -> int:
        return _fit(at).rank

    def levels_stand_out(self, at: Iterate) -> bool:
        return _fit(at).by_rows and self._model.height > 1

    def revised(
        self, at: Iterate, before: Iterate | None, trials: Trials, costs: list[float]
    ) -> tuple[Iterate, Iterate | None]:
        fit, age = _fit(at), at.age
        is_open = not trials.closed and trials.is_open(fit, costs[-1])
        if fit.has_least_noise and not is_open and before is None:
            trials.changed = age  # the quiet lines need time to show
        lacking = is_open and fit.heights[0] > tuning.LACKING_PROBE
        fit = fit.with_least_noise(tuning.QUIETEST if lacking else -math.inf)
        if (
            age - trials.changed >= tuning.TRIAL_PROBATION - 1
            and not (alive := growth.alive(fit)).all()
        ):
            fit = fit.keeping(alive)
        if before is not None:
            paid = growth.has_paid(trials, fit, self.rank(before), age, costs)
            if paid is None:
                return _with(at, fit), before
            if self.setup.rank is None and (mimics := growth.mimics(fit)).any():
                trials.final, trials.changed = True, age
                if np.sum(~mimics) <= self.rank(before):
                    return before.replace(age=age), None
                return _with(at, fit.keeping(~mimics)), None
            if not paid:
                back = fit.rank > self.rank(before) or costs[-1] > trials.before
                trials.closed, trials.before = True, trials.before if back else costs[-1]
                return (before.replace(age=age) if back else _with(at, fit)), None
        at = _with(at, fit)
        if not (count := growth.wanted(trials, fit, age, costs)):
            return at, None
        trials.changed, trials.before, trials.closed = age, costs[-1], False
        grown = growth.extended(fit, fit.probes[:, :count], fit.typical_var / 2)
        grown = growth.with_probes(
            grown, fit.probes[:, count:], self._model.frames, (self.seed, age)
        )
        if side := learning.short_samples(fit):
            grown = grown.replace(**{side: getattr(grown, side).replace(tied=True)})
            trials.before = math.inf  # the cost so far is another model's
        return _with(at, grown), at

    def is_searching(self, at: Iterate, trials: Trials, cost: float) -> bool:
        fit, recent = _fit(at), at.age - trials.changed < tuning.TRIAL_PROBATION
        return trials.is_open(fit, cost) or recent or fit.has_least_noise

    def within_rank(self, at: Iterate, trials: Trials, execute: Execute) -> Iterate | None:
        fit, rank = _fit(at), self.setup.rank
        if self._model.offsets or fit.rank != rank:
            return None
        if not spans.levels_need_a_component(fit, at.place, self.tol, execute):
            return None
        trials.most, trials.changed = fit.rank - 1, at.age
        return _with(at, fit.keeping(np.arange(fit.rank) < trials.most))

    def answer(self, at: Iterate, execute: Execute) -> tuple[Iterate, float]:
        fit = _fit(at)
        found = answer.published(self.setup, fit, at.place, self.tol, execute)
        return found, decibels(fit.unseen_var)


def _fit(at: Iterate) -> Fit:
    return at.shared.notes["fit"]


def _with(at: Iterate, fit: Fit) -> Iterate:
    return at.replace(shared=Shared({}, {}, {"fit": fit}))


def _begun(own: Units, offset: int, has_offset: Any, sizes: Any) -> tuple[Lines, Side]:
    count, level, scale = own.count, own.level, own.scale
    if not has_offset:  # the lines vary about zero
        level, scale = np.zeros_like(level), np.hypot(scale, abs(level))
    unit, var = Units(count, level, scale).typical, np.zeros(PINNED)
    var[offset] = tuning.FIRST_OFFSET_VAR * has_offset
    mean = np.zeros((len(count), PINNED), level.dtype)
    mean[:, 1 - offset] = unit / scale
    sizes = np.zeros(len(count)) if sizes is None else sizes
    lines = Lines(Diagonal(mean, np.zeros(mean.shape) + var), count, level, scale, sizes, sizes)
    return lines, Side(offset, var, float(count[count > 0].mean()), unit)
