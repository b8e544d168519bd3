"""Splitting as the loop calls it: its step, its verdict and its answer."""

import math

import numpy as np

from ... import tuning
from ...decibels import decibels
from ...likelihoods import Likelihood
from ...models.iterate import Iterate
from .. import stopping
from ..outcomes import Event, Score, Status
from ..state import Attempt, Scored
from . import answer
from .course import Course, Stage, cooling_of, noted, notes_of, rounded
from .judging import Judge
from .mix import Mix
from .preparation import Preparation
from .schedule import Temperature
from .step import Step


class Splitting(Preparation):
    """An iterate's notes have its "structure" and its "temperature"."""

    def advance(self, attempt: Attempt) -> bool:
        if self.budget < 1:
            return False
        (self._step if attempt.current.shared.notes else self.prepare)(attempt)
        return True

    def rank(self, attempt: Attempt) -> int | None:
        notes = attempt.current.shared.notes
        return notes["structure"].rank if notes else None

    def _likelihood(self, at: Iterate) -> Likelihood:
        noise = at.shared.notes["temperature"].assumed_noise
        return at.likelihood.adopt({"var": noise}, self.setup.likelihood)

    def _step(self, attempt: Attempt) -> None:
        at, course, dtype = attempt.current, attempt.course, self.setup.dtype
        structure, temperature = notes_of(at)
        setting = self._setting(attempt, structure, temperature)
        likelihood = self._likelihood(at)
        output = self._output(attempt, likelihood, temperature.threshold, course.overlap)
        work = Step(
            structure, setting, output, temperature.error, temperature.noise, temperature.decay
        )
        place, totals = self.runner.run(work, at.place)
        totals = rounded(totals) if isinstance(structure, Mix) else totals
        attempt.passes, course.steps = attempt.passes + 1, course.steps + 1

        new, reading, held = None, attempt.latest, totals.held
        if held and held.norms:
            temperature = temperature.measured(held, np.finfo(dtype).eps ** 2)
            reading = self._reading(course, temperature)
            course.count(held, work.error)
        if not totals.overflows and math.isfinite(reading.cost):
            size = self.model.height * self.model.frames
            # A row that every frame repeats shows much the same error each time.
            repeats = self.model.frames if self.options.strategy.diagnosis.same_patterns else 1
            telling = course.telling / repeats
            setting = setting._replace(held_share=course.held * repeats / size, telling=telling)
            if totals.likelihood:
                values = likelihood.learn(totals.likelihood, 0.5, likelihood.noise())
                likelihood = likelihood.adopt(values, self.setup.likelihood)
            cooled = temperature.replace(
                level=max(float(totals.energy) / size, tuning.LEAST_LEVEL * temperature.level)
            )
            cooled = (
                cooled.cooled(cooling_of(attempt)) if setting.learns else cooled.replace(decay=1.0)
            )
            new = noted(at, structure.learned(totals.structure, setting), cooled)
            new = new.replace(place=place, likelihood=likelihood, age=at.age + 1)
        learns_noise = "var" in self.setup.likelihood.learned_names()
        judge = Judge(self.options, learns_noise, lambda: self._begun(attempt, None))
        accepted = judge.judge(attempt, new, reading, temperature)
        self.record(Event.STEP if accepted else Event.REJECTED, 1 / course.overlap)

    def _reading(self, course: Course, temperature: Temperature) -> Score:
        """`error_db` is relative to y, `believed_db` to the estimate, and `cost` is absolute."""
        found, error, count = course.survey, temperature.error, self.summary.count
        # On rows of uneven size, the part of the error that is noise does not grow with the row.
        own = max(error - temperature.noise * float(found.weights / found.weighted_norms), 0)
        fresh = min(own + temperature.noise * count / float(found.norms), error)
        on_y = fresh * float(found.norms) / (count * self._signal)
        cost = 10 * math.log10(error) if 0 < error < math.inf else math.inf
        return Score(decibels(on_y), decibels(fresh / temperature.level), cost=cost)

    def ending(self, attempt: Attempt) -> str:
        if attempt.course.stage != Stage.DONE:
            return ""
        if attempt.pace.given_up and attempt.latest.error_db > tuning.SOLVED_DB:
            return Status.DIVERGED
        return stopping.held_out_verdict(
            attempt.latest,
            attempt.current.shared.notes["temperature"].noisy,
            not self.setup.likelihood.learned_names(),
        )

    def _unexplained(self, attempt: Attempt, reading: Score) -> float:
        """The error over that of the answer zero. An estimate near 1 is mostly error.

        Where a few rows hold most of y, they count too, though they are never held out.
        """
        course, error = attempt.course, 10 ** (reading.cost / 10)
        if course.zero_cost is None:
            return 0.0
        if course.images or self.options.strategy.diagnosis.ghosts:
            return error / course.zero_error
        found = self.options.strategy.diagnosis
        # In short rows, uneven columns cannot be told from uneven rows.
        uneven = found.uneven_columns or (found.uneven_rows and found.short_rows)
        overlooked = tuning.WEAK_COLUMNS if uneven else 1
        return overlooked * error / 10 ** (course.zero_cost / 10)

    def _is_partly_unseen(self, attempt: Attempt, temperature: Temperature, score: Score) -> bool:
        """Held-out rows miss what the others miss, and only images can fill that in."""
        found = self.options.strategy.diagnosis
        faint = temperature.level < tuning.FAINT * attempt.course.zero_error
        weak_lost = found.uneven_columns and faint and score.error_db > tuning.SOLVED_DB
        return not attempt.course.images and (found.same_patterns or weak_lost)

    def outcome(self, attempt: Attempt, status: str) -> Scored:
        at, reading, course = attempt.current, attempt.latest, attempt.course
        if not at.shared.notes:
            at = self._begun(attempt, None)
        elif attempt.anchor and (attempt.best is None or course.unrefined.cost < reading.cost):
            at, reading = attempt.anchor, course.unrefined
        structure, temperature = notes_of(at)
        setting = self._setting(attempt, structure, temperature)
        unexplained = self._unexplained(attempt, reading) / temperature.surplus
        trust = min(max((tuning.UNEXPLAINED - unexplained) / tuning.UNEXPLAINED_RANGE, 0.0), 1.0)
        place, shared, lost = answer.beliefs(
            self.setup, self.runner, structure, at.place, setting, temperature, trust
        )
        if lost and course.survey.norms:
            reading = self._reading(course, temperature.replace(error=temperature.error + lost))
            if status in stopping.CONVERGED:
                status = stopping.held_out_verdict(reading, False, False)
        if status in stopping.CONVERGED and self._is_partly_unseen(attempt, temperature, reading):
            status = Status.POOR
        if trust < 1:
            reading = reading.replace(error_db=max(reading.error_db, decibels(unexplained)))
            status = Status.POOR if status in stopping.CONVERGED else status
        final = Iterate(place, shared, self._likelihood(at))
        own = self._own_error(attempt, final.likelihood, reading, temperature)
        return Scored(final, reading, status, decibels(max(own, (1 - trust) ** 2)))

    def _own_error(
        self, attempt: Attempt, likelihood: Likelihood, reading: Score, temperature: Temperature
    ) -> float:
        """The held-out error less the noise, relative to X, with what nothing measures."""
        course, error = attempt.course, 10 ** (reading.believed_db / 10)
        noise = self.summary.noise(likelihood) * self.summary.count / (course.survey.norms or 1)
        least = tuning.LEAST_OWN * error / temperature.surplus
        own = max(error - float(noise) / temperature.level, least)
        return min(own + (0.0 if course.images else course.unseen), 1.0)
