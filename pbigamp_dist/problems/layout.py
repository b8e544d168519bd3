"""How a problem's blocks appear in its result, and how a user's guess maps back onto them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, power
from ..models.base import View
from ..parts import Part


@dataclass(frozen=True)
class Layout(Part, tag="part.Layout"):
    """A tiled block is shown transposed, so that a matrix is b @ c, and its tiles are columns."""

    shape: tuple[int, ...] = ()
    """Of X, for models of a matrix. All axes but the last are flattened in `order`."""
    order: Any = "C"
    single: bool = False
    """Whether c is one vector, and is shown without the axis of snapshots."""
    dense: bool = True
    """Whether the low-rank matrix is small enough to be written out beside its factors."""
    outliers: bool = False
    """Whether the likelihood's outliers are shown as `sparse`."""
    offsets: bool = False
    labels: dict[str, Any] = field(default_factory=dict)
    """For tables, the names of the "rows" and "columns"."""

    def unfolded(self, frames: Array) -> Array:
        """(frames, K) as X's shape."""
        return frames.T.reshape(*self.shape[:-1], len(frames), order=self.order)

    def folded(self, x: Array) -> Array:
        """X, or some of its frames, as (K, frames)."""
        return np.asarray(x).reshape(math.prod(self.shape[:-1]), -1, order=self.order)

    def _factor(self, name: str, view: View, rank: int) -> dict[str, Array]:
        block, skip = view[name], 2 * self.offsets
        arrays = {}
        for suffix, x in (("", block.mean), ("_var", block.var)):
            arrays[name + suffix] = np.pad(x[:, skip:], ((0, 0), (0, rank + skip - x.shape[1])))
            if self.offsets:
                label, column = ("row_offsets", 1) if name == "b" else ("column_offsets", 0)
                arrays[label + suffix] = x[:, column]
        return arrays

    def shared_arrays(self, view: View, rank: int | None) -> dict[str, Array]:
        if rank is not None:
            return self._factor("b", view, rank)
        return {
            n + s: x
            for n, block in view.items()
            for s, x in (("", block.mean), ("_var", block.var))
        }

    def tile_arrays(
        self, view: View, names: list[str], rank: int | None, products: bool
    ) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for name in names:
            if rank is not None and name == "c":
                arrays |= {key: x.T for key, x in self._factor("c", view, rank).items()}
                continue
            show = self.unfolded if name == "sparse" and self.shape else np.transpose
            arrays |= {name: show(view[name].mean), f"{name}_var": show(view[name].var)}
        if rank is not None and products and self.dense:
            b, c = view["b"], view["c"]
            arrays["low_rank"] = self.unfolded(c.mean @ b.mean.T)
            arrays["low_rank_var"] = self.unfolded(
                c.var @ (power(b.mean) + b.var).T + power(c.mean) @ b.var.T
            )
        return {name: x[..., 0] for name, x in arrays.items()} if self.single else arrays
