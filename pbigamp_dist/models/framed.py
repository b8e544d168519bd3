"""What splitting asks of a model: that an operator measures whole tiles of a matrix X."""

from typing import Any, Protocol

from ..arrays import Array, Totals
from ..operators.sweeps import Sweep
from ..shard import Shard
from .base import View


class Framed(Protocol):
    """X has `frames` columns of `height` entries. Its blocks are b, c and perhaps sparse."""

    height: int
    frames: int
    outliers: bool
    operator: Sweep

    def tiles(self) -> list[slice]: ...

    def frames_in(self, tile: int) -> int: ...

    def most_components(self, given: int | None) -> int: ...

    def current(self, view: View, notes: dict[str, Any]) -> View: ...

    def adjoint(
        self, shard: Shard, inputs: list[Any], s: Array, s_var: Array, sums: list[Totals]
    ) -> None: ...
