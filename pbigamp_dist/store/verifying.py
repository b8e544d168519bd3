"""Reads every part of a store, and lists what is wrong."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from ..errors import StoreError
from . import bundle, job, manifest
from .shards import ShardInfo


def faults(path: str) -> tuple[list[str], int]:
    """The messages, and how many parts there are."""
    kind, content = manifest.read(path)
    found, count = [], 1
    for read in (_of_problem if kind == "problem" else _of_result)(path, content):
        count += 1
        try:
            read()
        except StoreError as error:
            found.append(str(error))
    return list(dict.fromkeys(found)), count


def _of_problem(path: str, content: dict[str, Any]) -> Iterator[Callable[[], Any]]:
    parts = {"description": bundle.Seal(*content["description"])}
    parts |= {
        f"shards/{x.name}": x.seal for x in map(ShardInfo.from_entry, content["shards"]) if x.seal
    }
    for name, seal in parts.items():
        yield functools.partial(bundle.read, bundle.chunk_of(f"{path}/{name}"), seal)


def _of_result(path: str, content: dict[str, Any]) -> Iterator[Callable[[], Any]]:
    if content["finished"]:
        from .arrays import StoredArray

        yield functools.partial(bundle.read, f"{path}/run/record", bundle.Seal(*content["record"]))
        for name, metadata in content["arrays"].items():
            array = StoredArray(f"{path}/{name}", metadata)
            yield array.check_metadata
            for start in range(0, array.shape[-1], array.chunks[-1]):
                yield functools.partial(
                    array.__getitem__, (..., slice(start, start + array.chunks[-1]))
                )
    for folder in job.checkpoints(path)[-1:]:
        for entry in bundle.read(f"{folder}/driver")["index"].values():
            yield functools.partial(job.read_saved, folder, entry)
