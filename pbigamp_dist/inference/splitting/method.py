"""Splitting's course: survey, start, anneal, refine, and put the held-out rows back."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from ...arrays import Totals, cast, map_leaves, real_dtype
from ...denoisers import Changes, Components, Denoiser, Frames, PatchGroups
from ...likelihoods import Likelihood
from ...models.base import Shared
from ...models.sensing import Sensing
from ...parts import Part
from .. import stopping
from ..damping import Pace
from ..method import SOLVED_DB, Method
from ..rounds import MEMORY
from ..starting import Starter
from ..state import Attempt, Iterate, Reading, Scored
from ..step import decibels
from ..strategy import MethodName
from . import answer, still, survey
from .low_rank import Thresholded
from .mix import LEAST_WEIGHT, Mix
from .outputs import OutputStep, output_step
from .schedule import ENTRIES, IMAGES, PATCHES, Cooling, Temperature
from .step import Begin, Step
from .structures import Setting, Structure

QUICK: tuple[Denoiser, ...] = (Frames(), Components(), Changes())
COSTLY, COSTLY_WEIGHT = PatchGroups(), 0.7
# About this many rows are held out, within these shares of all.
HELD_ROWS, HELD_SHARES = 300, (0.015, 0.1)
# The error of rows that see little of X rests on a few of them, so more of those are held out.
LOCAL_ROWS, LOCAL_SHARE = 2000, 0.05
OVERLAP_PASSES, CLOSING_PASSES = 4, 5
# Frames are images if the data's back-projection is smoother than that of white noise by this
# many deviations of chance.
SIGNIFICANT = 5.0
# Message passing's answer is a better start than a still picture only below this error.
WARM_DB = -35.0
# A stage's first estimates still recall the one before, so they are not judged.
FORGETTING, FORGOTTEN_DB = 3, 1.0
# A rise of the held-out error by this much means that noise is being fitted, or divergence.
OVERFIT_DB, DIVERGING_DB = 0.5, 12.0
# An error that falls this far below the supposed noise was none.
FALSE_ALARM_DB = 3.0
# An error of up to this many thresholds is a swing, as when a component first passes them.
SWING = 100.0
# A difference is none below the first, or below the second over the root of the rows that tell.
SLIGHT_DB, CHANCE_DB = 0.12, 2.5
# Errors whose kurtosis is above this lie at edges and in motion, and are not noise.
NOISE_KURTOSIS = 8.0
# The power of X is taken to fall by no more than this in a step, though the estimate may be zero.
LEAST_LEVEL = 0.8
# The answer is zero from this share of unexplained power on, and is scaled down over this range.
HOPELESS, HOPELESS_RANGE = 0.8, 0.6
MOST_SETBACKS, TRIAL_STEPS = 5, 5


class Stage(StrEnum):
    COVERAGE = "coverage"
    SURVEY = "survey"
    OVERLAP = "overlap"
    STILL = "still"
    ANNEAL = "anneal"
    REFINE = "refine"
    CLOSE = "close"
    DONE = "done"


@dataclass
class Course(Part, tag="splitting.Course"):
    stage: str
    steps: int = 0
    """In this stage."""
    survey: Any = None
    overlap: float = 1.0
    fit: still.StillFit | None = None
    warm: bool = False
    rival: float | None = None
    """While a closer fit is on trial, the cost that it must beat."""
    alarm: float = -math.inf
    """The cost at which noise seemed to show."""
    tried: bool = False
    held: int = 0
    telling: float = 1.0
    """How many held-out rows the error rests on. For normal errors it is a third of them."""
    zero_cost: float | None = None
    """What the answer zero would score on the held-out rows."""
    setbacks: int = 0
    unrefined: Reading | None = None
    """That of `Attempt.anchor`, the estimate from before the costly denoiser."""

    def beats(self, earlier: Reading, later: Reading) -> bool:
        """A later estimate stands unless the held-out rows speak clearly against it."""
        return earlier.cost < later.cost - max(SLIGHT_DB, CHANCE_DB / self.telling**0.5)


class Splitting(Method):
    """An iterate's notes have its "structure" and its "temperature"."""

    @property
    def model(self) -> Sensing:
        assert isinstance(self.setup.model, Sensing)
        return self.setup.model

    def begin(self, name: str) -> Attempt:
        given = self.setup.likelihood
        at = Iterate({}, Shared({}, {}), given.adopt(given.guess(self.summary.scale), given))
        # A metric helps images. Low rank plus sparse does better by conjugate gradients alone.
        strategy = self.options.strategy
        uneven = strategy.diagnosis.uneven_columns and strategy.may_be_images
        stage = Stage.COVERAGE if uneven and name != MethodName.ENTRIES else Stage.SURVEY
        return Attempt(at, Pace(1.0), method=name, course=Course(stage))

    def advance(self, attempt: Attempt) -> bool:
        if self.budget < 1:
            return False
        preparing = {
            Stage.COVERAGE: self._cover,
            Stage.SURVEY: self._survey,
            Stage.OVERLAP: self._overlap,
            Stage.STILL: self._fit_still,
        }
        preparing.get(attempt.course.stage, self._step)(attempt)
        return True

    def rank(self, attempt: Attempt) -> int | None:
        notes = attempt.current.shared.notes
        return notes["structure"].rank if notes else None

    @property
    def _signal(self) -> float:
        given = self.setup.likelihood
        return given.adopt(given.guess(self.summary.scale), given).signal_power(self.summary.scale)

    def _pass(self, attempt: Attempt, work: Any) -> Totals:
        place, totals = self.executor("start")(work, attempt.current.place)
        attempt.current = attempt.current.replace(place=place)
        return _rounded(totals)

    def _cover(self, attempt: Attempt) -> None:
        self._pass(attempt, survey.Coverage(self.setup.dtype))
        attempt.course.stage = Stage.SURVEY

    def _survey(self, attempt: Attempt) -> None:
        course, strategy, dtype = attempt.course, self.options.strategy, self.setup.dtype
        looks = attempt.method == MethodName.SPLITTING and strategy.may_be_images
        noise = np.random.default_rng(0).standard_normal(self.model.height).astype(dtype)
        same = strategy.diagnosis.same_patterns
        distinct = self.summary.count / (self.model.frames if same else 1)
        share = float(np.clip(HELD_ROWS / distinct, *HELD_SHARES)) / (1 + same)
        if strategy.diagnosis.short_rows or strategy.diagnosis.ghosts:
            share = max(share, min(LOCAL_ROWS / distinct, LOCAL_SHARE))
        likelihood = cast(attempt.current.likelihood, dtype)
        work = survey.Survey(
            dtype, likelihood, self._signal, share, noise, strategy if looks else None, same
        )
        found = self._pass(attempt, work)
        if attempt.method == MethodName.SPLITTING:
            images = looks and self._shows_images(found)
            attempt.method = MethodName.IMAGES if images else MethodName.ENTRIES
        if attempt.method == MethodName.ENTRIES and survey.METRIC in attempt.current.place:
            attempt.current = attempt.current.replace(place={})
            return
        course.survey = {key: x for key, x in found.items() if not isinstance(x, dict)}
        if found["shared_tiles"] and not self.model.operator.disjoint:
            course.stage = Stage.OVERLAP
        else:
            self._start(attempt)

    def _shows_images(self, found: Totals) -> bool:
        neighbours, names = self.options.strategy.neighbours, ("data", "noise")
        if not all(name in found for name in names):
            return False
        each = [found[name]["frames"] for name in names]
        summed = [neighbours(found[name]["sum"][None]) for name in names]
        chance = (2 * self.model.height) ** -0.5
        for pair in (each, summed):
            data, noise = (products / (squares or 1) for products, squares in pair)
            if data - noise > SIGNIFICANT * chance * (1 - noise):
                return True
        return False

    def _overlap(self, attempt: Attempt) -> None:
        course = attempt.course
        scale = np.full(1, 1 / course.overlap, real_dtype(self.setup.dtype))
        output = self._output(attempt, attempt.current.likelihood, 1.0, 1.0)
        totals = self._pass(attempt, survey.Overlap(output, self.setup.dtype, scale))
        course.overlap = max(float(totals["new"] / (totals["old"] or 1)) ** 0.5, 1.0)
        course.steps += 1
        if course.steps == OVERLAP_PASSES:
            place = {k: x for k, x in attempt.current.place.items() if k != survey.VECTOR}
            attempt.current = attempt.current.replace(place=place)
            self._start(attempt)

    def _start(self, attempt: Attempt) -> None:
        """From a guess, from what message passing found, from a still picture, or from nothing."""
        course, strategy, champion = attempt.course, self.options.strategy, self.run.champion
        images, source = attempt.method == MethodName.IMAGES, None
        if self.guess is not None and not self.run.attempts:
            starter = Starter(self.setup, self.summary, self.options, self.run, self.runner.run)
            source = starter.start(self.guess, 0)
        elif (
            images and champion and champion.reading.error_db < WARM_DB and strategy.trusts_passing
        ):
            source = champion.iterate
        if source is None and images and len(strategy.frame) == 2:
            found, height = course.survey, self.model.height
            level = found["constant"] / (found["ones"] or 1)
            spectrum = still.there(np.full(strategy.frame, level))
            gain, mean_gain = (float(found[x]) / height or 1.0 for x in ("weighted_norms", "ones"))
            course.stage, course.fit = Stage.STILL, still.StillFit(spectrum, gain, mean_gain)
        else:
            course.stage, course.steps, course.warm = Stage.ANNEAL, 0, source is not None
            attempt.current = self._begun(attempt, source)

    def _fit_still(self, attempt: Attempt) -> None:
        course, strategy, fit = attempt.course, self.options.strategy, attempt.course.fit
        first, dtype = fit.direction is None, self.setup.dtype
        image = strategy.folded(still.back(fit.spectrum if first else fit.direction)[..., None])[0]
        likelihood = cast(attempt.current.likelihood, dtype) if first else None
        totals = self._pass(
            attempt, survey.StillResidual(image.astype(dtype), likelihood, self._signal)
        )
        found = still.there(strategy.unfolded(totals["image"][None])[..., 0])
        course.fit = fit.aimed(found) if first else fit.stepped(found)
        if course.fit.done:
            attempt.current = self._begun(attempt, None)
            course.stage, course.steps, course.fit = Stage.ANNEAL, 0, None

    def _begun(self, attempt: Attempt, source: Iterate | None) -> Iterate:
        at, course, model = attempt.current, attempt.course, self.model
        strategy, dtype = self.options.strategy, self.setup.dtype
        b = source.shared.blocks["b"].mean if source else np.zeros((model.height, 0), dtype)
        if course.fit is not None:
            b = strategy.folded(still.back(course.fit.spectrum)[..., None]).T.astype(dtype)
        structure: Structure
        if attempt.method == MethodName.IMAGES:
            count = len(strategy.denoisers or QUICK)
            structure = Mix(even := (1 / count,) * count, even, np.zeros(model.height, dtype))
        else:
            most = answer.most_components(self.setup)
            structure = Thresholded.of(b, model.frames, model.outliers, most)
        place = at.place | (source.place if source else {})
        place, totals = self.runner.run(
            Begin(structure, b, source.shared if source else None), place
        )
        totals = _rounded(totals)
        level = float(totals["energy"]) / (model.height * model.frames)
        first = max(level, self._zero_error(course) / (100 if level else 1))
        temperature = Temperature(
            self._cooling(attempt).first * first,
            first,
            first * self._typical(course),
            level or first,
        )
        if isinstance(structure, Mix):
            setting = self._setting(attempt, structure, temperature)
            structure = structure.around(totals["sum"] / model.frames, setting)
        kept = {k: x for k, x in place.items() if k in (*Step.uses, MEMORY)}
        return _noted(at.replace(place=kept), structure, temperature)

    def _zero_error(self, course: Course) -> float:
        """The held-out error, for each entry of X, that the answer zero would have."""
        found = course.survey
        return (
            float(found["power"] / found["weighted_norms"])
            if found and found["power"] and found["norms"]
            else 1.0
        )

    def _typical(self, course: Course) -> float:
        return math.exp(course.survey["log_typical"] / self.summary.count) if course.survey else 1.0

    def _cooling(self, attempt: Attempt) -> Cooling:
        if attempt.method != MethodName.IMAGES:
            return ENTRIES
        return PATCHES if attempt.course.stage == Stage.REFINE else IMAGES

    def _setting(self, attempt: Attempt, structure: Structure, temperature: Temperature) -> Setting:
        strategy, count = self.options.strategy, len(getattr(structure, "weights", ()))
        denoisers = strategy.denoisers or (*QUICK, COSTLY)[:count]
        learns = attempt.course.stage != Stage.CLOSE
        turn, frames = attempt.current.age, self.model.frames
        return Setting(temperature.threshold, turn, frames, strategy, denoisers, learns)

    def _output(self, attempt: Attempt, likelihood: Likelihood, *sizes: float) -> OutputStep:
        found, thorough = self.options.strategy.diagnosis, attempt.method == MethodName.ENTRIES
        narrow = cast(likelihood, self.setup.dtype)
        return output_step(narrow, *sizes, thorough, found.alike or found.uneven_columns)

    def _likelihood(self, at: Iterate) -> Likelihood:
        noise = at.shared.notes["temperature"].assumed_noise
        return at.likelihood.adopt({"var": noise}, self.setup.likelihood)

    def _step(self, attempt: Attempt) -> None:
        at, course, dtype = attempt.current, attempt.course, self.setup.dtype
        structure, temperature = (at.shared.notes[x] for x in ("structure", "temperature"))
        setting = self._setting(attempt, structure, temperature)
        likelihood = self._likelihood(at)
        output = self._output(attempt, likelihood, temperature.threshold, course.overlap)
        work = Step(
            structure, setting, output, temperature.error, temperature.noise, temperature.decay
        )
        place, totals = self.runner.run(work, at.place)
        totals = _rounded(totals) if isinstance(structure, Mix) else totals
        attempt.passes, course.steps = attempt.passes + 1, course.steps + 1

        new, reading = None, attempt.latest
        if setting.learns and totals.get("norms"):
            temperature = temperature.measured(totals, np.finfo(dtype).eps ** 2)
            reading, course.held = self._reading(course, temperature), totals["held"]
            fourth = totals.get("fourth")
            course.telling = (
                (totals["misfit"] / work.error) ** 2 / fourth if fourth else course.held / 3
            )
            if totals.get("power"):
                course.zero_cost = 10 * math.log10(totals["power"] / totals["norms"])
        if "overflowed" not in totals and math.isfinite(reading.cost):
            size = self.model.height * self.model.frames
            found = totals["structure"] | {
                "held_share": course.held / size,
                "telling": course.telling,
            }
            if "likelihood" in totals:
                values = likelihood.learn(totals["likelihood"], 0.5, likelihood.noise())
                likelihood = likelihood.adopt(values, self.setup.likelihood)
            cooled = temperature.replace(
                level=max(float(totals["energy"]) / size, LEAST_LEVEL * temperature.level)
            )
            cooled = (
                cooled.cooled(self._cooling(attempt))
                if setting.learns
                else cooled.replace(decay=1.0)
            )
            new = _noted(at, structure.learned(found, setting), cooled)
            new = new.replace(place=place, likelihood=likelihood, age=at.age + 1)
        accepted = self._judge(attempt, new, reading, temperature)
        self.record("step" if accepted else "rejected", 1 / course.overlap)

    def _reading(self, course: Course, temperature: Temperature) -> Reading:
        """`error_db` is relative to y, `believed_db` to the estimate, and `cost` is absolute."""
        found, error, count = course.survey, temperature.error, self.summary.count
        # On rows of uneven size, the part of the error that is noise does not grow with the row.
        own = max(error - temperature.noise * float(found["weights"] / found["weighted_norms"]), 0)
        fresh = min(own + temperature.noise * count / float(found["norms"]), error)
        on_y = fresh * float(found["norms"]) / (count * self._signal)
        cost = 10 * math.log10(error) if 0 < error < math.inf else math.inf
        return Reading(decibels(on_y), decibels(fresh / temperature.level), cost=cost)

    def _judge(
        self, attempt: Attempt, new: Iterate | None, reading: Reading, temperature: Temperature
    ) -> bool:
        """Move on to the new iterate or back to an earlier one, and perhaps to the next stage."""
        at, course, best = attempt.current, attempt.course, attempt.best
        rise = reading.cost - best.reading.cost if best else 0.0
        wild = reading.cost > 10 * math.log10(self._zero_error(course)) + DIVERGING_DB
        swings = temperature.error < SWING * temperature.threshold
        if new is None or (
            (rise > DIVERGING_DB or wild) and not swings and course.steps > FORGETTING
        ):
            self._retreat(attempt)
            return False
        before, attempt.latest = attempt.latest, reading
        if course.warm:
            # An earlier fit has seen the held-out rows, so their error rises as it is forgotten.
            first = at.age == 0
            course.warm, course.steps = first or reading.cost > before.cost + FORGOTTEN_DB, 0
            source = at.replace(age=1) if first else new
            attempt.current = _reheated(source, temperature, self._cooling(attempt))
            return True
        attempt.current = new
        if course.stage == Stage.CLOSE:
            if course.steps >= CLOSING_PASSES and self.options.tol:
                course.stage = Stage.DONE
            return True
        if course.steps <= FORGETTING:
            return True
        attempt.errors.append(reading.cost)
        if best is None or rise < 0:
            attempt.best = Scored(at, reading)
        if stopping.exact(reading, self.options):
            course.stage = Stage.DONE
        elif not temperature.noisy and self._fits_noise(attempt, temperature):
            course.alarm = self._assume_noise(attempt, True)
            return False
        elif temperature.noisy and reading.cost < course.alarm - FALSE_ALARM_DB:
            self._assume_noise(attempt, False)
        elif course.rival is not None:
            if len(attempt.errors) == TRIAL_STEPS:
                self._end_trial(attempt)
        elif self._cooling(attempt).is_over(temperature, attempt.errors):
            if temperature.noisy and not course.tried:
                course.rival, course.tried = self._assume_noise(attempt, False), True
            else:
                self._next_stage(attempt)
        return True

    def _fits_noise(self, attempt: Attempt, temperature: Temperature) -> bool:
        assert attempt.best is not None
        recent, learned = attempt.errors[-3:], "var" in self.setup.likelihood.left_out()
        course = attempt.course
        if not learned or not temperature.is_cool or course.rival is not None or len(recent) < 3:
            return False
        chance = max(HELD_ROWS / 3 / course.telling, 1) ** 0.5
        risen = min(recent) > attempt.best.reading.cost + OVERFIT_DB * chance
        return bool(risen and course.held < NOISE_KURTOSIS * course.telling)

    def _assume_noise(self, attempt: Attempt, noisy: bool) -> float:
        """Go on from the best estimate, and return its cost."""
        best = attempt.best
        assert best is not None
        notes, attempt.latest, attempt.errors = best.iterate.shared.notes, best.reading, []
        other = notes["temperature"].replace(noisy=noisy)
        attempt.current = _noted(best.iterate, notes["structure"], other)
        if noisy:
            attempt.best = best.replace(iterate=attempt.current)
        return best.reading.cost

    def _end_trial(self, attempt: Attempt) -> None:
        """The rise may have had another cause than noise, so a closer fit gets one more chance."""
        course, rival = attempt.course, attempt.course.rival
        course.rival = None
        if attempt.latest.cost > rival - SLIGHT_DB:
            self._assume_noise(attempt, True)
            self._next_stage(attempt)

    def _retreat(self, attempt: Attempt) -> None:
        """Back to the best estimate, with no memory of the way there and with shorter steps."""
        course, best = attempt.course, attempt.best
        if course.stage == Stage.CLOSE or course.setbacks == MOST_SETBACKS:
            attempt.pace = attempt.pace.replace(given_up=course.stage != Stage.CLOSE)
            course.stage = Stage.DONE
        course.setbacks, course.overlap = course.setbacks + 1, 2 * course.overlap
        at = best.iterate if best else self._begun(attempt, None)
        temperature = at.shared.notes["temperature"].replace(decay=0.0)
        attempt.current = _noted(at, at.shared.notes["structure"], temperature)
        attempt.latest, attempt.errors = best.reading if best else Reading(0.0), []
        course.steps = course.steps if best else 0

    def _next_stage(self, attempt: Attempt) -> None:
        course, strategy, best = attempt.course, self.options.strategy, attempt.best
        assert best is not None
        if course.beats(best.reading, attempt.latest):
            attempt.current, attempt.latest = best.iterate, best.reading
        at, course.steps, attempt.errors = attempt.current, 0, []
        structure, temperature = (at.shared.notes[x] for x in ("structure", "temperature"))
        ours = isinstance(structure, Mix) and not (strategy.quick or strategy.denoisers)
        if course.stage == Stage.ANNEAL and ours:
            weights = (
                *(max(x * (1 - COSTLY_WEIGHT), LEAST_WEIGHT) for x in structure.weights),
                COSTLY_WEIGHT,
            )
            attempt.anchor, course.unrefined, attempt.best = at, attempt.latest, None
            at = _noted(at, structure.replace(weights=weights, first=weights), temperature)
            attempt.current, course.stage = _reheated(at, temperature, PATCHES), Stage.REFINE
            return
        if attempt.anchor and course.unrefined and course.beats(course.unrefined, attempt.latest):
            attempt.current, attempt.latest = attempt.anchor, course.unrefined
        attempt.best, attempt.anchor = Scored(attempt.current, attempt.latest), None
        course.stage, course.unrefined = Stage.CLOSE, None

    def ending(self, attempt: Attempt) -> str:
        if attempt.course.stage != Stage.DONE:
            return ""
        if attempt.pace.given_up and attempt.latest.error_db > SOLVED_DB:
            return "diverged"
        return stopping.held_out_verdict(
            attempt.latest,
            attempt.current.shared.notes["temperature"].noisy,
            not self.setup.likelihood.left_out(),
        )

    def _unexplained(self, attempt: Attempt, reading: Reading) -> float:
        """The error over that of the answer zero. An estimate near 1 is mostly error.

        Where a few rows hold most of y, they count too, though they are never held out.
        """
        course, error = attempt.course, 10 ** (reading.cost / 10)
        if course.zero_cost is None:
            return 0.0
        if attempt.method == MethodName.IMAGES or self.options.strategy.diagnosis.ghosts:
            return error / self._zero_error(course)
        return error / 10 ** (course.zero_cost / 10)

    def outcome(self, attempt: Attempt, status: str) -> Scored:
        at, reading, course = attempt.current, attempt.latest, attempt.course
        if not at.shared.notes:
            at = self._begun(attempt, None)
        elif attempt.anchor and (attempt.best is None or course.unrefined.cost < reading.cost):
            at, reading = attempt.anchor, course.unrefined
        structure, temperature = (at.shared.notes[x] for x in ("structure", "temperature"))
        setting = self._setting(attempt, structure, temperature)
        unexplained = self._unexplained(attempt, reading)
        trust = min(max((HOPELESS - unexplained) / HOPELESS_RANGE, 0.0), 1.0)
        place, shared, lost = answer.beliefs(
            self.setup, self.runner, structure, at.place, setting, temperature, trust
        )
        if lost and course.survey:
            reading = self._reading(course, temperature.replace(error=temperature.error + lost))
            if status in stopping.CONVERGED:
                status = stopping.held_out_verdict(reading, False, False)
        if attempt.method == MethodName.ENTRIES and self.options.strategy.diagnosis.same_patterns:
            status = "poor" if status in stopping.CONVERGED else status  # much of b is never seen
        if trust < 1:
            reading = reading.replace(error_db=max(reading.error_db, decibels(unexplained)))
            status = "poor" if status in stopping.CONVERGED else status
        return Scored(Iterate(place, shared, self._likelihood(at)), reading, status)


def _rounded(totals: Totals) -> Totals:
    """To 24 bits, so that the order of adding leaves no trace for a denoiser to magnify."""

    def rounded(x: Any) -> Any:
        if np.iscomplexobj(x):
            return rounded(x.real) + 1j * rounded(x.imag)
        if isinstance(x, int):
            return x
        fraction, exponent = np.frexp(x)
        return np.ldexp(np.float32(fraction).astype(float), exponent)

    return map_leaves(rounded, totals)


def _noted(at: Iterate, structure: Structure, temperature: Temperature) -> Iterate:
    return at.replace(shared=Shared({}, {}, {"structure": structure, "temperature": temperature}))


def _reheated(at: Iterate, temperature: Temperature, cooling: Cooling) -> Iterate:
    return _noted(at, at.shared.notes["structure"], temperature.reheated(cooling))
