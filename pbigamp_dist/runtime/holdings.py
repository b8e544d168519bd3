"""What a process holds between passes: slots, which spill to disk, and shards, which stream.

Every pass visits everything in the same order, so evicting the least recently used would evict
just what is needed next. Instead, whatever fits when it arrives stays, and the rest never does.
"""

import os
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import size_in_bytes
from ..store import bundle, files
from ..store.shards import Source
from .device import Host

Key = tuple[str, int, int]
"""A slot's name, its version, and the number of its tile or shard."""


class StateLost(Exception):
    """A worker lacks what it should hold, because it is not the process that it was."""


class Allowance:
    """Bytes that may still be taken."""

    def __init__(self, size: float) -> None:
        self._left, self._lock = size, threading.Lock()

    def take(self, size: int) -> bool:
        with self._lock:
            fits = size <= self._left
            self._left -= size * fits
            return fits

    def give_back(self, size: int) -> None:
        with self._lock:
            self._left += size


@dataclass(frozen=True)
class _Spilled:
    path: str
    seal: bundle.Seal


class SpillStore:
    """Values stay on the device if they fit, else in memory, else in scratch files."""

    def __init__(
        self, device: Host, on_device: Allowance, in_memory: Allowance, scratch: str | None
    ) -> None:
        self._device, self._on_device, self._in_memory = device, on_device, in_memory
        self._held: dict[Key, tuple[Any, int, Allowance | None]] = {}
        self._scratch, self._lock = scratch, threading.Lock()
        self._folder: Any = None
        self._vacant: dict[str, list[str]] = {}

    def put(self, key: Key, value: Any) -> None:
        size = size_in_bytes(value)
        if self._device.is_gpu and self._on_device.take(size):
            self._held[key] = self._device.put(value), size, self._on_device
        elif self._in_memory.take(size):
            self._held[key] = self._device.get(value), size, self._in_memory
        else:
            self._held[key] = self._spill(key, self._device.get(value)), 0, None

    def get(self, key: Key) -> Any:
        if key not in self._held:
            raise StateLost(f"{key} is not on this worker")
        value = self._held[key][0]
        return bundle.read(value.path, value.seal, 0) if isinstance(value, _Spilled) else value

    def keep(self, versions: set[int], since: int) -> None:
        """Drop every version before `since` that is not listed."""
        with self._lock:
            for key in [
                key for key in list(self._held) if key[1] < since and key[1] not in versions
            ]:
                value, size, allowance = self._held.pop(key)
                if allowance is not None:
                    allowance.give_back(size)
                else:
                    self._vacant.setdefault(key[0], []).append(value.path)

    def _spill(self, key: Key, value: Any) -> _Spilled:
        """Over the file of a dropped version, because fresh pages cost more than filling them."""
        with self._lock:
            used = self._vacant[key[0]].pop() if self._vacant.get(key[0]) else None
        path = used or os.path.join(self._spill_folder(), "-".join(map(str, key)))
        with files.blamed(path, "written"), open(path, "r+b" if used else "wb") as file:
            return _Spilled(path, bundle.dump(value, file))

    def _spill_folder(self) -> str:
        """Dask's work space removes the folders that dead processes left."""
        with self._lock:
            if self._folder is None:
                from distributed.diskutils import WorkSpace

                base = self._scratch or tempfile.gettempdir()
                with files.blamed(base, "used as scratch space"):
                    space = WorkSpace(os.path.join(base, f"pbigamp-scratch-{os.getuid()}"))
                    self._folder = space.new_work_dir(prefix="spill-")
            return str(self._folder.dir_path)

    def close(self) -> None:
        self._held.clear()
        if self._folder is not None:
            self._folder.release()


class ShardPrefetcher:
    """One lane's shards, in order. While one is computed, a thread fetches the next."""

    def __init__(
        self,
        source: Source,
        indices: list[int],
        model: Any,
        device: Host,
        on_device: Allowance,
        in_memory: Allowance,
    ) -> None:
        self._source, self._indices, self._model, self._device = source, indices, model, device
        sizes = {index: source.infos[index].memory for index in indices}
        self._for_device = {i for i in indices if device.is_gpu and on_device.take(sizes[i])}
        self._for_memory = {
            i for i in indices if i not in self._for_device and in_memory.take(sizes[i])
        }
        self._ready: dict[int, Any] = {}
        self._on_host: dict[int, Any] = {}
        streamed = [source.infos[i].seal for i in indices if i not in self._for_memory]
        # Two buffers take turns, because fresh memory costs more than reading into it does.
        self._spaces = [
            np.empty(max((x.size for x in streamed if x), default=0), np.uint8) for _ in range(2)
        ]
        self._turn = 0
        self._reader = ThreadPoolExecutor(1, "pbigamp-read")

    def _fetch(self, index: int) -> Any:
        if index in self._on_host:
            shard = self._on_host[index]
        elif index in self._for_memory:
            shard = self._on_host[index] = self._model.load(self._source.read(index))
        else:
            self._turn ^= 1
            shard = self._model.load(self._source.read(index, self._spaces[self._turn]))
        shard = self._device.upload(shard)
        if index in (self._for_device if self._device.is_gpu else self._for_memory):
            self._ready[index] = shard
        return shard

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        missing = iter([index for index in self._indices if index not in self._ready])

        def ask() -> tuple[int | None, Any]:
            index = next(missing, None)
            return index, None if index is None else self._reader.submit(self._fetch, index)

        coming, future = ask()
        for index in self._indices:
            if index == coming:
                shard = future.result()
                coming, future = ask()
            else:
                shard = self._ready[index]
            yield index, shard
            if index not in self._ready:
                self._device.release(shard)

    def close(self) -> None:
        self._reader.shutdown(cancel_futures=True)
