"""Rounds on threads of this process: no server and no port."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .allocation import cores as cores
from .graph import GraphRunner, Node
from .lanes import weight
from .session import Report, RoundRequest, Session, WorkerConfig, together

# With less work in a pass, Dask's scheduler would take a noticeable share of it.
LEAST_SCHEDULED_WORK = 1 << 24
# The kinds of task in their order, and whether they compute.
STAGES = {"send": True, "sweep": True, "pick": False, "finish": True, "combine": False}


@functools.cache
def thread_pools() -> Any:
    """Lanes use the cores, so BLAS must not: `thread_pools().limit(limits=1)`."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


class LocalRunner(GraphRunner):
    def __init__(self, config: WorkerConfig) -> None:
        super().__init__(config.assignment, [0] * len(config.lanes), config.lanes)
        self._session = Session(config)
        self._pool = ThreadPoolExecutor(len(config.lanes), "pbigamp")
        self._brief = sum(map(weight, config.source.infos)) < LEAST_SCHEDULED_WORK

    def _execute(self, nodes: list[Node], request: RoundRequest) -> list[Report]:
        if len(self.hosts) == 1:  # a graph of one task needs no scheduler
            return [self._session.sweep(request, 0, {})[0]]
        return [(self._in_stages if self._brief else self._scheduled)(nodes, request)]

    def _in_stages(self, nodes: list[Node], request: RoundRequest) -> Report:
        """All tasks of a kind at once. Those that take less time than waking a thread stay here."""
        done: dict[Any, Any] = {}

        def run(node: Node) -> None:
            inputs = (done[key] for key in node.inputs)
            done[node.key] = node.function(self._session, request, node.numbers, *inputs)

        for kind, heavy in STAGES.items():
            stage = [node for node in nodes if node.key[0] == kind]
            together(self._pool if heavy and request.work.sweeps else None, run, stage)
        return done[nodes[-1].key]

    def _scheduled(self, nodes: list[Node], request: RoundRequest) -> Report:
        import dask.threaded

        graph = {
            node.key: (
                functools.partial(node.function, self._session, request, node.numbers),
                *node.inputs,
            )
            for node in nodes
        }
        return dask.threaded.get(graph, nodes[-1].key, pool=self._pool)

    def _on_lanes(self, method: Any, *args: Any) -> list[Any]:
        return self._session.each(
            lambda lane: method(self._session, lane, *args), self._session.config.lanes
        )

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._session.close()
