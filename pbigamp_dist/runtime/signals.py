"""A preload for Dask's processes, which keeps them alive for the driver's last checkpoint.

At the wall time and on pre-emption, a queue sends SIGTERM to all of a job's processes at once. A
worker then tells the driver, and ends once no solve uses it. A scheduler ends with its last client.
"""

import asyncio
import contextlib
import logging
import os
import signal
import threading
from collections.abc import Callable
from typing import Any

TERMINATED = threading.Event()
"""Set in a worker's process by SIGTERM."""
POLL_SECONDS = 0.1


def dask_setup(server: Any) -> None:
    if threading.current_thread() is not threading.main_thread():
        return  # it is a part of the driver's process, which has handlers of its own
    import distributed

    for handler in logging.getLogger("distributed").handlers:
        handler.addFilter(_in_one_line)
    if isinstance(server, distributed.Nanny):
        signal.signal(signal.SIGTERM, lambda *_: _pass_on(server))
    elif isinstance(server, distributed.Scheduler):
        _end_when_free(server, lambda: any(x != "fire-and-forget" for x in server.client_comms))
    else:
        _end_when_free(server, lambda: bool(getattr(server, "pbigamp_sessions", None)))
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # its nanny or its driver gets that too
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)


def _in_one_line(record: logging.LogRecord) -> bool:
    """Dask logs a lost connection with a traceback, which looks like a fault of the program."""
    error = record.exc_info[1] if record.exc_info else None
    # As a worker ends, its queue may close under the thread that waits on it, with a TypeError.
    closed = error is not None and record.funcName == "watch_stop_q"
    if closed or isinstance(error, OSError | asyncio.CancelledError):
        record.msg, record.args = f"{record.getMessage()} ({error!r})", None
        record.exc_info = record.exc_text = None
    return True


def _pass_on(nanny: Any) -> None:
    """A worker that ends by itself takes its nanny along. If there is none yet, end now."""
    if nanny.status.name != "running" or not nanny.pid:
        nanny.loop.add_callback(nanny.close, reason="signal")
        return
    with contextlib.suppress(ProcessLookupError):
        os.kill(nanny.pid, signal.SIGTERM)


def _end_when_free(server: Any, in_use: Callable[[], bool]) -> None:
    async def end() -> None:
        while in_use():
            await asyncio.sleep(POLL_SECONDS)
        await server.close(reason="signal")

    def note(number: int, frame: Any) -> None:
        if not TERMINATED.is_set():
            TERMINATED.set()
            with contextlib.suppress(RuntimeError):  # the loop has closed, so it is ending anyway
                loop.call_soon_threadsafe(server.loop.add_callback, end)

    loop = asyncio.get_running_loop()
    signal.signal(signal.SIGTERM, note)
