"""What a solve may use, and each process's share of it."""

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..parts import checked
from ..problems import inputs
from ..problems.base import Problem
from ..runtime import plan as planning
from ..runtime.allocation import cores, memory
from ..runtime.costs import USUAL, Speeds
from ..runtime.lanes import weight
from ..runtime.local import LocalRunner
from ..runtime.session import WorkerConfig
from ..store.lease import Claim

# Below this much work in a pass, threads cost more than they save.
LEAST_PARALLEL_WORK = 1 << 20


@dataclass(frozen=True)
class Resources:
    client: Any = None
    device: str = "cpu"
    threads: int | None = None
    memory_limit: int | None = None
    scratch: str | None = None
    patience: float = 300.0

    @classmethod
    def checked(
        cls, client: Any, device: str, threads: Any, memory_limit: Any, scratch: Any, patience: Any
    ) -> "Resources":
        return cls(
            client,
            device,
            None if threads is None else inputs.whole_number(threads, "threads"),
            None if memory_limit is None else size_of(memory_limit),
            None if scratch is None else os.path.abspath(scratch),
            checked(patience, "wait_seconds", "zero or more"),
        )

    def plan(
        self,
        problem: Problem,
        workers: list[Any] | None,
        paces: list[float] | None = None,
        speeds: Speeds = USUAL,
    ) -> planning.Plan:
        infos = problem._shards().infos
        if workers is None:
            small = sum(map(weight, infos)) < LEAST_PARALLEL_WORK
            threads = [self.threads or (1 if small else cores())]
            limits = [self.memory_limit or memory()]
        else:
            threads = [min(self.threads or x.threads, x.threads) for x in workers]
            limits = [
                min(filter(None, (self.memory_limit, x.memory_limit)), default=memory())
                for x in workers
            ]
        threads = [1] * len(threads) if self.device == "cuda" else threads
        return planning.make(
            problem._setup,
            infos,
            threads,
            list(limits),
            workers is not None,
            speeds,
            problem._strategy(),
            paces,
        )

    def configs(
        self, problem: Problem, plan: planning.Plan, nodes: list[str], claim: Claim | None
    ) -> list[WorkerConfig]:
        """For the processes that have work. `nodes` has the machine of each."""
        plan.refuse_if_too_large()
        source, assignment, configs = problem._shards(), plan.assignment, []
        for host, process in plan.processes.items():
            shares = (x for x, owner in zip(assignment.shards, assignment.hosts) if owner == host)
            budget = process.budget
            if source.resident:  # they are in this process's memory anyway
                budget = dataclasses.replace(budget, shards=float("inf"))
            configs.append(
                WorkerConfig(
                    problem._setup.model,
                    source.only([index for share in shares for index in share]),
                    assignment,
                    host,
                    budget,
                    self.device,
                    nodes[:host].count(nodes[host]),
                    self.scratch,
                    process.spilled,
                    claim,
                    self.patience,
                )
            )
        return configs

    def runner(self, problem: Problem, claim: Claim | None = None) -> LocalRunner:
        """On the threads of this process."""
        return LocalRunner(self.configs(problem, self.plan(problem, None), [""], claim)[0])


def size_of(limit: Any) -> int:
    from dask.utils import parse_bytes

    try:
        size = parse_bytes(limit)
    except (ValueError, AttributeError, OverflowError):
        size = 0
    if size <= 0:
        raise InputError(f"{limit!r} is not an amount of memory. Write it like 2GB or 768MB.")
    return int(size)
