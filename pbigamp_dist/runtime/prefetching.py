"""One lane's shards, in order. While one is computed, a thread fetches the next."""

import functools
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import map_arrays
from ..errors import StorageFailure
from ..operators.sweeps import columns_of, with_row_copies
from .device import Host
from .holdings import Allowance

if TYPE_CHECKING:
    from .session import WorkerConfig

# However short the wait that the user allows, reading one shard may take this long.
LEAST_PATIENCE = 10


class Reader:
    """A thread that, unlike a pool's, does not keep the process alive if the storage hangs."""

    def __init__(self) -> None:
        self._orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._serve, name="pbigamp-read", daemon=True).start()

    def submit(self, read: Callable[[], Any]) -> Future[Any]:
        self._orders.put((read, future := Future[Any]()))
        return future

    def _serve(self) -> None:
        while order := self._orders.get():
            try:
                order[1].set_result(order[0]())
            except BaseException as error:
                order[1].set_exception(error)
            del order

    def close(self) -> None:
        self._orders.put(None)


class ShardPrefetcher:
    def __init__(
        self,
        config: "WorkerConfig",
        lane: int,
        device: Host,
        on_device: Allowance,
        in_memory: Allowance,
    ) -> None:
        self._config, self._lane, self._device = config, lane, device
        indices = config.assignment.shards[lane]
        self._divided, infos = len(config.assignment.columns) > 1, config.source.infos
        sizes = {index: config.assignment.memory(lane, infos[index]) for index in indices}
        self._for_device = {i for i in indices if device.is_gpu and on_device.take(sizes[i])}
        self._spare = on_device
        self._for_memory = {
            i for i in indices if i not in self._for_device and in_memory.take(sizes[i])
        }
        self._ready: dict[int, Any] = {}
        self._on_host: dict[int, Any] = {}
        streamed = [infos[i].seal for i in indices if i not in self._for_memory]
        self._largest = max((x.size for x in streamed if x), default=0)
        self._start_reader()

    def _start_reader(self) -> None:
        # Two buffers take turns, because fresh memory costs more than reading into it does.
        self._spaces = [np.empty(self._largest, np.uint8) for _ in range(2)]
        self._reader = Reader()

    def _load(self, index: int, space: np.ndarray | None) -> Any:
        config = self._config
        shard = config.model.load(config.source.read(index, space))
        if not self._divided:
            return shard
        part = columns_of(shard, config.assignment.tiles(self._lane, config.source.infos[index]))
        # Views would keep the other members' nonzeros in memory.
        return map_arrays(np.copy, part) if space is None and not config.source.resident else part

    def _fetch(self, index: int, spaces: list[np.ndarray]) -> Any:
        if index in self._on_host:
            shard = self._on_host[index]
        elif index in self._for_memory:
            shard = self._on_host[index] = self._load(index, None)
        else:
            spaces.reverse()
            shard = self._load(index, spaces[0])
        if index in self._for_device:
            shard = with_row_copies(self._config.model, shard, self._spare.take)
        shard = self._device.upload(shard)
        if index in (self._for_device if self._device.is_gpu else self._for_memory):
            self._ready[index] = shard
        return shard

    def _awaited(self, future: Future[Any]) -> Any:
        seconds = max(self._config.patience, LEAST_PATIENCE)
        waited = 0
        while not wait([future], 1).done:  # counted, so that a suspended job loses no time
            if (waited := waited + 1) >= seconds:
                self._reader.close()
                self._start_reader()
                where = getattr(self._config.source, "path", "The problem")
                raise StorageFailure(f"{where} cannot be read: no answer in {seconds:g} seconds.")
        return future.result()

    def fetched(self, indices: list[int]) -> Iterator[tuple[int, Any]]:
        missing = iter([index for index in indices if index not in self._ready])

        def ask() -> tuple[int | None, Any]:
            if (index := next(missing, None)) is None:
                return None, None
            return index, self._reader.submit(functools.partial(self._fetch, index, self._spaces))

        coming, future = ask()
        for index in indices:
            if index == coming:
                shard = self._awaited(future)
                coming, future = ask()
            else:
                shard = self._ready[index]
            yield index, shard
            if index not in self._ready:
                self._device.release(shard)

    def close(self) -> None:
        self._reader.close()
        self._ready, self._on_host = {}, {}
