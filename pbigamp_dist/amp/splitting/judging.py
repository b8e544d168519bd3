"""What the held-out error says: to go on, to go back, to assume noise, or to end a stage."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ... import tuning
from ...models.iterate import Iterate
from .. import stopping
from ..outcomes import Score
from ..state import Attempt, Options, Scored
from .course import Stage, cooling_of, noted, notes_of, reheated, tempered
from .mix import Mix
from .schedule import Temperature


@dataclass(frozen=True)
class Judge:
    options: Options
    learns_noise: bool
    restart: Callable[[], Iterate]

    def judge(
        self, attempt: Attempt, new: Iterate | None, reading: Score, temperature: Temperature
    ) -> bool:
        """Move on to the new iterate or back to an earlier one, and perhaps to the next stage."""
        at, course, best = attempt.current, attempt.course, attempt.best
        rise = reading.cost - best.reading.cost if best else 0.0
        wild = (
            reading.cost > 10 * math.log10(course.zero_error) + tuning.DIVERGING_DB and course.held
        )
        swings = temperature.error < tuning.SWING * temperature.threshold
        if new is None or (
            (rise > tuning.DIVERGING_DB or wild) and not swings and course.steps > tuning.FORGETTING
        ):
            self._retreat(attempt)
            return False
        before, attempt.latest = attempt.latest, reading
        if course.warm:
            # An earlier fit has seen the held-out rows, so their error rises as it is forgotten.
            first = at.age == 0
            course.warm, course.steps = first or reading.cost > before.cost + tuning.FORGOTTEN_DB, 0
            source = at.replace(age=1) if first else new
            attempt.current = reheated(source, temperature, cooling_of(attempt))
            return True
        attempt.current = new
        if course.stage == Stage.CLOSE:
            if course.steps >= tuning.CLOSING_PASSES and self.options.tol:
                course.stage = Stage.DONE
            return True
        if course.steps <= tuning.FORGETTING:
            return True
        attempt.errors.append(reading.cost)
        if best is None or rise < 0:
            attempt.best = Scored(at, reading)
        if stopping.exact(reading, self.options):
            course.stage = Stage.DONE
        elif not temperature.noisy and self._fits_noise(attempt, temperature):
            course.alarm = self._assume_noise(attempt, True)
            return False
        elif temperature.noisy and reading.cost < course.alarm - tuning.FALSE_ALARM_DB:
            self._assume_noise(attempt, False)
        elif attempt.anchor and self._shows_little_motion(attempt):
            course.moving = False
            self._refine(attempt, attempt.anchor)
        elif course.rival is not None:
            if len(attempt.errors) == tuning.TRIAL_STEPS:
                self._end_trial(attempt)
        elif temperature.ends(cooling_of(attempt), attempt.errors):
            if temperature.noisy and not course.tried:
                course.rival, course.tried = self._assume_noise(attempt, False), True
            else:
                self._next_stage(attempt)
        return True

    def _fits_noise(self, attempt: Attempt, temperature: Temperature) -> bool:
        """Whether the held-out error has risen as it does when noise is being fitted."""
        assert attempt.best is not None
        recent, course, best = attempt.errors[-3:], attempt.course, attempt.best.reading.cost
        possible = self.learns_noise and temperature.is_cool and course.rival is None
        reheated = course.unrefined and course.unrefined.cost + tuning.OVERFIT_DB < best
        settled = sum(x < best + 1 for x in attempt.errors) >= 4
        swinging = attempt.latest.cost > best + tuning.SWING_DB and not settled
        chance = max(tuning.HELD_ROWS / 3 / course.telling, 1) ** 0.5
        risen = len(recent) == 3 and min(recent) > best + tuning.OVERFIT_DB * chance
        even = course.held < tuning.NOISE_KURTOSIS * course.telling
        return bool(possible and risen and even and not (reheated or swinging))

    def _shows_little_motion(self, attempt: Attempt) -> bool:
        """A scene that moves looks of low rank until patch groups have sharpened its frames."""
        course = attempt.course
        if not (course.moving and course.unrefined and course.steps == tuning.MOTION_STEPS):
            return False
        return course.beats(course.unrefined, attempt.latest)

    def _assume_noise(self, attempt: Attempt, noisy: bool) -> float:
        """Go on from the best estimate, and return its cost."""
        best = attempt.best
        assert best is not None
        attempt.latest, attempt.errors = best.reading, []
        attempt.current = tempered(best.iterate, noisy=noisy)
        if noisy:
            attempt.best = best.replace(iterate=attempt.current)
        return best.reading.cost

    def _end_trial(self, attempt: Attempt) -> None:
        """The rise may have had another cause than noise, so a closer fit gets one more chance."""
        course, rival = attempt.course, attempt.course.rival
        course.rival = None
        if attempt.latest.cost > rival - tuning.SLIGHT_DB:
            self._assume_noise(attempt, True)
            self._next_stage(attempt)

    def _retreat(self, attempt: Attempt) -> None:
        """Back to the best estimate, with no memory of the way there and with shorter steps."""
        course, best = attempt.course, attempt.best
        if course.stage == Stage.CLOSE or course.setbacks == tuning.MOST_SETBACKS:
            attempt.pace = attempt.pace.replace(given_up=course.stage != Stage.CLOSE)
            course.stage = Stage.DONE
        course.setbacks, course.overlap = course.setbacks + 1, 2 * course.overlap
        attempt.current = tempered(best.iterate if best else self.restart(), decay=0.0)
        attempt.latest, attempt.errors = best.reading if best else Score(0.0), []
        course.steps = course.steps if best else 0

    def _refine(self, attempt: Attempt, at: Iterate) -> None:
        """Begin with the costly denoiser, from the estimate of the quick ones."""
        structure, temperature = notes_of(at)
        assert isinstance(structure, Mix)
        quick = (
            max(x * (1 - tuning.COSTLY_WEIGHT), tuning.LEAST_WEIGHT) for x in structure.weights
        )
        weights = (*quick, tuning.COSTLY_WEIGHT)
        at = noted(at, structure.replace(weights=weights, first=weights), temperature)
        attempt.current = reheated(at, temperature, tuning.PATCHES)
        attempt.best, attempt.errors = None, []
        attempt.course.stage, attempt.course.steps = Stage.REFINE, 0

    def _next_stage(self, attempt: Attempt) -> None:
        course, best = attempt.course, attempt.best
        assert best is not None
        if course.beats(best.reading, attempt.latest):
            attempt.current, attempt.latest = best.iterate, best.reading
        course.steps, attempt.errors = 0, []
        if course.stage == Stage.ANNEAL and course.refines and course.images:
            attempt.anchor, course.unrefined = attempt.current, attempt.latest
            self._refine(attempt, attempt.current)
            return
        if (
            attempt.anchor
            and course.unrefined
            and course.beats(course.unrefined, attempt.latest, tuning.QUICK_BONUS_DB)
        ):
            attempt.current, attempt.latest = attempt.anchor, course.unrefined
        attempt.best, attempt.anchor = Scored(attempt.current, attempt.latest), None
        course.stage, course.unrefined = Stage.CLOSE, None
