"""A problem's shards, in memory or in a store, and the store's manifest of them."""

import functools
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import size_in_bytes
from . import bundle, files, manifest
from .bundle import Seal


@dataclass(frozen=True)
class ShardInfo:
    name: str
    rows: int
    nonzeros: int
    tiles: tuple[int, ...]
    memory: int  # bytes, once loaded
    seal: Seal | None = None

    @classmethod
    def of(cls, name: str, shard: Any, seal: Seal | None = None) -> "ShardInfo":
        rows = len(shard.arrays["y"])
        memory = size_in_bytes(shard) + shard.meta.get("derived_bytes", 0)
        return cls(name, rows, shard.meta.get("nonzeros", rows), tuple(shard.tiles), memory, seal)

    def entry(self) -> dict[str, Any]:
        assert self.seal is not None
        breaks = np.flatnonzero(np.diff(self.tiles) != 1) + 1
        runs = [[int(run[0]), int(run[-1]) + 1] for run in np.split(np.array(self.tiles), breaks)]
        sizes = {"rows": self.rows, "nonzeros": self.nonzeros, "memory": self.memory}
        return {
            "name": self.name,
            "tiles": runs,
            "bytes": self.seal.size,
            "crc32c": self.seal.checksum,
        } | sizes

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "ShardInfo":
        tiles = _tiles_in(tuple(map(tuple, entry["tiles"])))
        seal = Seal(entry["bytes"], entry["crc32c"])
        return cls(entry["name"], entry["rows"], entry["nonzeros"], tiles, entry["memory"], seal)


@functools.lru_cache(maxsize=16)
def _tiles_in(runs: tuple[tuple[int, int], ...]) -> tuple[int, ...]:
    """Shards that touch all of X share one tuple."""
    return tuple(tile for run in runs for tile in range(*run))


class Source(Protocol):
    infos: list[ShardInfo]
    resident: bool

    def read(self, index: int, space: np.ndarray | None = None) -> Any: ...

    def only(self, indices: list[int]) -> "Source":
        """What a worker with just these shards needs."""

    def checksums(self) -> list[int]: ...


@dataclass
class InMemory:
    infos: list[ShardInfo]
    shards: dict[int, Any]
    resident: bool = True

    def read(self, index: int, space: np.ndarray | None = None) -> Any:
        return self.shards[index]

    def only(self, indices: list[int]) -> "InMemory":
        return InMemory(self.infos, {index: self.shards[index] for index in indices})

    def checksums(self) -> list[int]:
        return [bundle.dump(shard, None).checksum for shard in self.shards.values()]


@dataclass
class InStore:
    infos: list[ShardInfo]
    path: str
    resident: bool = False

    def read(self, index: int, space: np.ndarray | None = None) -> Any:
        info = self.infos[index]
        folder = f"{self.path}/shards"
        chunk = bundle.chunk_of(f"{folder}/{info.name}")
        return files.read_within(folder, bundle.read, chunk, info.seal, None, space)

    def only(self, indices: list[int]) -> "InStore":
        return self

    def checksums(self) -> list[int]:
        return [info.seal.checksum for info in self.infos if info.seal]


def begin(path: str) -> None:
    manifest.write_group(f"{path}/shards")


def write_shard(path: str, name: str, shard: Any) -> ShardInfo:
    return ShardInfo.of(name, shard, bundle.write_array(f"{path}/shards/{name}", shard))


def finish(path: str, description: Any, headline: dict[str, Any], infos: list[ShardInfo]) -> None:
    """The manifest comes last, so a store that has one is whole."""
    seal = bundle.write_array(f"{path}/description", description)
    content = headline | {"description": list(seal), "shards": [info.entry() for info in infos]}
    manifest.write(path, "problem", content)


def open_store(path: str) -> tuple[dict[str, Any], Any, InStore]:
    """The manifest's content, the description and the shards."""
    _, content = manifest.read(path, "problem")
    description = bundle.read(bundle.chunk_of(f"{path}/description"), Seal(*content["description"]))
    infos = [ShardInfo.from_entry(entry) for entry in content["shards"]]
    return content, description, InStore(infos, path)
