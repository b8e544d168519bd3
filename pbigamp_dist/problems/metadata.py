"""What X's axes are called and measure, from the user's file or object to the result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..parts import Part

COLOUR = "colour"
# An axis of one of these names counts the frames. An earlier name goes first.
FRAME_AXES = ("time", "t", "frame", "frames", "date", "band", "bands", "wavelength")
PICTURE_AXES = ("x", "y", "lat", "lon", "latitude", "longitude")


@dataclass(frozen=True, eq=False)
class Coordinate(Part, tag="part.Coordinate"):
    """Numbers or text along some axes. Times are numbers, with `units` in `attrs` as in NetCDF."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any] = field(default_factory=dict)
    index: dict[str, Any] | None = None
    """The pandas index that it came from, as `indexes.frozen` keeps it."""


@dataclass(frozen=True, eq=False)
class Metadata(Part, tag="part.Metadata"):
    """It is stored beside a problem's description, so it is no part of a checkpoint's identity."""

    dims: tuple[str, ...]
    """The names of X's axes."""
    source_dims: tuple[str, ...]
    """The same names, in the order of the file or the object."""
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    """Of the values, such as their units."""
    frame_rate: float | None = None
    white: float | None = None
    """The value of white, in a picture or a video."""
    headers: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By the name of the format, what its writer needs to restore the geometry."""
    excerpt: dict[str, np.ndarray] = field(default_factory=dict)
    """Of a table with gaps, as `excerpts.watched` fills it."""

    @classmethod
    def of(cls, dims: Any, **more: Any) -> "Metadata":
        return cls(tuple(dims), tuple(dims), **more)

    @classmethod
    def unnamed(cls, dimensions: int) -> "Metadata":
        """The names that a result's store gives to X's axes."""
        lead = ["row"] if dimensions == 2 else [f"axis_{n}" for n in range(dimensions - 1)]
        return cls.of([*lead, "column"])

    def frames_last(self) -> tuple[str, ...]:
        """The order of the axes in X: a picture's first, and the frames last.

        A matrix stays as it is.
        """
        if len(self.dims) < 3:
            return self.dims
        frames = [dim for name in FRAME_AXES for dim in self.dims if dim.lower() == name]
        frames += [dim for dim in self.dims if self._holds_times(dim)]
        plane = [dim for dim in self.dims if dim.lower() in PICTURE_AXES]
        plane = plane if len(plane) == 2 else []
        return tuple(sorted(self.dims, key=lambda x: (x in frames[:1], x not in plane)))

    def _holds_times(self, dim: str) -> bool:
        found = self.coordinates.get(dim)
        return found is not None and (
            " since " in str(found.attrs.get("units"))
            or found.attrs.get("axis") == "T"
            or bool(found.index and found.index["dates"])
        )

    def without(self, dim: str) -> "Metadata":
        """The same, without the coordinates along an axis."""
        kept = {name: x for name, x in self.coordinates.items() if dim not in x.dims}
        return self.replace(coordinates=kept)


def plain_attrs(attrs: Any) -> dict[str, Any]:
    """Those that a store can hold: text, numbers, and arrays of either."""
    kept = {}
    for key, value in attrs.items():
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        try:
            array = np.asarray(value)
        except ValueError:  # ragged
            continue
        if array.dtype.kind in "biufU":
            kept[str(key)] = array.item() if array.size == 1 else array
    return kept
