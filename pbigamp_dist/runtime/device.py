"""Where a worker computes: on the host, or on a GPU through CuPy."""

import collections
import contextlib
import threading
from typing import Any

import numpy as np

from ..arrays import arrays_in, map_arrays, on_device, to_host
from ..errors import InputError

# The share of a GPU's free memory that a job plans to use. The rest is for CuPy's pool to waste.
DEVICE_SHARE = 0.8
ALIGNMENT = 256


class Host:
    """Nothing moves."""

    is_gpu = False

    def active(self) -> Any:
        return contextlib.nullcontext()

    def free_bytes(self) -> int:
        return 0

    def put(self, tree: Any) -> Any:
        return tree

    def get(self, tree: Any) -> Any:
        return tree

    def upload(self, shard: Any) -> Any:
        return shard

    def release(self, shard: Any) -> None:
        """Note that all work on an uploaded shard has been queued."""


class Gpu(Host):
    """The thread that reads ahead copies shards from pinned memory, on a stream of its own.

    So a copy overlaps the kernels of the shard before, and the computing thread never waits on the
    GPU.
    """

    is_gpu = True

    def __init__(self, number: int = 0) -> None:
        self.cupy = require_gpu()
        self.device = self.cupy.cuda.Device(number % self.cupy.cuda.runtime.getDeviceCount())
        self._copier = threading.local()
        self._in_use: collections.deque[tuple[Any, Any]] = collections.deque()

    def active(self) -> Any:
        return self.cupy.cuda.Device(self.device.id)

    def free_bytes(self) -> int:
        with self.active():
            return int(
                DEVICE_SHARE
                * (self.device.mem_info[0] + self.cupy.get_default_memory_pool().free_bytes())
            )

    def put(self, tree: Any) -> Any:
        return map_arrays(lambda x: x if on_device(x) else self.cupy.asarray(x), tree)

    def get(self, tree: Any) -> Any:
        return map_arrays(lambda x: to_host(x)[()], tree)

    def upload(self, shard: Any) -> Any:
        cuda, own = self.cupy.cuda, vars(self._copier)
        arrays = arrays_in(shard)
        ends = np.cumsum([-(-x.nbytes // ALIGNMENT) * ALIGNMENT for x in arrays]).tolist()
        places = [slice(start, start + x.nbytes) for start, x in zip([0, *ends], arrays)]
        with self.active():
            # CuPy would hand a dropped shard's memory to this stream while kernels still read it.
            while len(self._in_use) > 1:
                self._in_use.popleft()[0].synchronize()
            if "stream" not in own:
                own["stream"] = cuda.Stream(non_blocking=True)
            if len(own.get("pinned", ())) < ends[-1]:
                own["pinned"] = np.frombuffer(
                    cuda.alloc_pinned_memory(ends[-1]), np.uint8, ends[-1]
                )
            for place, x in zip(places, arrays):
                own["pinned"][place] = np.ascontiguousarray(x).reshape(-1).view(np.uint8)
            with own["stream"]:
                whole = self.cupy.empty(ends[-1], np.uint8)
                whole.set(own["pinned"][: ends[-1]], stream=own["stream"])
            own["stream"].synchronize()
            views = iter(places)
            return map_arrays(lambda x: whole[next(views)].view(x.dtype).reshape(x.shape), shard)

    def release(self, shard: Any) -> None:
        event = self.cupy.cuda.Event(disable_timing=True)
        event.record()
        self._in_use.append((event, shard))


def require_gpu() -> Any:
    """CuPy, if it has a device to run on."""
    try:
        import cupy
    except ImportError:
        raise InputError(
            "The device 'cuda' needs CuPy, which cannot be imported. Install the extra for your "
            "CUDA version: pip install '.[cuda12]' or '.[cuda13]'."
        ) from None
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise InputError(
            f"The device 'cuda' has no usable GPU ({error}). Check nvidia-smi, "
            "CUDA_VISIBLE_DEVICES, and that the job asked for a GPU."
        ) from None
    if not count:
        raise InputError("The device 'cuda' has no GPU. Check CUDA_VISIBLE_DEVICES.")
    return cupy


def named(name: str, number: int = 0) -> Host:
    return Gpu(number) if name == "cuda" else Host()
