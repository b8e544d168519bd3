"""Measures each worker's speed, and says when dealing the work anew would pay."""

import statistics
from collections import deque

# A new deal must promise to take at most this share of the time...
WORTH_DEALING = 0.8
# ...and to save this much, below which timings are mostly noise.
LEAST_SAVED_SECONDS = 0.05
# The first passes of a deal read and compile, so they are not counted.
WARMING, FIRST_WINDOW = 2, 3


class Speedometer:
    """Speeds are relative, and a worker that was never measured is taken to be typical."""

    def __init__(self) -> None:
        self._speeds: dict[str, float] = {}
        self._work: dict[str, float] = {}
        self._seen: deque[dict[str, float]] = deque(maxlen=FIRST_WINDOW)
        self._passes = 0

    def speeds(self, addresses: list[str]) -> list[float]:
        typical = statistics.median(self._speeds.values() or [1.0])
        return [self._speeds.get(address, typical) / typical for address in addresses]

    def dealt(self, work: dict[str, float]) -> None:
        """`work` is each worker's planned seconds at the typical speed."""
        self._work, self._passes = work, 0
        self._seen.clear()

    def note(self, busy: dict[str, float]) -> None:
        self._passes += 1
        if self._passes > WARMING:
            self._seen.append(busy)

    def uneven(self) -> float | None:
        """The slowest worker's seconds, if the others have been waiting for it.

        The next look takes twice as many passes, so that noise cannot keep a run dealing.
        """
        window = self._seen.maxlen or FIRST_WINDOW
        if len(self._seen) < window or len(self._work) < 2:
            return None
        busy = {x: statistics.median(seen[x] for seen in self._seen) for x in self._work}
        speeds = {x: self._work[x] / max(busy[x], 1e-9) for x in busy}
        slowest, even = max(busy.values()), sum(self._work.values()) / sum(speeds.values())
        if not self.pays(slowest, even):
            return None
        self._speeds |= speeds
        self._seen = deque(maxlen=2 * window)
        return slowest

    def predicted(self, work: dict[str, float]) -> float:
        typical = statistics.median(self._speeds.values())
        return max(x / self._speeds.get(address, typical) for address, x in work.items())

    @staticmethod
    def pays(now: float, then: float) -> bool:
        return then < min(WORTH_DEALING * now, now - LEAST_SAVED_SECONDS)
