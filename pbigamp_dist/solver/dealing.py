"""Deals the work to a cluster, and deals it anew as workers come, leave or prove slow."""

from collections.abc import Callable

from ..errors import ClusterError
from ..problems.base import Problem
from ..runtime.balance import Speedometer
from ..runtime.device import require_gpu
from ..runtime.plan import Plan
from ..runtime.remote import RemoteRunner
from ..runtime.roster import Roster, Worker
from ..store.lease import Claim
from .resources import Resources


class Dealer:
    def __init__(self, problem: Problem, resources: Resources, claim: Claim | None) -> None:
        self._problem, self._resources, self._claim = problem, resources, claim
        self.roster, self._speedometer = Roster(resources.client, resources.patience), Speedometer()
        self._has_fitted = False

    def runner(self, check: Callable[[], None], before: RemoteRunner | None = None) -> RemoteRunner:
        """`check` is called while waiting for workers."""
        if not (workers := self.roster.await_workers(1, check)):
            raise ClusterError(
                f"No worker has been connected for {self._resources.patience:g} seconds. "
                "Check the workers' logs, and that they can reach the scheduler. If they are only "
                "queued, allow a longer wait."
            )
        plan, addresses = self._plan(workers), [x.address for x in workers]
        if self._has_fitted and not plan.fits:
            raise ClusterError(
                f"The {len(workers)} workers that are left have too little memory for this problem."
            )
        nodes = [x.host for x in workers]
        configs = self._resources.configs(self._problem, plan, nodes, self._claim)
        if self._resources.device == "cuda":
            run = self.roster.client.run
            self.roster.wait(lambda: run(_require_gpu, workers=addresses), addresses)
        self._has_fitted = True
        self._speedometer.dealt(_work(plan, workers))
        return RemoteRunner(self.roster, workers, configs, self._speedometer, before)

    def _plan(self, workers: list[Worker]) -> Plan:
        paces = self._speedometer.speeds([x.address for x in workers])
        return self._resources.plan(self._problem, workers, paces)

    def is_losing_workers(self, runner: RemoteRunner) -> bool:
        return bool(self.roster.leaving.intersection(runner.used.values()))

    def reason_to_deal_anew(self, runner: RemoteRunner) -> str | None:
        workers = self.roster.workers(fresh=False)
        if {x.address for x in workers} - set(runner.addresses):
            return "more workers have come"
        if self._speedometer.pardons([x.address for x in workers]):
            return "workers that were too slow get another chance"
        if workers and (now := self._speedometer.uneven()):
            then = self._speedometer.predicted(_work(self._plan(workers), workers))
            if self._speedometer.pays(now, then):
                return f"some workers are slow, and a pass could take {then:.2g} s for {now:.2g}"
        return None


def _work(plan: Plan, workers: list[Worker]) -> dict[str, float]:
    return {workers[host].address: x.sweeping + x.finishing for host, x in plan.loads.items()}


def _require_gpu() -> None:
    require_gpu()
