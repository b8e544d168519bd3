"""The restarts of a small problem, one whole attempt on each worker thread."""

import contextlib
from typing import Any

from ..amp.driver import Driver
from ..amp.outcomes import MethodName, Status
from ..amp.seeding import Fetch, Load
from ..amp.state import Options, Progress, Run, Scored
from ..amp.strategy import Strategy
from ..errors import StorageFailure, WorkersLost
from ..problems.base import Problem
from ..runtime.local import thread_pools
from .resources import Resources

# A pass over less than this takes less time than sending a round to the workers does.
SMALL_BYTES = 1 << 26


def side_by_side(driver: Driver, problem: Problem, resources: Resources, roster: Any) -> None:
    """Between attempts, run the next few at once, and take their outcomes in order.

    Each has the seed that it would have had in its turn, so the answer is the same.
    """
    run = driver.run
    if (
        run.attempt
        or run.done
        or not run.attempts
        or run.upcoming != MethodName.PASSING
        or sum(x.memory for x in problem._shards().infos) > SMALL_BYTES
    ):
        return
    from ..runtime.remote import run_apart

    while not run.done and run.upcoming == MethodName.PASSING:
        allowance = 2 * (driver.options.attempt_passes or driver.budget)
        count = min(
            sum(worker.threads for worker in roster.workers()),
            driver.options.restarts + 1 - run.attempts,
            driver.budget // max(allowance, 1),
        )
        if count < 2:
            return
        given = driver.options.strategy
        passing = Strategy(diagnosis=given.diagnosis, plain=given.plain)
        options = driver.options.replace(max_passes=driver.budget // count, strategy=passing)
        arguments = [
            (problem, options, resources.device, run.attempts + n, run.energy) for n in range(count)
        ]
        try:
            attempts = run_apart(roster, _attempt, arguments)
        except (WorkersLost, StorageFailure):
            return  # they run in turn instead, which notices the loss for itself
        for outcome, tiles, history in attempts:
            run.history += [
                x.replace(passes=len(run.history) + n + 1) for n, x in enumerate(history)
            ]
            if not run.done and run.upcoming == MethodName.PASSING:
                place, _ = driver.runner.run(Load(tiles), {})
                driver.end(outcome.replace(iterate=outcome.iterate.replace(place=place)))
                driver.runner.keep(run.places())


def _attempt(
    problem: Problem, options: Options, device: str, number: int, energy: float | None
) -> tuple[Scored, dict[int, Any], list[Progress]]:
    thread_pools().limit(limits=1)
    run = Run(attempts=number, energy=energy)
    with contextlib.closing(Resources(device=device, threads=1).runner(problem)) as runner:
        outcome = Driver(problem._setup, problem._summary, options, runner, run).proceed(
            lambda: run.attempts == number
        )
        outcome = outcome if run.best_attempt else outcome.replace(status=Status.MAX_PASSES)
        return outcome, runner.run(Fetch(), outcome.iterate.place)[1], run.history
