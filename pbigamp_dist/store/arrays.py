"""A result's arrays: plain Zarr, which other tools can open, read here without forgiveness."""

import contextlib
import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from crc32c import crc32c
from zarr.codecs import Crc32cCodec
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, WrapperStore

from . import bundle, files
from .failures import known_to_exist

# Without this, zarr leaves out chunks of zeros, and a lost chunk could not be told from one.
CONFIG = {"write_empty_chunks": True}


class _Strict(WrapperStore):
    """zarr reads a missing chunk as zeros, and does not say which chunk failed its checksum."""

    root = ""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self._store.get(key, prototype, byte_range)
        if key.startswith("c."):
            if value is None:
                raise bundle.damaged(f"{self.root}/{key}", "it is missing")
            data = value.as_numpy_array()
            if len(data) < 4 or crc32c(data[:-4].data) != int.from_bytes(data[-4:], "little"):
                raise bundle.damaged(f"{self.root}/{key}", "its checksum is wrong")
        return value


def create(
    folder: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: Any, axes: list[str]
) -> Any:
    """Make an empty array, and return its metadata."""
    made: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(made),
        shape=shape,
        chunks=tuple(max(length, 1) for length in chunks),
        dtype=dtype,
        compressors=Crc32cCodec(),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=axes,
    )
    files.check_fence(folder)
    files.remove(folder)
    _put(folder, made)
    return json.loads(made["zarr.json"].to_bytes())


def write(folder: str, columns: slice, values: np.ndarray) -> None:
    """Fill a range of the last axis. Writers must not share a chunk."""
    if values.size:
        with known_to_exist(), files.reading(f"{folder}/zarr.json") as file:
            metadata = json.loads(file.read())
        made: dict[str, Any] = {}
        array = zarr.Array.from_dict(StorePath(MemoryStore(made)), metadata)
        array.with_config(CONFIG)[..., columns] = values
        _put(folder, made)


def _put(folder: str, made: dict[str, Any]) -> None:
    """zarr only encodes. Its own stores know no lease, and would bring back a removed folder."""
    for name, content in made.items():
        with known_to_exist(), files.writing(f"{folder}/{name}", durable=False) as file:
            file.write(content.as_numpy_array().data)


def sync(folder: str) -> None:
    if not files.is_url(folder):
        with known_to_exist(), files.blamed(folder, "synced"):
            for name in [*os.listdir(folder), "."]:
                if not name.endswith(".partial"):
                    files.sync(f"{folder}/{name}")


@dataclass(frozen=True)
class StoredArray:
    """Read by slicing or by np.asarray. `metadata` is the manifest's checksummed copy."""

    folder: str
    metadata: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.metadata["data_type"])

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def check_metadata(self) -> None:
        """Other tools read the array's own copy."""
        with (
            files.reading(path := f"{self.folder}/zarr.json") as file,
            contextlib.suppress(ValueError),
        ):
            if json.loads(file.read()) == self.metadata:
                return
        raise bundle.damaged(path, "it differs from the manifest")

    def __getitem__(self, key: Any) -> np.ndarray:
        remote = files.is_url(self.folder)
        store = _Strict(
            FsspecStore.from_url(self.folder, read_only=True)
            if remote
            else LocalStore(self.folder, read_only=True)
        )
        store.root = self.folder
        with files.blamed(self.folder, "read"):
            return zarr.Array.from_dict(StorePath(store), dict(self.metadata))[key]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[...], dtype)
