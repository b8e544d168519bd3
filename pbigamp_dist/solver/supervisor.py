"""Keeps a run alive: checkpoints, signals, and workers that come and go."""

import contextlib
import dataclasses
import functools
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from ..amp.driver import Driver
from ..amp.state import Options, Progress, Run
from ..errors import ClusterError, Interrupted, StoreError, WorkersLost
from ..models.offers import Guess
from ..problems.base import Problem
from ..results.result import Result
from ..runtime.graph import GraphRunner
from ..store.job import Job
from . import answer, restarts
from .resources import Resources

log = logging.getLogger("pbigamp_dist")

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# Losing workers this often without getting any further means that the job itself kills them.
MOST_SETBACKS = 4


class _Regroup(Exception):
    """A checkpoint is written, and new workers can now be dealt in."""


@dataclasses.dataclass
class Supervisor:
    problem: Problem
    options: Options
    resources: Resources
    job: Job | None
    guess: Guess | None
    callback: Callable[[Progress], Any] | None
    checkpoint_seconds: float

    def __post_init__(self) -> None:
        self._signalled = False
        self._run, self._told, self._repeated = Run(), 0, 0
        self._saved_at, self._saved_passes = time.monotonic(), -1

    def solve(self) -> Result:
        furthest = setbacks = 0
        with self._signals():
            while True:
                try:
                    with contextlib.closing(
                        self.resources.runner(self.problem, self._check_signal)
                    ) as runner:
                        return self._drive(runner)
                except _Regroup:
                    log.info("more workers have come; dealing the shards anew")
                except WorkersLost as error:
                    self._check_signal()
                    passes = len(self._run.history)
                    furthest, setbacks = (
                        max(furthest, passes),
                        1 if passes > furthest else setbacks + 1,
                    )
                    if setbacks > MOST_SETBACKS:
                        raise ClusterError(
                            f"Workers were lost {setbacks} times without any progress. They may be "
                            "running out of memory: see their logs, and `pbigamp plan`."
                        ) from None
                    log.warning("lost a worker (%s); going back to the last checkpoint", error)

    def _drive(self, runner: GraphRunner) -> Result:
        self._resume(runner)
        problem, options = self.problem, self.options
        if problem._layout.outliers and options.max_passes > 1:  # finding them takes the last pass
            options = options.replace(max_passes=options.max_passes - 1)
        driver = Driver(problem._setup, problem._summary, options, runner, self._run, self.guess)
        outcome = driver.proceed(functools.partial(self._between_passes, driver, runner))
        if self.job and not self._run.done:
            self._checkpoint(runner)
        settings = answer.settings(self.options, self.resources, runner)
        record = answer.record(problem, outcome, self._run.history, self._repeated, settings)
        result = answer.deliver(problem, outcome.iterate, record, runner, self.job)
        if self.job and self._run.done:
            self.job.discard_checkpoints()
        self._tell(result.history)
        return result

    def _resume(self, runner: GraphRunner) -> None:
        reached, run, repeated = len(self._run.history), Run(), 0
        if self.job and (saved := self.job.load()):
            (run, repeated), folder, index = saved
            runner.restore(run.places(), folder, index)
            log.info("resuming after pass %d", len(run.history))
        self._repeated = max(self._repeated, repeated) + max(reached - len(run.history), 0)
        self._run, self._told, self._saved_passes = run, len(run.history), len(run.history)
        if self.job:
            self.job.reopen()
            self.job.log([vars(record) for record in run.history], afresh=True)

    def _between_passes(self, driver: Driver, runner: GraphRunner) -> bool:
        if self.resources.client is not None and not self._signalled:
            restarts.side_by_side(driver, self.problem, self.resources)
        keep_going = self._tell(self._run.history)
        if self.job and not self._run.done:
            joined = not self._signalled and runner.outdated()
            if (
                self._signalled
                or joined
                or time.monotonic() - self._saved_at >= self.checkpoint_seconds
            ):
                saved = self._checkpoint(runner)
                self._check_signal()
                if joined and saved:
                    raise _Regroup
        return keep_going

    def _tell(self, history: list[Progress]) -> bool:
        news, self._told = history[self._told :], len(history)
        if self.job:
            self.job.log([vars(record) for record in news])
        answers = [self.callback(record) for record in news] if self.callback else []
        return not any(
            x is True or (hasattr(x, "dtype") and x.dtype == bool and x.all()) for x in answers
        )

    def _checkpoint(self, runner: GraphRunner) -> bool:
        """If it fails, as on a full disk, the last checkpoint stays and the run goes on."""
        assert self.job is not None
        try:
            self.job.save(
                (self._run, self._repeated), functools.partial(runner.save, self._run.places())
            )
        except StoreError as error:
            log.warning("no checkpoint was written: %s", error)
            return False
        finally:
            self._saved_at = time.monotonic()
        self._saved_passes = len(self._run.history)
        log.debug("checkpoint after pass %d", self._saved_passes)
        return True

    def _check_signal(self) -> None:
        if self._signalled:
            point = (
                f"the checkpoint after pass {self._saved_passes}"
                if self._saved_passes > 0
                else "the start"
            )
            raise Interrupted(f"Interrupted. The same command goes on from {point}.")

    @contextlib.contextmanager
    def _signals(self) -> Iterator[None]:
        """With somewhere to save to, a signal ends the run after the pass.

        A second Ctrl-C does not wait.
        """

        def note(number: int, frame: Any) -> None:
            if self._signalled and number == signal.SIGINT:
                self._check_signal()
            self._signalled = True

        ours = self.job is not None and threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in SIGNALS if ours}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
