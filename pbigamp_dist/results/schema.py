"""What an answer is made of. The result, its store, the exports and the report all read this."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..amp.state import Progress
from ..likelihoods import Likelihood
from ..parts import Part
from ..priors import Prior
from ..problems.layout import Layout
from ..problems.metadata import Metadata

ROW, COLUMN, COMPONENT = "row", "column", "component"
FRAME = "frame"
"""Stands for all axes of X but the last."""


class Entry(NamedTuple):
    meaning: str
    axes: tuple[str, ...]
    has_variance: bool = True
    """Whether `name_var` stands beside it."""


MATRIX_ARRAYS = {
    "b": Entry("the left factor", (ROW, COMPONENT)),
    "c": Entry("the right factor", (COMPONENT, COLUMN)),
    "row_offsets": Entry("the level of each row", (ROW,)),
    "column_offsets": Entry("the level of each column", (COLUMN,)),
    "row_noise": Entry("each row's multiplier of the noise variance", (ROW,), False),
    "column_noise": Entry("each column's multiplier of the noise variance", (COLUMN,), False),
    "low_rank": Entry("the low-rank part", (FRAME, COLUMN)),
    "sparse": Entry("the outliers", (FRAME, COLUMN)),
    "error_map": Entry("the estimated size of each entry's error", (FRAME, COLUMN), False),
}
"""Those with a COLUMN axis are tiled along it. Other problems have an array for each block."""
WHOLE = ("estimate", "total")
"""The names of low_rank + sparse, which is not stored."""
FACTS = {
    "status": "status",
    "error_db": "error on a fresh measurement",
    "estimate_error_db": "estimated error of the answer",
    "passes": "passes over the data",
    "rank": "rank",
}
"""The single values of a record, with what a report calls them."""


@dataclass(frozen=True)
class Record(Part, tag="part.Record"):
    """All of a result but its arrays."""

    kind: str
    layout: Layout
    status: str
    error_db: float
    rank: int | None
    priors: dict[str, Prior]
    likelihood: Likelihood
    history: list[Progress]
    repeated: int = 0
    """Passes that were made twice, because a worker was lost."""
    settings: dict[str, Any] = field(default_factory=dict)
    estimate_error_db: float | None = None
    doubts: tuple[str, ...] = ()
    """What speaks against the answer, as values of `Doubt`."""
    mapped: bool = False
    """Whether it has an error map."""
    metadata: Metadata | None = None
    noise_by_line: bool = False
    """Whether it has `row_noise` and `column_noise`."""

    @property
    def passes(self) -> int:
        return len(self.history) + self.repeated

    def facts(self) -> dict[str, Any]:
        """The single values that go into the manifest, and into exports."""
        return {name: x for name in FACTS if (x := getattr(self, name)) is not None}

    def tiled_shapes(self, blocks: dict[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        """The arrays that the workers write, given the shapes of the model's tiled blocks."""
        layout, shapes = self.layout, {name: shape[::-1] for name, shape in blocks.items()}
        if self.rank is None:
            return shapes
        present = {
            "c": True,
            "column_offsets": layout.offsets,
            "column_noise": self.noise_by_line,
            "low_rank": layout.dense,
            "sparse": layout.outliers or "sparse" in blocks,
            "error_map": self.mapped,
        }
        lengths = {FRAME: layout.shape[:-1], COLUMN: layout.shape[-1:], COMPONENT: (self.rank,)}
        for name in filter(present.get, present):
            shapes[name] = sum((lengths[axis] for axis in MATRIX_ARRAYS[name].axes), ())
        return shapes


def has_variance(name: str) -> bool:
    return name not in MATRIX_ARRAYS or MATRIX_ARRAYS[name].has_variance


def meaning(name: str) -> str:
    stem = name.removesuffix("_var")
    entry = MATRIX_ARRAYS.get(stem)
    said = entry.meaning if entry else "the estimate" if stem in WHOLE else f"the block {stem}"
    return said if stem == name else f"the variance of {said}"


def axes(layout: Layout, name: str, dimensions: int) -> list[str]:
    """The names of an array's axes."""
    stem = name.removesuffix("_var")
    if not layout.shape:
        return [f"{stem}_axis_{n}" for n in range(dimensions)]
    frame = [ROW] if dimensions == 2 else [f"axis_{n}" for n in range(dimensions - 1)]
    own = MATRIX_ARRAYS.get(stem, MATRIX_ARRAYS["low_rank"]).axes
    return [*frame, COLUMN] if FRAME in own else list(own)
