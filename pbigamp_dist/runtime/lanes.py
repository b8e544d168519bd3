"""Deals shards and tiles to lanes. A lane is one thread of one process, and keeps its share.

Where rows touch all of X, the processes may form a grid. A row of the grid shares its shards, and a
column its tiles. The lanes that share a shard are a *team*, and each applies the nonzeros that lie
in its own column.
"""

import bisect
import functools
import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..shard import ROW_WEIGHT
from ..store.shards import ShardInfo
from .halving import Halves

# This much imbalance is cheaper than sending a tile between lanes on every pass.
IMBALANCE = 1.2
# Each member of a team holds y, the norm and the mean of every row.
ROW_BYTES = 20


@dataclass(frozen=True)
class SharedTiles:
    """Tiles that the same several lanes touch, and that one of them owns."""

    owner: int
    lanes: tuple[int, ...]
    tiles: tuple[int, ...]


@dataclass(frozen=True)
class Assignment:
    shards: list[list[int]]
    private: list[list[int]]
    """For each lane, the tiles that no other lane touches."""
    shared_tiles: list[SharedTiles]
    hosts: list[int]
    """The process of each lane."""
    columns: list[range]
    """The tiles of each column of the grid. A team is so many lanes in succession."""
    halves: Halves | None = None

    def owned(self, lane: int) -> list[int]:
        return self._owned[lane]

    @functools.cached_property
    def _owned(self) -> list[list[int]]:
        found = [list(tiles) for tiles in self.private]
        for group in self.shared_tiles:
            found[group.owner] += group.tiles
        return found

    @functools.cached_property
    def crossed(self) -> Counter[int]:
        """For each lane, how many of the shared tiles it touches."""
        sizes: Counter[tuple[int, ...]] = Counter()
        for group in self.shared_tiles:
            sizes[group.lanes] += len(group.tiles)
        found: Counter[int] = Counter()
        for lanes, size in sizes.items():
            found.update(dict.fromkeys(lanes, size))
        return found

    def rows(self, shard: int, half: int | None) -> range | None:
        """Those of a shard in that half. None is all of them."""
        return None if half is None or self.halves is None else self.halves.rows(shard, half)

    def swept(self, lane: int, half: int | None) -> list[int]:
        """A lane's shards that have rows in that half."""
        return [n for n in self.shards[lane] if self.rows(n, half) != range(0)]

    def team(self, lane: int) -> range:
        first = lane - lane % len(self.columns)
        return range(first, first + len(self.columns))

    def leader(self, lane: int, shard: int) -> int:
        """The member of a team that speaks for a shard."""
        return self.team(lane)[shard % len(self.columns)]

    def tiles(self, lane: int, info: ShardInfo) -> tuple[int, ...]:
        """Those of a shard that this lane applies."""
        return _within(info.tiles, self.columns[lane % len(self.columns)])

    def memory(self, lane: int, info: ShardInfo) -> int:
        """The bytes of a shard that this lane holds."""
        share = len(self.tiles(lane, info)) / len(info.tiles)
        return int(held_bytes(info.rows, info.memory, share))


def held_bytes(rows: Any, memory: Any, share: float) -> Any:
    """Of shards with these rows and bytes, if a lane applies this share of their tiles."""
    for_rows = np.minimum(ROW_BYTES * rows, memory)
    return for_rows + (memory - for_rows) * share


def alike(infos: list[ShardInfo], indices: Iterable[int]) -> list[list[int]]:
    """Shards that touch the same tiles. Those of a store share one tuple, which may be long."""
    by_identity: dict[int, list[int]] = defaultdict(list)
    for index in indices:
        by_identity[id(infos[index].tiles)].append(index)
    if len(by_identity) == 1:
        return list(by_identity.values())
    by_tiles: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for same in by_identity.values():
        by_tiles[infos[same[0]].tiles] += same
    return [sorted(same) for same in by_tiles.values()]


def _within(tiles: tuple[int, ...], column: range) -> tuple[int, ...]:
    """A member with no nonzero of a shard still takes part, with a tile that it does not touch."""
    first, last = (bisect.bisect_left(tiles, edge) for edge in (column.start, column.stop))
    return tiles[first:last] or (column.start,)


def weight(info: ShardInfo) -> int:
    return info.nonzeros + ROW_WEIGHT * info.rows


