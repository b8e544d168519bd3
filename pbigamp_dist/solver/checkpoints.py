"""A run's checkpoints: when they are due, and what can still be saved after a failure."""

import dataclasses
import functools
import logging
import time

from ..amp.state import Run
from ..arrays import map_leaves
from ..errors import StoreError
from ..runtime.graph import GraphRunner
from ..store.job import Job, read_slot
from .storage import patiently

log = logging.getLogger("pbigamp_dist")


class Checkpoints:
    def __init__(self, job: Job | None, interval: float) -> None:
        self._job, self._interval = job, interval
        self.repeated = 0
        """Passes that were lost, and made again."""
        self._saved_at, self._saved_passes = time.monotonic(), -1
        self._fit: tuple[Run, int] | None = None

    @property
    def due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._interval

    @property
    def way_on(self) -> str:
        passes = self._saved_passes
        point = f"the checkpoint after pass {passes}" if passes > 0 else "the start"
        return f"The same command goes on from {point}." if passes >= 0 else ""

    def resume(self, runner: GraphRunner, reached: int) -> Run:
        """From the last checkpoint or the start, after a run that had made so many passes."""
        run, repeated, self._fit = Run(), 0, None
        if self._job and (saved := self._job.load()):
            (run, repeated), folder, index = saved
            runner.restore(run.places(), functools.partial(read_slot, folder, index))
            log.info("resuming after pass %d", len(run.history))
        if self._job:
            self._job.reopen()
            self._job.log([vars(record) for record in run.history], afresh=True)
            self._saved_passes = len(run.history)
        self.repeated = max(self.repeated, repeated) + max(reached - len(run.history), 0)
        return run

    def note(self, run: Run) -> None:
        """The run is fit for a checkpoint now, and will not be in the middle of its next action.

        Its arrays are never changed, and its history only grows, so neither is copied.
        """
        if self._job:
            copy = map_leaves(lambda leaf: leaf, dataclasses.replace(run, history=[]))
            self._fit = dataclasses.replace(copy, history=run.history), len(run.history)

    def save(self, runner: GraphRunner, patience: float = 0.0) -> None:
        """The run as it was last noted. If that fails, the last checkpoint stays."""
        if not (self._job and self._fit):
            return
        job, (run, passes) = self._job, self._fit
        state = dataclasses.replace(run, history=run.history[:passes]), self.repeated
        try:
            patiently(
                lambda: job.save(state, functools.partial(runner.save, run.places())), patience
            )
        except StoreError as error:
            log.warning("no checkpoint was written: %s", error)
        else:
            self._saved_passes, self._fit = passes, None
            log.debug("checkpoint after pass %d", passes)
        self._saved_at = time.monotonic()
