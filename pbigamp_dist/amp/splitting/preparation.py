"""Splitting's first stages, a pass at a time: the survey of the operator, and the start."""

import math
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import cast, real_dtype
from ...denoisers import Blocks, Changes, Components, Denoiser, Frames
from ...denoisers.patch_groups import FramesOrComponents, PatchGroups
from ...likelihoods import Likelihood
from ...models.base import Shared
from ...models.framed import Framed
from ...models.iterate import Iterate
from ...rounds import MEMORY
from ..damping import DampingState
from ..method import Method
from ..outcomes import Event, MethodName
from ..starting import Starter
from ..state import Attempt
from . import still, survey
from .course import Course, Stage, cooling_of, noted, rounded
from .low_rank import Thresholded
from .mix import Mix
from .outputs import OutputStep, output_step
from .schedule import Temperature
from .simulation import Simulation
from .step import Begin, Step
from .structures import Setting, Structure

QUICK: tuple[Denoiser, ...] = (Frames(), Changes(), Components(), Blocks())
COSTLY, FOR_LITTLE_MOTION = PatchGroups(), FramesOrComponents()


class Preparation(Method):
    """The part of `Splitting` that leads up to its first step."""

    @property
    def model(self) -> Framed:
        return self.setup.model  # type: ignore[return-value]

    def begin(self, name: str) -> Attempt:
        at = Iterate({}, Shared({}, {}), self.setup.first_likelihood(self.summary))
        strategy = self.options.strategy
        stage = Stage.COVERAGE if strategy.diagnosis.uneven_columns else Stage.SURVEY
        refines = not (strategy.quick or strategy.denoisers)
        course = Course(stage, refines, images=name == MethodName.IMAGES)
        course.tried = self._rate >= tuning.NOISY_RATE  # held-out rows could not judge a closer fit
        return Attempt(at, DampingState(1.0), method=name, course=course)

    def prepare(self, attempt: Attempt) -> None:
        stages = {
            Stage.COVERAGE: self._cover,
            Stage.SURVEY: self._survey,
            Stage.OVERLAP: self._overlap,
            Stage.STILL: self._fit_still,
        }
        stages[attempt.course.stage](attempt)

    @property
    def _signal(self) -> float:
        return self.setup.first_likelihood(self.summary).signal_power(self.summary.scale)

    @property
    def _rate(self) -> float:
        return self.summary.count / (self.model.height * self.model.frames)

    @property
    def _simulation(self) -> Simulation | None:
        """What stands in for the measurements."""
        return None

    def _pass(self, attempt: Attempt, work: Any) -> Any:
        place, totals = self.executor(Event.START)(work, attempt.current.place)
        attempt.current = attempt.current.replace(place=place)
        return rounded(totals)

    def _cover(self, attempt: Attempt) -> None:
        self._pass(attempt, survey.Coverage(self.setup.dtype))
        attempt.course.stage = Stage.SURVEY

    def _survey(self, attempt: Attempt) -> None:
        course, strategy, dtype = attempt.course, self.options.strategy, self.setup.dtype
        looks = attempt.method == MethodName.SPLITTING and strategy.may_be_images
        noise = np.random.default_rng(0).standard_normal(self.model.height).astype(dtype)
        same = strategy.diagnosis.same_patterns
        distinct = self.summary.count / (self.model.frames if same else 1)
        share = float(np.clip(tuning.HELD_ROWS / distinct, *tuning.HELD_SHARES))
        if strategy.diagnosis.short_rows or strategy.diagnosis.ghosts:
            share = max(share, min(tuning.LOCAL_ROWS / distinct, tuning.LOCAL_SHARE))
        likelihood = cast(attempt.current.likelihood, dtype)
        work = survey.Survey(
            dtype,
            likelihood,
            self._signal,
            share,
            noise,
            strategy if looks else None,
            strategy.diagnosis,
            self._simulation,
        )
        found = self._pass(attempt, work)
        if attempt.method == MethodName.SPLITTING:
            course.images = self._shows_images(found)
            attempt.method = MethodName.IMAGES if course.images else MethodName.ENTRIES
        course.survey = found.replace(seen_pixels=0, data=None, noise=None)
        course.unseen = found.unseen_share(self.model.frames)
        if found.shared_tiles and not self.model.operator.disjoint:
            course.stage = Stage.OVERLAP
        else:
            self._start(attempt)

    def _shows_images(self, found: survey.Findings) -> bool:
        if found.data is None or found.noise is None:
            return False
        both = found.data, found.noise
        each = [x.within for x in both]
        summed = [self.options.strategy.neighbours(x.frames[None]) for x in both]
        chance = (2 * self.model.height) ** -0.5
        for pair in (each, summed):
            data, noise = (products / (squares or 1) for products, squares in pair)
            if data - noise > tuning.SIGNIFICANT * chance * (1 - noise):
                return True
        return False

    def _overlap(self, attempt: Attempt) -> None:
        course = attempt.course
        scale = np.full(1, 1 / course.overlap, real_dtype(self.setup.dtype))
        output = self._output(attempt, attempt.current.likelihood, 1.0, 1.0)
        totals = self._pass(attempt, survey.Overlap(output, self.setup.dtype, scale))
        course.overlap = max(float(totals.new / (totals.old or 1)) ** 0.5, 1.0)
        course.steps += 1
        if course.steps == tuning.OVERLAP_PASSES:
            place = {k: x for k, x in attempt.current.place.items() if k != survey.VECTOR}
            attempt.current = attempt.current.replace(place=place)
            self._start(attempt)

    def _start(self, attempt: Attempt) -> None:
        """From a guess, from what message passing found, from a still picture, or from nothing."""
        course, strategy, source = attempt.course, self.options.strategy, self._source(attempt)
        if source is None and course.images and len(strategy.frame) == 2:
            found, height = course.survey, self.model.height
            level = found.constant / (found.ones or 1)
            spectrum = still.there(np.full(strategy.frame, level))
            gain, mean_gain = (float(x) / height or 1.0 for x in (found.weighted_norms, found.ones))
            course.stage, course.fit = Stage.STILL, still.StillFit(spectrum, gain, mean_gain)
        else:
            course.stage, course.steps, course.warm = Stage.ANNEAL, 0, source is not None
            attempt.current = self._begun(attempt, source)

    def _source(self, attempt: Attempt) -> Iterate | None:
        if self.guess is not None and not self.run.attempts:
            starter = Starter(self.setup, self.summary, 0, self.run, self.runner.run, 0)
            return starter.warm(self.guess)
        best = self.run.best_attempt
        trusted = attempt.method == MethodName.IMAGES and self.options.strategy.trusts_passing
        return best.iterate if trusted and best and best.reading.error_db < tuning.WARM_DB else None

    def _fit_still(self, attempt: Attempt) -> None:
        course, strategy, fit = attempt.course, self.options.strategy, attempt.course.fit
        first, dtype = fit.direction is None, self.setup.dtype
        image = strategy.folded(still.back(fit.spectrum if first else fit.direction)[..., None])[0]
        likelihood = cast(attempt.current.likelihood, dtype) if first else None
        work = survey.StillResidual(image.astype(dtype), likelihood, self._signal)
        found = still.there(strategy.unfolded(self._pass(attempt, work)[None])[..., 0])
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
        if course.images:
            weights = self._first_weights
            # Declared noise may be heavy, and it takes the denoisers across time to average it out.
            declared = "var" not in self.setup.likelihood.learned_names()
            fallback = (1 / len(weights),) * len(weights) if declared else weights
            structure = Mix(weights, fallback, np.zeros(model.height, dtype))
        else:
            most = model.most_components(self.setup.rank)
            structure = Thresholded.of(b, model.frames, model.outliers, most)
        place = at.place | (source.place if source else {})
        place, totals = self.runner.run(
            Begin(structure, b, source.shared if source else None), place
        )
        totals = rounded(totals)
        level = float(totals.energy) / (model.height * model.frames)
        first = max(level, course.zero_error * (tuning.LEAST_START if level else 1))
        temperature = Temperature(
            cooling_of(attempt).first * first,
            first,
            first * self._typical(course),
            level or first,
            noisy=self._rate >= tuning.NOISY_RATE,
            surplus=self._surplus(course),
        )
        if isinstance(structure, Mix):
            setting = self._setting(attempt, structure, temperature)
            structure = structure.around(totals.frames / model.frames, setting)
        kept = {k: x for k, x in place.items() if k in (*Step.uses, MEMORY)}
        return noted(at.replace(place=kept), structure, temperature)

    @property
    def _frames_lead(self) -> bool:
        """Where rows add frames up, denoisers across time would hold them together if they led."""
        found = self.options.strategy.diagnosis
        return found.ghosts and not (found.per_frame or self.options.strategy.denoisers)

    @property
    def _first_weights(self) -> tuple[float, ...]:
        count = len(self.options.strategy.denoisers or QUICK)
        if not self._frames_lead:
            return (1 / count,) * count
        return 1 - (count - 1) * tuning.LEAST_WEIGHT, *(tuning.LEAST_WEIGHT,) * (count - 1)

    def _surplus(self, course: Course) -> float:
        """The more rows there are to spare, the more the large ones count."""
        found, count, rate = course.survey, self.summary.count, self._rate
        if rate <= 1 or not found.weighted_norms:
            return 1.0
        spread = float(found.norms / count * found.weights / found.weighted_norms)
        return rate * spread ** (1 - 1 / rate)

    def _typical(self, course: Course) -> float:
        return math.exp(course.survey.log_typical / self.summary.count)

    def _setting(self, attempt: Attempt, structure: Structure, temperature: Temperature) -> Setting:
        strategy, count = self.options.strategy, len(getattr(structure, "weights", ()))
        costly = COSTLY if attempt.course.moving else FOR_LITTLE_MOTION
        denoisers = strategy.denoisers or (*QUICK, costly)[:count]
        learns = attempt.course.stage != Stage.CLOSE
        turn, frames = attempt.current.age, self.model.frames
        return Setting(temperature.threshold, turn, frames, strategy, denoisers, learns)

    def _output(self, attempt: Attempt, likelihood: Likelihood, *sizes: float) -> OutputStep:
        found, thorough = self.options.strategy.diagnosis, not attempt.course.images
        narrow = cast(likelihood, self.setup.dtype)
        return output_step(narrow, *sizes, thorough, found.alike or found.uneven_columns)
