"""Turns pieces of input into shards, a few at a time, on threads or on Dask workers."""

import collections
import functools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Totals, add, double, power
from ..models import Shard
from ..models.iterate import Summary
from ..operators.arguments import is_dask
from ..store.shards import ShardInfo, write_shard
from .allocation import cores

# More threads than this would hold too many pieces in memory.
MOST_THREADS = 8


class Made(NamedTuple):
    info: ShardInfo
    sums: Totals
    shard: Shard | None  # unless it went to a store


def build(
    pieces: Iterable[Any], pack: Any, path: str | None, client: Any, frugal: bool
) -> list[Made]:
    """A piece is a tuple of arguments for `pack`. They may be, or hold, lazy Dask collections.

    `frugal`: the input is not in memory, so hold only one piece of it.
    """
    if isinstance(pieces, list) and any(map(_is_lazy, pieces)):
        import dask

        tasks = [
            dask.delayed(_make)(pack, path, number, *piece) for number, piece in enumerate(pieces)
        ]
        with ThreadPoolExecutor(_threads()) as pool:
            parts = dask.compute(*tasks, scheduler=client or pool)
    elif isinstance(pieces, list) and (len(pieces) == 1 or frugal):
        parts = [_make(pack, path, number, *piece) for number, piece in enumerate(pieces)]
    else:
        parts = _streamed(pieces, pack, path)
    return [made for part in parts for made in part]


def _is_lazy(piece: Any) -> bool:
    return any(
        is_dask(x)
        or (isinstance(x, list | dict) and _is_lazy(x.values() if isinstance(x, dict) else x))
        for x in piece
    )


def _threads() -> int:
    return min(cores(), MOST_THREADS)


def _streamed(pieces: Iterable[Any], pack: Any, path: str | None) -> Iterator[list[Made]]:
    running: collections.deque[Future[list[Made]]] = collections.deque()
    with ThreadPoolExecutor(_threads()) as pool:
        for number, piece in enumerate(pieces):
            running.append(pool.submit(_make, pack, path, number, *piece))
            if len(running) > _threads():
                yield running.popleft().result()
        yield from (future.result() for future in running)


def _make(pack: Any, path: str | None, number: int, *piece: Any) -> list[Made]:
    made = []
    for part, shard in enumerate(pack(*piece)):
        name = f"{number}-{part}"
        info = write_shard(path, name, shard) if path else ShardInfo.of(name, shard)
        made.append(Made(info, _sums(shard), None if path else shard))
    return made


def summary_of(shards: list[Shard]) -> Summary:
    sums = functools.reduce(add, map(_sums, shards))
    return Summary(**{name: x for name, x in sums.items() if name != "gain"})


def _sums(shard: Shard) -> Totals:
    y = double(shard.arrays["y"])
    with np.errstate(over="ignore"):
        squares = power(y)
    logs = 2 * np.log(abs(y[y != 0]))
    return {
        "count": len(y),
        "sum": complex(y.sum()),
        "square": float(squares.sum()),
        "nonzero": len(logs),
        "log_square": float(logs.sum()),
        "gain": float(shard.arrays["row_norm"].sum()) if "row_norm" in shard.arrays else len(y),
    }
