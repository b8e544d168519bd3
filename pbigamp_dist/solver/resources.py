"""What a solve may use, and the runner that uses it."""

import dataclasses
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..parts import checked
from ..problems import inputs
from ..problems.base import Problem
from ..runtime import plan as planning
from ..runtime.allocation import cores, memory
from ..runtime.device import require_gpu
from ..runtime.graph import GraphRunner
from ..runtime.lanes import weight
from ..runtime.local import LocalRunner
from ..runtime.session import WorkerConfig
from ..store import files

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

    def plan(self, problem: Problem, workers: list[Any] | None) -> planning.Plan:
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
            strategy=problem._strategy(),
        )

    def runner(self, problem: Problem, check: Callable[[], None] = lambda: None) -> GraphRunner:
        """`check` is called while waiting for workers."""
        workers = None
        if self.client is not None:
            from ..runtime import remote

            workers = remote.workers_of(self.client, self.patience, check)
        plan, source = self.plan(problem, workers), problem._shards()
        plan.refuse_if_too_large()
        config = []
        for host, process in enumerate(plan.processes):
            lanes = [lane for lane, owner in enumerate(plan.hosts) if owner == host]
            own = source.only([index for lane in lanes for index in plan.assignment.shards[lane]])
            # Shards that are in this process's memory anyway cost nothing to keep.
            budget = (
                dataclasses.replace(process.budget, shards=float("inf"))
                if source.resident
                else process.budget
            )
            gpu = sum(x.host == workers[host].host for x in workers[:host]) if workers else 0
            config.append(
                WorkerConfig(
                    problem._setup.model,
                    own,
                    plan.assignment,
                    lanes,
                    budget,
                    self.device,
                    gpu,
                    self.scratch,
                )
            )
        if workers is None:
            files.require_room(
                self.scratch or tempfile.gettempdir(),
                plan.processes[0].spilled,
                "The state that does not fit in memory",
            )
            return LocalRunner(config[0])
        if self.device == "cuda":
            self.client.run(_require_gpu, workers=[x.address for x in workers])
        return remote.RemoteRunner(self.client, workers, config, plan.hosts)


def _require_gpu() -> None:
    require_gpu()


def size_of(limit: Any) -> int:
    from dask.utils import parse_bytes

    try:
        size = parse_bytes(limit)
    except (ValueError, AttributeError, OverflowError):
        size = 0
    if size <= 0:
        raise InputError(f"{limit!r} is not an amount of memory. Write it like 2GB or 768MB.")
    return int(size)
