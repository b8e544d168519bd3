"""What an export writes, in the forms that the formats need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problems.metadata import Metadata
from .lazy import Transposed, slabs


@dataclass
class Outgoing:
    """A format that holds one array takes the first. `axes` names the axes of each."""

    arrays: dict[str, Any]
    axes: dict[str, Sequence[str]]
    metadata: Metadata
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    order: Any = "C"
    notes: list[str] = field(default_factory=list)

    @classmethod
    def plain(cls, arrays: dict[str, Any], **more: Any) -> "Outgoing":
        """Of arrays whose axes have no names."""
        axes = {name: Metadata.unnamed(len(x.shape)).dims for name, x in arrays.items()}
        return cls(arrays, dict(axes), Metadata.of(next(iter(axes.values()))), **more)

    @property
    def name(self) -> str:
        return next(iter(self.arrays))

    @property
    def array(self) -> Any:
        return self.arrays[self.name]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.axes[self.name])

    @property
    def is_whole(self) -> bool:
        """Whether the array has X's shape, unlike a factor."""
        return self.dims == self.metadata.dims

    @property
    def by_size(self) -> bool:
        """Whether a picture shows absolute values."""
        return self.name == "sparse" or self.array.dtype.kind == "c"

    def turned(self, dims: Sequence[str]) -> Transposed:
        return Transposed(self.array, [self.dims.index(x) for x in dims])

    def extras(self) -> dict[str, Any]:
        """Labels, coordinates and facts, for a format that holds only named arrays."""
        found = {f"{name[:-1]}_labels": x for name, x in self.labels.items()}
        coordinates = {} if self.labels else self.metadata.coordinates
        for n, (name, x) in enumerate(coordinates.items()):
            found[f"coordinate_{name if name.isidentifier() and name.isascii() else n}"] = x.values
        rate = self.metadata.frame_rate
        return found | ({"frame_rate": rate} if rate else {}) | self.facts

    def remark(self) -> str:
        """The verdict in a line, for a format that has room for a comment."""
        said = [f"pbigamp {self.name}", self.facts.get("status")]
        if "estimate_error_db" in self.facts:
            said.append(f"estimated error {self.facts['estimate_error_db']:.1f} dB")
        return "; ".join(filter(None, [*said, *map(self.facts.get, ("reason", "advice"))]))

    def _labels(self, axis: str, dim: str, dates: bool) -> list[Any] | None:
        found = self.metadata.coordinates.get(dim)
        if found is not None and (dates or axis not in self.labels):
            from ..problems import indexes

            index = indexes.thawed(found)
            as_dates = dates and index.dtype.kind == "M"
            return list(index.to_pydatetime()) if as_dates else indexes.as_text(index).tolist()
        return self.labels[axis].tolist() if axis in self.labels else None

    def margins(self, name: str, dates: bool = False) -> tuple[list[Any] | None, list[Any] | None]:
        """The labels of an array's rows and columns, as a sheet shows it."""
        own, dims = self.axes[name], self.metadata.dims
        sides = {dims[0]: "rows", dims[-1]: "columns"}
        down, across = (
            self._labels(sides[dim], dim, dates) if wanted and dim in sides else None
            for dim, wanted in ((own[0], len(own) <= 2), (own[-1], len(own) >= 2))
        )
        return down, across

    def rows(self, name: str) -> Iterator[np.ndarray]:
        """Those of the matrix: frames are flattened as they were for the solve."""
        array = self.arrays[name]
        axes = len(array.shape)
        for _, slab in slabs(array, max(axes - 2, 0) if self.order == "F" else 0):
            yield from slab.reshape(-1, array.shape[-1] if axes > 1 else 1, order=self.order)
