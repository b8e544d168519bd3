"""The contract between the algorithm and whatever runs it.

Workers keep values for every tile and every shard in named *slots*. A slot is never changed:
a round writes a new version, so that any iterate still remembered can be gone back to.
"""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

from .arrays import Totals
from .shard import Shard

Place = dict[str, int]
"""The version of each slot."""
Slots = dict[str, Any]
MEMORY = "memory"
"""The one slot of a shard. All others belong to tiles."""
OTHER_HALF = "other_half"
"""What the latest half of a pass said of a tile's entries."""
ERROR_MAP = "error_map"
"""The size of each entry's error, where an answer was assessed."""


class Round:
    """One Dask graph: tiles `send` to shards, shards `sweep`, and tiles `finish`.

    Subclass it as a dataclass. Its methods are pure, so they can be run again. The totals that they
    return are added up with `arrays.add`: most are a `Sums` of the round's own, and {} is nothing.
    """

    sweeps = True
    """Whether it reads the operator, which makes it a pass."""
    uses: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()
    on_host = False
    """Whether it wants NumPy arrays even on a GPU worker."""
    half: int | None = None
    """0 or 1 if it sweeps only that half of the measurements. The two make one pass."""

    def send(self, model: Any, tile: int, slots: Slots) -> Any:
        return None

    def sweep(
        self, model: Any, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Any]:
        """Add to the tiles' sums. Return the shard's new memory, and totals for the driver."""
        raise NotImplementedError

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        """Return the slots written, and totals for the driver."""
        return {}, {}


Execute = Callable[[Round, Place], tuple[Place, Any]]
"""Runs a round, and counts it if it is a pass."""


class Runner(Protocol):
    seconds: dict[str, float]
    """The last round's time, split into reading, computing and waiting."""
    has_halves: bool
    """Whether a round may sweep a half."""

    def run(self, work: Round, place: Place) -> tuple[Place, Any]: ...

    def keep(self, places: Iterable[Place]) -> None:
        """Forget all other versions."""

    def forget(self, slot: str, place: Place) -> None:
        """Forget the versions of a slot, before this place's, that were written since `keep`."""
