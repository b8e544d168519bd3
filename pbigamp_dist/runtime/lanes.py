"""Deals shards and tiles to lanes. A lane is one thread of one process, and keeps its share."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..shard import ROW_WEIGHT
from ..store.shards import ShardInfo

# This much imbalance is cheaper than sending a tile between lanes on every pass.
IMBALANCE = 1.2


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

    def owned(self, lane: int) -> list[int]:
        return self.private[lane] + [
            t for x in self.shared_tiles if x.owner == lane for t in x.tiles
        ]


def weight(info: ShardInfo) -> int:
    return info.nonzeros + ROW_WEIGHT * info.rows


def assign(infos: list[ShardInfo], tile_count: int, lanes: int) -> Assignment:
    """Balance by nonzeros. Shards of one tile stay together if the balance allows."""
    lanes = min(lanes, len(infos))
    order = sorted(range(len(infos)), key=lambda index: infos[index].tiles[0])
    together: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for index in order:
        together[infos[index].tiles].append(index)

    def heaviest(shares: list[list[int]]) -> int:
        return max(sum(weight(infos[index]) for index in share) for share in shares)

    whole, apart = (
        _split(units, infos, lanes) for units in (list(together.values()), [[i] for i in order])
    )
    shards = [
        share
        for share in (whole if heaviest(whole) <= IMBALANCE * heaviest(apart) else apart)
        if share
    ]

    touching: list[list[int]] = [[] for _ in range(tile_count)]
    for lane, share in enumerate(shards):
        for tile in {tile for index in share for tile in infos[index].tiles}:
            touching[tile].append(lane)
    private: list[list[int]] = [[] for _ in shards]
    crossing: dict[tuple[int, tuple[int, ...]], list[int]] = defaultdict(list)
    load = [0] * len(shards)
    for tile in sorted(range(tile_count), key=lambda tile: len(touching[tile]) != 1):
        owner = min(touching[tile] or range(len(shards)), key=load.__getitem__)
        load[owner] += 1
        (
            crossing[owner, tuple(touching[tile])] if len(touching[tile]) > 1 else private[owner]
        ).append(tile)
    return Assignment(
        shards, private, [SharedTiles(*key, tuple(tiles)) for key, tiles in crossing.items()]
    )


def _split(units: list[list[int]], infos: list[ShardInfo], lanes: int) -> list[list[int]]:
    """Cut a sequence into runs of nearly equal weight."""
    weights = np.array([sum(weight(infos[index]) for index in unit) for unit in units], float)
    middles = (np.cumsum(weights) - weights / 2) / weights.sum()
    shares: list[list[int]] = [[] for _ in range(lanes)]
    for unit, middle in zip(units, middles):
        shares[int(middle * lanes)] += unit
    return shares
