"""Puts a file's axes in the order of X, in which the last one counts the frames or bands."""

import dataclasses
from collections.abc import Iterator

from ..errors import InputError
from ..problems.metadata import Metadata
from .lazy import Transposed
from .variable import Batch, ReadOptions, Variable

COIL = "coil"


def names(variable: Variable) -> tuple[str, ...]:
    """Axes that the format does not name are counted from 1."""
    if variable.metadata:
        return variable.metadata.dims
    return tuple(str(n + 1) for n in range(len(variable.shape)))


def asked(variable: Variable, reading: ReadOptions) -> tuple[str, ...] | None:
    """The order that --axes gives, if it names or counts this file's axes."""
    own = names(variable)
    known = {str(n + 1): x for n, x in enumerate(own)} | {x.lower(): x for x in own}
    known |= {x: x for x in own}
    listed = [x.strip() for x in (reading.axes or "").split(",")]
    wanted = tuple(known.get(x, known.get(x.lower(), "")) for x in listed)
    return wanted if sorted(wanted) == sorted(own) else None


def refuse_unused(variables: list[Variable], reading: ReadOptions) -> None:
    if reading.axes and not any(asked(x, reading) for x in variables):
        held = "; ".join(f"{x.label} has {','.join(names(x))}" for x in variables)
        raise InputError(
            f"--axes {reading.axes} must list each axis of a file once, with the frames last. "
            f"{held or 'This problem has no such file'}."
        )


def arranged(variable: Variable, reading: ReadOptions) -> Variable:
    own, metadata = names(variable), variable.metadata
    usual = metadata.frames_last() if metadata else own
    # k-space has its coils after its frames.
    wanted = asked(variable, reading) or tuple(sorted(usual, key=lambda x: x == COIL))
    if wanted == own:
        return variable
    axes = [own.index(x) for x in wanted]

    def batches() -> Iterator[Batch]:
        for coords, values in variable.batches():
            yield tuple(coords[n] for n in axes), values

    turned = {"rows": "columns", "columns": "rows"}
    return dataclasses.replace(
        variable,
        shape=tuple(variable.shape[n] for n in axes),
        batches=batches,
        array=None if variable.array is None else Transposed(variable.array, axes),
        cheap_axis=None if variable.cheap_axis is None else axes.index(variable.cheap_axis),
        labels={turned[name]: x for name, x in variable.labels.items()},
        metadata=(metadata or Metadata.of(own)).replace(dims=wanted),
    )


def described(variable: Variable) -> str:
    sizes = ", ".join(f"{name} ({n:,})" for name, n in zip(names(variable), variable.shape))
    rate = variable.metadata and variable.metadata.frame_rate
    return f"{sizes}{f', {rate:.5g} frames a second' if rate else ''}; --axes changes their order"


def inherited(source: Variable, shape: tuple[int, ...]) -> Metadata | None:
    """What X, of this shape, shares with a file of its measurements or masks."""
    metadata = source.metadata
    if metadata is None or len(shape) != 3 or source.shape[:2] != shape[:2]:
        return None
    if source.shape == shape:
        return metadata
    for dim in metadata.dims[2:]:
        metadata = metadata.without(dim)
    dims = (*(x for x in metadata.dims if x != COIL), "time")[:3]
    rate = metadata.frame_rate and metadata.frame_rate * shape[2] / source.shape[-1]
    return Metadata.of(
        dims, coordinates=metadata.coordinates, frame_rate=rate, headers=metadata.headers
    )
