"""A running solve: a live line on a terminal, plain lines in a log, or JSON lines for programs."""

import json
import logging
import sys
import time
from typing import Any, Self

from ..amp.state import Progress
from ..results.result import Result


def outcome(result: Result) -> dict[str, Any]:
    numbers = "passes", "error_db", "estimate_error_db", "rank"
    return {x: getattr(result, x) for x in ("status", "converged", *numbers, "reason", "advice")}


def line(record: Progress) -> str:
    rank = "" if record.rank is None else f"  rank {record.rank}"
    attempt = f"  attempt {record.attempt + 1}" if record.attempt else ""
    event = f"step {record.step:.2f}" if record.event == "step" else record.event
    return (
        f"pass {record.passes:4}  {record.error_db:6.1f} dB  {event:9}{rank}{attempt}  "
        f"{record.seconds:.2f} s "
        f"(reading {record.reading:.2f}, computing {record.computing:.2f}, waiting "
        f"{record.waiting:.2f})"
    )


class Reporter(logging.Handler):
    """While it is entered, the package's log goes to standard error."""

    def __init__(self, as_json: bool) -> None:
        super().__init__(logging.INFO)
        self._as_json, self._log = as_json, logging.getLogger("pbigamp_dist")
        self._live: Any = None

    def __enter__(self) -> Self:
        self._log.addHandler(self)
        self._log.setLevel(logging.INFO)
        if sys.stdout.isatty() and not self._as_json:
            from rich.status import Status

            self._live = Status("starting")
            self._live.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._log.removeHandler(self)
        if self._live is not None:
            self._live.stop()

    def emit(self, record: logging.LogRecord) -> None:
        warning = "warning: " * (record.levelno >= logging.WARNING)
        print(
            f"{time.strftime('%H:%M:%S')} {warning}{record.getMessage()}",
            file=sys.stderr,
            flush=True,
        )

    def show(self, record: Progress) -> None:
        if self._live is not None:
            self._live.update(line(record))
        else:
            print(
                json.dumps(vars(record))
                if self._as_json
                else f"{time.strftime('%H:%M:%S')} {line(record)}",
                flush=True,
            )

    def conclude(self, result: Result) -> None:
        print(
            json.dumps({"event": "result"} | outcome(result))
            if self._as_json
            else result.summary(),
            flush=True,
        )