def assign(
    infos: list[ShardInfo],
    tile_count: int,
    threads: list[int],
    speeds: list[float] | None = None,
    column_count: int = 1,
    halves: Halves | None = None,
) -> Assignment:
    """For processes with these threads, each of this speed. Any beyond the grid stay idle."""
    row_count = len(threads) // column_count
    grid = np.arange(row_count * column_count).reshape(row_count, column_count)
    speed = np.array(speeds or [1.0] * len(threads))[grid]
    turns = sorted(
        (turn, row)
        for row in range(row_count)
        for turn in range(min(threads[x] for x in grid[row]))
    )
    rows = sorted(row for _, row in turns[: len(infos)])
    shares = _shares(infos, speed.mean(axis=1)[rows], halves)
    lanes = [(share, int(x)) for share, row in zip(shares, rows) if share for x in grid[row]]
    shards, hosts = [share for share, _ in lanes], [host for _, host in lanes]
    columns = _columns(tile_count, speed.mean(axis=0))

    touching = _touching(infos, shards, columns)
    owners = _owners(touching, speed.ravel()[hosts].tolist())
    return Assignment(shards, *owners, hosts, columns, halves)


def _touching(
    infos: list[ShardInfo], shards: list[list[int]], columns: list[range]
) -> dict[tuple[int, ...], list[int]]:
    """The tiles, listed by the lanes that touch them."""
    reaching: dict[tuple[int, int], list[int]] = defaultdict(list)
    kinds = alike(infos, range(len(infos)))
    kind_of = {index: kind for kind, indices in enumerate(kinds) for index in indices}
    for first in range(0, len(shards), len(columns)):
        for kind in {kind_of[index] for index in shards[first]}:
            for column in range(len(columns)):
                reaching[kind, column].append(first + column)
    reached: list[list[tuple[int, int]]] = [[] for _ in range(columns[-1].stop)]
    for kind, column in reaching:
        for tile in _within(infos[kinds[kind][0]].tiles, columns[column]):
            reached[tile].append((kind, column))
    found: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for keys, run in itertools.groupby(range(len(reached)), reached.__getitem__):
        found[tuple(sorted({lane for key in keys for lane in reaching[key]}))] += run
    return found


def _columns(tile_count: int, speeds: np.ndarray) -> list[range]:
    """Each has at least one tile."""
    spare = np.round(np.cumsum(speeds) / speeds.sum() * (tile_count - len(speeds))).astype(int)
    ends = (spare + np.arange(1, len(speeds) + 1)).tolist()
    return [range(*edges) for edges in itertools.pairwise([0, *ends])]


def _shares(infos: list[ShardInfo], speeds: np.ndarray, halves: Halves | None) -> list[list[int]]:
    """Balance by nonzeros. Shards of one tile stay together if the balance allows."""
    if halves:  # they take turns, so that each lane has its share of both
        return _split([[n] for n in sorted(range(len(infos)), key=halves.progress)], infos, speeds)
    order = sorted(range(len(infos)), key=lambda index: infos[index].tiles[0])

    def longest(shares: list[list[int]]) -> float:
        return max(sum(weight(infos[n]) for n in x) / speed for x, speed in zip(shares, speeds))

    whole, apart = (
        _split(units, infos, speeds) for units in (alike(infos, order), [[i] for i in order])
    )
    return whole if longest(whole) <= IMBALANCE * longest(apart) else apart


def _split(units: list[list[int]], infos: list[ShardInfo], speeds: np.ndarray) -> list[list[int]]:
    """Cut a sequence into runs whose weights are nearly in proportion to the speeds."""
    weights = np.array([sum(weight(infos[index]) for index in unit) for unit in units], float)
    middles = (np.cumsum(weights) - weights / 2) / weights.sum()
    lanes = np.searchsorted(np.cumsum(speeds)[:-1] / speeds.sum(), middles, side="right")
    shares: list[list[int]] = [[] for _ in speeds]
    for unit, lane in zip(units, lanes):
        shares[lane] += unit
    return shares


def _owners(
    touching: dict[tuple[int, ...], list[int]], speeds: list[float]
) -> tuple[list[list[int]], list[SharedTiles]]:
    """Each tile goes to the lane, of those that touch it, that would be done with it first."""
    private: list[list[int]] = [[] for _ in speeds]
    shared: list[SharedTiles] = []
    done_at = [1 / speed for speed in speeds]
    for lanes in sorted(touching, key=lambda lanes: len(lanes) != 1):
        queue = sorted((done_at[lane], lane) for lane in lanes or range(len(speeds)))
        owned: dict[int, list[int]] = defaultdict(list)
        for tile in touching[lanes]:
            owned[owner := queue[0][1]].append(tile)
            done_at[owner] += 1 / speeds[owner]
            heapq.heapreplace(queue, (done_at[owner], owner))
        for owner, tiles in owned.items():
            if len(lanes) > 1:
                shared.append(SharedTiles(owner, lanes, tuple(tiles)))
            else:
                private[owner] += tiles
    return private, shared
