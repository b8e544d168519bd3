"""Measures each worker's speed, and says when dealing the work anew would pay."""

import statistics
from collections import deque

# A new deal must promise to take at most this share of the time...
WORTH_DEALING = 0.8
# ...and to save this much, below which timings are mostly noise.
LEAST_SAVED_SECONDS = 0.05
# The first passes of a deal read and compile, so they are not counted.
WARMING, FIRST_WINDOW = 2, 3
# A worker that was too slow for any work gets another chance after so many windows.
IDLE_WINDOWS = 4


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
        """The slowest worker's seconds, if the others have waited for it in every recent pass.

        The next look takes twice as many passes, so that noise cannot keep a run dealing.
        """
        window = self._seen.maxlen or FIRST_WINDOW
        if len(self._seen) < window or len(self._work) < 2:
            return None
        busy = max(self._seen, key=lambda busy: self._even(busy) / max(*busy.values(), 1e-9))
        if not self.pays(slowest := max(busy.values()), self._even(busy)):
            return None
        self._speeds |= self._speeds_in(busy)
        self._seen = deque(maxlen=2 * window)
        return slowest

    def _speeds_in(self, busy: dict[str, float]) -> dict[str, float]:
        return {x: work / max(busy[x], 1e-9) for x, work in self._work.items()}

    def _even(self, busy: dict[str, float]) -> float:
        """The seconds that a pass would have taken with a perfect split."""
        return sum(self._work.values()) / sum(self._speeds_in(busy).values())

    def pardons(self, addresses: list[str]) -> bool:
        """Forgets the speeds of workers that have long had no work, since they may have mended."""
        idle = [x for x in addresses if x in self._speeds and x not in self._work]
        if not idle or self._passes < IDLE_WINDOWS * (self._seen.maxlen or FIRST_WINDOW):
            return False
        for address in idle:
            del self._speeds[address]
        return True

    def predicted(self, work: dict[str, float]) -> float:
        typical = statistics.median(self._speeds.values())
        return max(x / self._speeds.get(address, typical) for address, x in work.items())

    @staticmethod
    def pays(now: float, then: float) -> bool:
        return then < min(WORTH_DEALING * now, now - LEAST_SAVED_SECONDS)
