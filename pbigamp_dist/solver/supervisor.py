"""Keeps a run alive: through signals, outages, and workers that come and go."""

import contextlib
import dataclasses
import functools
import logging
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ..amp.driver import Driver
from ..amp.state import Options, Progress, Run
from ..errors import ClusterError, Interrupted, LeaseLost, StorageFailure, WorkersLost
from ..models.offers import Guess
from ..problems.base import Problem
from ..results.result import Result
from ..runtime.graph import GraphRunner
from ..store import files
from ..store.failures import known_to_exist
from ..store.job import Job
from . import answer, restarts, storage
from .checkpoints import Checkpoints
from .resources import Resources

log = logging.getLogger("pbigamp_dist")

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# Losing workers this often without getting any further means that the job itself kills them.
MOST_SETBACKS = 4
# A run that is about to end waits this long for the storage to take its checkpoint.
LAST_CHANCE_SECONDS = 15.0


class _Signalled(Interrupted):
    """There is time for a checkpoint."""


class _Regroup(Exception):
    """The run is between passes, and its work is to be dealt anew."""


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
        self._run, self._told = Run(), 0
        self._checkpoints = Checkpoints(self.job, self.checkpoint_seconds)
        self._claim = self.job.lease.claim if self.job else None
        self._runner: Any = None
        self._dealer: Any = None
        if self.resources.client is not None:
            from .dealing import Dealer

            self._dealer = Dealer(self.problem, self.resources, self._claim)

    def solve(self) -> Result:
        with self._signals(), contextlib.ExitStack() as stack:
            if self.job:
                storage.require_room_for_result(self.problem, self.job.path)
                stack.enter_context(files.fenced(self.job.path, self.job.lease.confirm))
            stack.callback(self._drop_runner)
            try:
                return self._outlast_losses()
            except (Interrupted, ClusterError) as error:
                if isinstance(error, StorageFailure | _Signalled) and self._runner:
                    with contextlib.suppress(ClusterError):
                        self._save_before_ending()
                # A queue's signal may take the cluster or the storage along.
                if self._signalled or isinstance(error, Interrupted):
                    raise Interrupted(f"Interrupted. {self._checkpoints.way_on}".strip()) from None
                if isinstance(error, LeaseLost):
                    raise
                raise type(error)(f"{error} {self._checkpoints.way_on}".strip()) from None

    def _outlast_losses(self) -> Result:
        furthest = setbacks = 0
        while True:
            try:
                self._deal()
                return self._drive(self._runner)
            except _Regroup as reason:
                log.info("%s; dealing the shards anew", reason)
            except WorkersLost as error:
                self._drop_runner()
                self._check_signal()
                passes = len(self._run.history)
                furthest, setbacks = max(furthest, passes), 1 if passes > furthest else setbacks + 1
                if setbacks > MOST_SETBACKS:
                    raise ClusterError(
                        f"Workers were lost {setbacks} times without any progress. They may be "
                        "running out of memory: see their logs, and `pbigamp plan`."
                    ) from None
                log.warning("lost a worker (%s); going back to the last checkpoint", error)

    def _deal(self) -> None:
        """A new runner takes over from the one before, or else resumes from the checkpoint."""
        before = self._runner
        if self._dealer:
            runner = self._dealer.runner(self._check_signal, before)
        else:
            runner = self.resources.runner(self.problem, self._claim)
        try:
            if before:
                runner.take_over(before, self._run.places())
            else:
                reached = len(self._run.history)
                self._run = self._patiently(lambda: self._checkpoints.resume(runner, reached))
                self._told = len(self._run.history)
        except BaseException:
            runner.close()
            raise
        self._drop_runner()
        self._runner, runner.retrying = runner, self._patiently

    def _drop_runner(self) -> None:
        runner, self._runner = self._runner, None
        if runner:
            runner.close()

    def _patiently(self, action: Callable[[], Any]) -> Any:
        return storage.patiently(action, self.resources.patience, self._check_signal)

    def _save_before_ending(self) -> None:
        self._checkpoints.save(self._runner, min(self.resources.patience, LAST_CHANCE_SECONDS))

    def _drive(self, runner: GraphRunner) -> Result:
        problem, options = self.problem, self.options
        if problem._layout.outliers and options.max_passes > 1:  # finding them takes the last pass
            options = options.replace(max_passes=options.max_passes - 1)
        driver = Driver(problem._setup, problem._summary, options, runner, self._run, self.guess)
        outcome = driver.proceed(functools.partial(self._between_passes, driver, runner))
        if not self._run.done:  # a higher limit of passes goes on from here
            self._checkpoints.note(self._run)
            self._checkpoints.save(runner, self.resources.patience)
        outcome = driver.finished(outcome)
        settings = answer.settings(self.options, self.resources, runner)

        def deliver() -> Result:
            repeated = self._checkpoints.repeated
            record = answer.record(problem, outcome, self._run.history, repeated, settings)
            with known_to_exist():
                return answer.deliver(problem, outcome.iterate, record, runner, self.job)

        runner.retrying = lambda action: action()  # the whole delivery is tried again instead
        result = self._patiently(deliver)
        if self.job and self._run.done:
            with contextlib.suppress(StorageFailure):
                self.job.discard_checkpoints()
        self._tell(result.history)
        return result

    def _between_passes(self, driver: Driver, runner: GraphRunner) -> bool:
        dealer = self._dealer
        if dealer and not self._signalled:
            restarts.side_by_side(driver, self.problem, self.resources, dealer.roster)
        self._checkpoints.note(self._run)
        keep_going = self._tell(self._run.history)
        if self._run.done:
            return keep_going
        self._check_signal()
        if dealer and dealer.is_losing_workers(runner):
            self._save_before_ending()
            raise _Regroup("workers have been told to end")
        if self._checkpoints.due:
            self._checkpoints.save(runner)
        if dealer and keep_going and (reason := dealer.reason_to_deal_anew(runner)):
            raise _Regroup(reason)
        return keep_going

    def _tell(self, history: list[Progress]) -> bool:
        news, self._told = history[self._told :], len(history)
        if self.job:
            self.job.log([vars(record) for record in news])
        answers = [self.callback(record) for record in news] if self.callback else []
        return not any(
            x is True or (hasattr(x, "dtype") and x.dtype == bool and x.all()) for x in answers
        )

    def _check_signal(self) -> None:
        if self._signalled:
            raise _Signalled

    @contextlib.contextmanager
    def _signals(self) -> Iterator[None]:
        """With somewhere to save to, a signal ends the run after the pass.

        A second Ctrl-C does not wait.
        """

        def note(number: int, frame: Any) -> None:
            if self._signalled and number == signal.SIGINT:
                raise Interrupted
            self._signalled = True

        ours = self.job is not None and threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in SIGNALS if ours}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
