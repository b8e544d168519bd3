"""A warm start, from a result or from arrays named as a result's are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..models.iterate import Setup
from ..models.lowrank.factors import Factors
from ..models.offers import Guess
from ..operators import arguments
from ..problems.layout import Layout
from ..results.result import Result


@dataclass(frozen=True)
class _Frames:
    """An array of X's shape, perhaps in a store, as the tiles of a block see it."""

    array: Any
    layout: Layout

    def __getitem__(self, span: slice) -> np.ndarray:
        return self.layout.folded(self.array[..., span]).T


def translate(start: Any, setup: Setup, layout: Layout) -> Guess:
    known = [*setup.model.unknowns(), *(["low_rank"] if isinstance(setup.model, Factors) else [])]
    if isinstance(start, Result):
        arrays = {
            name: getattr(start, name) for name in start.names if not name.startswith("low_rank")
        }
    elif isinstance(start, dict) and start:
        if strange := [name for name in start if str(name).removesuffix("_var") not in known]:
            raise InputError(
                f"start has {strange[0]!r}, but this problem's unknowns are {', '.join(known)}."
            )
        arrays = {
            name: arguments.dense(x, f"start[{name!r}]", tuple(range(1, 9)))
            for name, x in start.items()
        }
    else:
        raise InputError(
            "start must be a Result, or a dict of guesses such as {'b': ..., 'c': ...}."
        )
    blocks = _factors(arrays, setup, layout) if isinstance(setup.model, Factors) else {}
    for name, unknown in setup.model.unknowns().items():
        if name in arrays and name not in blocks:
            matrix = name == "sparse" and bool(layout.shape)
            shown = (
                unknown.shape[::-1][: 1 if layout.single else None]
                if unknown.tiled
                else unknown.shape
            )
            pair = [
                _shaped(arrays, key, layout.shape if matrix else shown)
                for key in (name, f"{name}_var")
            ]
            turn = (
                (lambda x: _Frames(x, layout)) if matrix else lambda x, u=unknown: _as_block(x, u)
            )
            blocks[name] = tuple(x if x is None else turn(x) for x in pair)
    if not blocks:
        raise InputError("start has no guess for any of this problem's unknowns.")
    return (
        Guess(blocks, start.priors, start.likelihood)
        if isinstance(start, Result)
        else Guess(blocks)
    )


def _as_block(x: Any, unknown: Any) -> np.ndarray:
    return (np.asarray(x).T if unknown.tiled else np.asarray(x)).reshape(unknown.shape)


def _shaped(arrays: dict[str, Any], name: str, shape: tuple[int, ...]) -> Any:
    if name in arrays and tuple(arrays[name].shape) != tuple(shape):
        raise InputError(
            f"The start's {name} has shape {arrays[name].shape}, but this problem's has "
            f"{tuple(shape)}."
        )
    return arrays.get(name)


def _factors(arrays: dict[str, Any], setup: Setup, layout: Layout) -> dict[str, Any]:
    model: Any = setup.model
    if "b" not in arrays and "low_rank" in arrays:
        left, values, right = np.linalg.svd(
            layout.folded(_shaped(arrays, "low_rank", layout.shape)), full_matrices=False
        )
        count = setup.rank or max(min(int(np.sum(values > 1e-3 * values[0])), len(values) // 2), 1)
        size = np.sqrt(model.height)
        arrays = arrays | {
            "b": left[:, :count] * size,
            "c": values[:count, None] * right[:count] / size,
        }
    if "b" not in arrays or "c" not in arrays or np.ndim(arrays["b"]) != 2:
        raise InputError(
            "A start for a matrix needs low_rank, or both factors: b (K, rank) and c (rank, L)."
        )
    count = setup.rank or arrays["b"].shape[1]
    blocks = {}
    for name, shape, offsets in (
        ("b", (model.height, count), "row_offsets"),
        ("c", (count, model.frames), "column_offsets"),
    ):
        pair = []
        for suffix, constant in (("", 1), ("_var", 0)):
            if (x := _shaped(arrays, name + suffix, shape)) is not None:
                x = np.asarray(x) if name == "b" else np.asarray(x).T
                extra = [
                    np.full(len(x), constant),
                    np.asarray(arrays.get(offsets + suffix, np.zeros(len(x)))),
                ]
                x = (
                    np.column_stack([*(extra if name == "b" else extra[::-1]), x])
                    if model.offsets
                    else x
                )
            pair.append(x)
        blocks[name] = tuple(pair)
    return blocks
