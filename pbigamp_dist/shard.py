"""The unit in which measurements are stored, read and dealt to workers."""

from dataclasses import dataclass, field
from typing import Any

from .arrays import Array
from .parts import Part


@dataclass(frozen=True)
class Shard(Part, tag="part.Shard"):
    """Some measurements, arrays["y"], with their part of the operator. `meta` stays on the host."""

    arrays: dict[str, Array]
    tiles: tuple[int, ...] = (0,)
    meta: dict[str, Any] = field(default_factory=dict)
