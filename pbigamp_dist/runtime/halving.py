"""Where the measurements are cut in two, for a pass that updates after each half.

It follows from the problem alone, so that threads and workers do not change the answer.
"""

import itertools
from dataclasses import dataclass
from typing import Any

from ..amp.strategy import Strategy
from ..kernels.blocking import WINDOW
from ..operators.packing import LEAST_WORK
from ..operators.sweeps import divisible
from ..store.shards import ShardInfo

# A second update of X must cost less than the sweeps that it saves, so each entry of X needs so
# many nonzeros. A large X also crosses the network for each update, and needs far more.
LEAST_NONZEROS, LARGE_ENTRIES, LEAST_NONZEROS_IF_LARGE = 20, 1 << 22, 100
# A half is swept by no more threads than it has shards, so halving few would leave cores idle.
LEAST_SHARDS = 32


@dataclass(frozen=True)
class Halves:
    edges: list[int]
    """The first row of each shard, and then the count of all rows."""
    middle: int

    def rows(self, shard: int, half: int) -> range:
        """Counted within the shard. Most shards have all their rows in one half."""
        first, last = self.edges[shard : shard + 2]
        cut = min(max(self.middle, first), last) - first
        return range(cut, last - first) if half else range(cut)

    def progress(self, shard: int) -> float:
        """How far into its half a shard's middle lies, from 0 to 1."""
        row = (self.edges[shard] + self.edges[shard + 1]) / 2
        if row < self.middle:
            return row / self.middle
        return (row - self.middle) / (self.edges[-1] - self.middle)


def halves_of(model: Any, strategy: Strategy, infos: list[ShardInfo]) -> Halves | None:
    """None if whole passes are quicker or safer."""
    if not (divisible(model) and strategy.is_bold(sum(x.rows for x in infos))):
        return None
    entries, tiles = model.height * model.frames, len(model.tiles())
    least = LEAST_NONZEROS if entries <= LARGE_ENTRIES else LEAST_NONZEROS_IF_LARGE
    if (nonzeros := sum(x.nonzeros for x in infos)) < least * entries:
        return None
    # Halves that measure different frames would have little to tell each other.
    if strategy.diagnosis.per_frame or any(len(x.tiles) < tiles for x in infos):
        return None
    edges = list(itertools.accumulate((x.rows for x in infos), initial=0))
    # One thread sweeps so small a problem, row by row, and can stop at any row.
    if entries <= WINDOW and nonzeros < LEAST_WORK:
        return Halves(edges, edges[-1] // 2)
    middle = min(edges, key=lambda edge: abs(2 * edge - edges[-1]))
    even = edges[-1] <= 4 * middle <= 3 * edges[-1]
    return Halves(edges, middle) if even and len(infos) >= LEAST_SHARDS else None
