"""A queue's signals end a command as Ctrl-C does, so half-written files go and workers end."""

import contextlib
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType

SIGNALS = signal.SIGTERM, signal.SIGUSR1
RETRY_SECONDS = 0.05


class _Stop(KeyboardInterrupt):
    """If a plain KeyboardInterrupt has passed through `exec`, Python ignores our exit code."""


def _imports_under_way(frame: FrameType | None) -> int:
    frames = traceback.walk_stack(frame) if frame else ()
    return sum(x.f_code.co_filename == "<frozen importlib._bootstrap>" for x, _ in frames)


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """A signal waits for the end of an import, where a library might swallow the exception."""
    outer, retries = _imports_under_way(sys._getframe()), list[threading.Timer]()

    def stop(number: int, frame: FrameType | None) -> None:
        if _imports_under_way(frame) <= outer:
            raise _Stop
        retries.append(retry := threading.Timer(RETRY_SECONDS, os.kill, (os.getpid(), number)))
        retry.start()

    ours = threading.current_thread() is threading.main_thread()
    before = {x: signal.signal(x, stop) for x in SIGNALS if ours}
    try:
        yield
    finally:
        for retry in retries:
            retry.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)
