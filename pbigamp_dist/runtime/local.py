"""Rounds on threads of this process: no server and no port."""

import functools
from typing import Any

from .allocation import cores as cores
from .graph import GraphRunner, routes, take_part
from .messages import Peers
from .session import Session, WorkerConfig
from .shift import Report, RoundRequest


@functools.cache
def thread_pools() -> Any:
    """Lanes use the cores, so BLAS must not: `thread_pools().limit(limits=1)`."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


class LocalRunner(GraphRunner):
    """With one process, the graph has one task, and needs no scheduler."""

    def __init__(self, config: WorkerConfig) -> None:
        super().__init__(config.assignment)
        self._session, self._routes = Session(config), routes(config.assignment)[config.host]

    def _execute(self, request: RoundRequest) -> Report:
        return take_part(self._session, self._routes, Peers(), request)

    def _on_sessions(self, method: Any, *args: Any) -> list[Any]:
        return [method(self._session, *args)]

    def close(self) -> None:
        self._session.close()
