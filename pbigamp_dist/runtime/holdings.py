"""The slots that a process holds between passes, which spill to disk if they do not fit.

Every pass visits everything in the same order, so evicting the least recently used would evict
just what is needed next. Instead, whatever fits when it arrives stays, and the rest never does.
"""

import logging
import os
import tempfile
import threading
from dataclasses import dataclass
from typing import Any

from ..arrays import size_in_bytes
from ..store import bundle, files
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

    def __contains__(self, key: Key) -> bool:
        return key in self._held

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

                logging.getLogger("distributed.diskutils").setLevel(logging.WARNING)
                base = self._scratch or tempfile.gettempdir()
                with files.blamed(base, "used as scratch space"):
                    space = WorkSpace(os.path.join(base, f"pbigamp-scratch-{os.getuid()}"))
                    self._folder = space.new_work_dir(prefix="spill-")
            return str(self._folder.dir_path)

    def close(self) -> None:
        self._held.clear()
        if self._folder is not None:
            self._folder.release()
