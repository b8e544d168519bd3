"""How far the answer is from X: recover a known scene like it, through the same instrument."""

import functools
from dataclasses import dataclass

from ... import tuning
from ...arrays import cast
from ...decibels import decibels
from ...likelihoods import Gaussian
from ...models.iterate import for_workers
from ...rounds import ERROR_MAP
from ..appraisal import Measure, believed_error_db
from ..outcomes import Doubt, Event, Status
from ..state import Attempt, Scored
from .course import Course, Stage, notes_of
from .method import Splitting
from .simulation import Chart, Compare, Simulation


@dataclass
class Assessment(Splitting):
    """An attempt like any other, but for its measurements. It leaves the answer's values alone.

    It uses the quick denoisers, and at most as many passes as all attempts before it.
    """

    answer_slots = ("blocks", ERROR_MAP)

    def __post_init__(self) -> None:
        self._given = self.setup
        if type(self.setup.likelihood) is not Gaussian:
            self.setup = self.setup.replace(likelihood=Gaussian())

    @property
    def _answer(self) -> Scored:
        assert self.run.best_attempt is not None
        return self.run.best_attempt

    @functools.cached_property
    def _simulation(self) -> Simulation:
        at = self._answer.iterate
        noise = Gaussian().replace(var=self.summary.noise(at.likelihood))
        return Simulation(cast(at.shared, self.setup.dtype), noise, self.options.strategy)

    @property
    def _frames_lead(self) -> bool:
        """The run is too brief for the other denoisers to catch up."""
        return False

    def begin(self, name: str) -> Attempt:
        attempt, at = super().begin(name), self._answer.iterate
        attempt.current = attempt.current.replace(place={"blocks": at.place["blocks"]})
        attempt.course.refines, attempt.course.images = False, at.shared.notes.get("images", False)
        return attempt

    def advance(self, attempt: Attempt) -> bool:
        spent = sum(x.event == Event.ASSESS for x in self.run.history)
        over = attempt.course.stage == Stage.DONE or 2 * (spent + 1) >= len(self.run.history) + 1
        if not (over and attempt.current.shared.notes) or self.budget < 1:
            return super().advance(attempt)
        work = Compare(self._simulation, notes_of(attempt.current)[0])
        missed = self.executor(Event.ASSESS)(work, self._both(attempt))[1]
        attempt.course.missed = float(missed.scene), float(missed.error), float(missed.fresh)
        return True

    def _both(self, attempt: Attempt) -> dict[str, int]:
        return attempt.current.place | self._answer.iterate.place

    def record(self, event: str, step_size: float) -> None:
        """The history goes on showing the answer."""
        super().record(Event.ASSESS, step_size)
        answer, history = self._answer, self.run.history
        rank = self.setup.model.rank_in(answer.iterate.shared.means)
        history[-1] = history[-1].replace(error_db=answer.reading.error_db, rank=rank)

    def _least_error(self, course: Course) -> float:
        """What held-out rows show is there in all directions that the others do not measure."""
        known = self._answer.estimate_error_db
        unmeasured = 1 - self.summary.count / (self.model.height * self.model.frames)
        shown = 0.0 if known is None else unmeasured * 10 ** (known / 10)
        return max(shown, 0.0 if course.images else course.unseen)

    def ending(self, attempt: Attempt) -> str:
        return Status.CONVERGED if attempt.course.missed else ""

    def outcome(self, attempt: Attempt, status: str) -> Scored:
        answer, course = self._answer, attempt.course
        if not course.missed:
            return answer.doubting(Doubt.UNASSESSED)
        (scene, error, fresh), at, reading = course.missed, answer.iterate, answer.reading
        if not scene or not error:
            return answer
        held_db = reading.believed_db if "splitting" in at.shared.notes else reading.error_db
        harder_db = held_db - attempt.latest.believed_db
        if self.options.strategy.diagnosis.ghosts:
            harder_db += min(max(tuning.EASIER_DB - harder_db, 0) / 2, tuning.ESTIMATE_MARGIN_DB)
        # What the held-out rows can account for is as much larger in X as their error is.
        simulated = error / scene
        visible = min(simulated, 10 ** ((attempt.latest.believed_db + tuning.VISIBLE_DB) / 10))
        found = visible * 10 ** (harder_db / 10) + simulated - visible
        found = min(max(found, self._least_error(course)), 1.0)
        if self.options.strategy.sees_evenly and "splitting" not in at.shared.notes:
            # Message passing knows its own error here, so the simulation only says where it lies.
            sizes = self.runner.run(Measure(*for_workers(self._given, at)), at.place)[1]
            found = 10 ** (believed_error_db(self._given, answer, sizes) / 10)
        noise = self._simulation.noise.var * self.summary.count
        fresh_db = decibels((fresh * found / simulated + noise) / (self.summary.square or 1))
        if self.options.strategy.diagnosis.alike:  # other rows give the held-out ones away
            reading = reading.replace(error_db=max(reading.error_db, fresh_db))
        work = Chart(
            self._simulation, notes_of(attempt.current)[0], found / simulated, course.images
        )
        place = self.runner.run(work, self._both(attempt))[0]
        answer = answer.replace(
            iterate=at.replace(place={slot: place[slot] for slot in self.answer_slots}),
            reading=reading,
            estimate_error_db=decibels(found),
        )
        return answer.doubting(Doubt.UNLIKE) if harder_db > tuning.UNLIKE_DB else answer
