"""The entries of a table that is read a few frames at a time: a file, or a Dask array."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..likelihoods import Likelihood
from .observed import Entries, Observed

SLAB_ENTRIES = 1 << 18


class _Slabs:
    """Keeps the last slab, which has whole chunks, so that no chunk is read for every tile."""

    def __init__(self, array: Any, order: str) -> None:
        chunk = getattr(array, "chunksize", None) or getattr(array, "chunks", None) or (1,)
        self._array, self._order = array, order
        self.height, self.frames = math.prod(array.shape[:-1]), array.shape[-1]
        self.width = max(SLAB_ENTRIES // self.height // chunk[-1], 1) * chunk[-1]
        self._held: tuple[int, Any] = -1, None

    def slab(self, number: int) -> np.ndarray:
        """(frames, K)."""
        if self._held[0] != number:
            span = slice(number * self.width, min((number + 1) * self.width, self.frames))
            values = np.asarray(
                self._array[(slice(None),) * (len(self._array.shape) - 1) + (span,)]
            )
            self._held = number, values.reshape(self.height, -1, order=self._order).T  # type: ignore[call-overload]
        return self._held[1]

    def __getitem__(self, span: slice) -> np.ndarray:
        parts = []
        for number in range(span.start // self.width, -(-span.stop // self.width)):
            first = number * self.width
            parts.append(self.slab(number)[max(span.start - first, 0) : span.stop - first])
        return np.concatenate(parts)


def observe_frames(
    array: Any,
    label: str,
    likelihood: Likelihood | None,
    order: str = "C",
    watch: Callable[[np.ndarray], None] | None = None,
) -> Observed:
    """Reads all once, to check and count the values. `watch` is shown those that are present."""
    shape, dtype = tuple(array.shape), np.dtype(array.dtype).newbyteorder("=")
    if dtype.kind not in "biufc":
        raise InputError(f"{label} must hold numbers, but holds {dtype}.")
    if len(shape) < 2 or not math.prod(shape) > 0:
        raise InputError(f"{label} needs two axes or more of known length, but has shape {shape}.")
    slabs, count = _Slabs(array, order), 0
    for number in range(-(-slabs.frames // slabs.width)):
        values = slabs.slab(number)
        if np.isinf(values).any():
            frame, row = np.argwhere(np.isinf(values))[0]
            place = (*np.unravel_index(row, shape[:-1], order), number * slabs.width + frame)  # type: ignore[call-overload]
            raise InputError(
                f"{label} is infinite at {tuple(map(int, place))}, counted from 0. "
                "Leave a missing value empty, or NaN."
            )
        values = values[~np.isnan(values)]
        count += len(values)
        if likelihood is not None:
            likelihood.check(values, 0)
        if watch is not None:
            watch(values)

    def columns(span: slice) -> Entries:
        values = slabs[span]
        seen = ~np.isnan(values)
        local, rows = np.nonzero(seen)
        return rows, local, {"y": values[seen].astype(dtype, copy=False)}

    return Observed(
        (slabs.height, slabs.frames),
        count,
        dtype,
        columns,
        lazy=True,
        distinct=True,
        unfolded=shape,
        order=order,
    )
