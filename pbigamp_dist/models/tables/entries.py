"""The observed entries of one tile, seen from its rows or from its columns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Totals, is_complex, module, on_device, to_host
from ...kernels import entries
from ...rounds import Round
from ...shard import Shard
from ..product import spread_out


class Axis(ABC):
    """Carries values between a tile's entries and its lines of one direction."""

    @abstractmethod
    def spread(self, values: Array) -> Array:
        """A value for each line, as one for each entry. It may need broadcasting."""

    @abstractmethod
    def total(self, values: Array) -> Array:
        """The sum over each line."""

    @abstractmethod
    def product(self, values: Array, others: Array) -> Array:
        """The entries as a matrix, times one that has a row for each crossing line."""

    @abstractmethod
    def dots(self, own: Array, others: Array) -> Array:
        """The entries of own @ others.T."""

    @abstractmethod
    def _sorted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, sorted within each line, and where each line begins."""

    def median(self, values: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Of each line's valid values, or 0. The parts of complex ones count apart."""
        if is_complex(values):
            return self.median(values.real, valid) + 1j * self.median(values.imag, valid)
        count = self.total(valid.astype(float)).astype(int)
        ordered, first = self._sorted(np.where(valid, values, np.inf))
        found, some = np.zeros(len(count)), count > 0
        first, count = first[some], count[some]
        found[some] = (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
        return found


@dataclass(frozen=True)
class _Whole(Axis):
    """Entries are a matrix (columns, rows), with zeros for holes."""

    rows: bool

    def _own_first(self, values: Array) -> Array:
        return values.T if self.rows else values

    def spread(self, values: Array) -> Array:
        return self._own_first(values[:, None])

    def total(self, values: Array) -> Array:
        return values.sum(axis=0 if self.rows else 1)

    def product(self, values: Array, others: Array) -> Array:
        return self._own_first(values) @ others

    def dots(self, own: Array, others: Array) -> Array:
        return others @ own.T if self.rows else own @ others.T

    def _sorted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lines = np.sort(np.ascontiguousarray(self._own_first(values)), axis=1)
        return lines.ravel(), np.arange(len(lines)) * lines.shape[1]


@dataclass(frozen=True)
class _Listed(Axis):
    own: Array
    others: Array
    length: int

    def spread(self, values: Array) -> Array:
        return values[self.own]

    def total(self, values: Array) -> Array:
        xp = module(values)
        first, one = xp.zeros_like(self.own), xp.ones((1, 1))
        return entries.product(self.own, first, values, self.length, one)[:, 0]

    def product(self, values: Array, others: Array) -> Array:
        return entries.product(self.own, self.others, values, self.length, others)

    def dots(self, own: Array, others: Array) -> Array:
        return entries.dots(self.own, self.others, own, others)

    def _sorted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(values)
        lines = self.own[order].astype(np.min_scalar_type(self.length))
        count = np.bincount(self.own, minlength=self.length)
        return values[order[np.argsort(lines, kind="stable")]], np.cumsum(count) - count


class Entries(NamedTuple):
    rows: Axis
    columns: Axis
    seen: Array
    """1 for an entry, and 0 for a hole."""
    arrays: dict[str, Array]
    """y, and whatever else a shard has for each measurement."""

    @classmethod
    def of(cls, arrays: dict[str, Array], shape: tuple[int, int]) -> "Entries":
        """From a shard's arrays. `shape` is the tile's, (columns, rows)."""
        seen = module(arrays["y"]).ones(len(arrays["y"]))
        values = {name: x for name, x in arrays.items() if name not in ("row", "column", "where")}
        if "row" in arrays:
            row, column = arrays["row"], arrays["column"]
            return cls(_Listed(row, column, shape[1]), _Listed(column, row, shape[0]), seen, values)
        shard = Shard(arrays)
        values = {name: spread_out(shard, x, shape) for name, x in values.items()}
        return cls(_Whole(True), _Whole(False), spread_out(shard, seen, shape), values)


class WholeTiles(Round):
    """A pass that has all of a tile's entries in hand when it finishes that tile."""

    def sweep(
        self, model: Any, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Any]:
        # A GPU may reuse a shard's buffers for the next one.
        arrays = {name: x.copy() if on_device(x) else x for name, x in shard.arrays.items()}
        sums[0]["shards"] = (*sums[0].get("shards", ()), arrays | self.remembered(memory))
        return None, {}

    def remembered(self, memory: Any) -> dict[str, Array]:
        """What to take along of a shard's memory."""
        return {}

    def entries(self, model: Any, tile: int, sums: Totals, like: Array) -> Entries:
        """They are on the device of `like`. A tile's shards are runs of its rows."""
        xp, shards = module(like), list(sums.get("shards", ()))
        if not shards:
            nowhere = xp.zeros(0, np.uint32)
            shards = [{"row": nowhere, "column": nowhere, "y": xp.zeros(0, like.dtype)}]
        elif len(shards) > 1:
            shards.sort(key=lambda x: to_host(x["row"][:1])[0])
            shards = [
                {
                    name: module(x).concatenate([s[name] for s in shards])
                    for name, x in shards[0].items()
                }
            ]
        arrays = shards[0] if on_device(like) else {k: to_host(x) for k, x in shards[0].items()}
        return Entries.of(arrays, (model.frames_in(tile), model.height))
