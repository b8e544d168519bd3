"""Runs trials, here or on workers, and keeps their outcomes for a later run to go on from."""

import contextlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import threadpoolctl

Trial = Callable[..., Any]


class Ledger:
    """A file with a line of JSON for each finished trial. Delete it to start anew."""

    def __init__(self, path: Path, client: Any = None) -> None:
        self.path, self.client, self.known = path, client, {}
        text = path.read_text() if path.exists() else ""
        whole = text[: text.rfind("\n") + 1]  # an interruption may have cut the last line short
        self.known.update(json.loads(line) for line in whole.splitlines())
        with path.open("a") as file:
            file.truncate(len(whole))

    def outcomes(self, trial: Trial, cases: Iterable[tuple[Any, ...]]) -> np.ndarray:
        """`trial(*case)` for each case."""
        plain = [[np.asarray(x).item() for x in case] for case in cases]
        keys = [f"{trial.__name__}{tuple(case)}" for case in plain]
        missing = {key: case for key, case in zip(keys, plain) if key not in self.known}
        for key, outcome in self._run(trial, missing):
            self.known[key] = outcome
            with self.path.open("a") as file:
                file.write(json.dumps([key, outcome]) + "\n")
        return np.array([self.known[key] for key in keys])

    def _run(self, trial: Trial, cases: dict[str, list[Any]]) -> Iterator[tuple[str, Any]]:
        if self.client is None:
            return (_outcome(trial, *x) for x in cases.items())
        from distributed import as_completed

        futures = [self.client.submit(_outcome, trial, *x) for x in cases.items()]
        return (future.result() for future in as_completed(futures))


def _outcome(trial: Trial, key: str, case: list[Any]) -> tuple[str, Any]:
    with threadpoolctl.threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return key, np.asarray(trial(*case), float).tolist()


@contextlib.contextmanager
def opened(path: Path, workers: str | None) -> Iterator[Ledger]:
    """`workers` is a number of processes to start here, or the address of a Dask scheduler."""
    if workers is None:
        yield Ledger(path)
        return
    from distributed import Client

    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        Client(n_workers=int(workers), **local) if workers.isdigit() else Client(workers) as client
    ):
        yield Ledger(path, client)
