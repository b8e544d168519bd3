"""Rounds on threads of this process: no server and no port."""

import contextlib
import functools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .graph import GraphRunner, Node
from .session import Order, Report, Session, Terms


def cores() -> int:
    """The cores that this process may use: by its affinity, its cgroup and its batch allocation."""
    from dask.system import CPU_COUNT

    granted = [os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "NCPUS")]
    return min([CPU_COUNT, *(int(text) for text in granted if text.isdigit() and int(text))])


def memory() -> int:
    """The bytes that this process may use: by the machine, its cgroup and its batch allocation."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    texts = [os.environ.get("SLURM_MEM_PER_NODE", "")]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError), open(path) as file:
            texts.append(file.read().strip())
    units = [2**20, 1, 1]
    return min(
        limits
        + [int(text) * unit for text, unit in zip(texts, units) if text.isdigit() and int(text)]
    )


@functools.cache
def thread_pools() -> Any:
    """Lanes use the cores, so BLAS must not: `thread_pools().limit(limits=1)`."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


class LocalRunner(GraphRunner):
    def __init__(self, terms: Terms) -> None:
        super().__init__(terms.deal, [0] * len(terms.lanes), terms.lanes)
        self._session = Session(terms)
        self._pool = ThreadPoolExecutor(len(terms.lanes), "pbigamp")

    def _execute(self, nodes: list[Node], order: Order) -> list[Report]:
        if len(self.hosts) == 1:  # a graph of one task needs no scheduler
            return [self._session.sweep(order, 0, {})[0]]
        import dask.threaded

        graph = {
            node.key: (
                functools.partial(node.function, self._session, order, node.numbers),
                *node.inputs,
            )
            for node in nodes
        }
        return [dask.threaded.get(graph, nodes[-1].key, pool=self._pool)]

    def _on_lanes(self, method: Any, *args: Any) -> list[Any]:
        return self._session.each(
            lambda lane: method(self._session, lane, *args), self._session.terms.lanes
        )

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._session.close()
