"""The arrays that a report shows as pictures. Large ones are thinned as they are read."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems.metadata import COLOUR
from ..results import labelled, schema
from ..results.lazy import LowRankArray, Total
from ..results.result import Result

MOST_PIXELS, MOST_FRAMES = 384, 48
GREYS, ERRORS, SIGNED = "gray", "magma", "RdBu_r"


@dataclass
class Panel:
    """`values` is (rows, columns), (H, W, frames) or (H, W, 3, frames)."""

    title: str
    values: np.ndarray
    colours: str
    low: float
    high: float


class Thinning:
    """Which entries of X are shown. Of further axes, but for colour, it is the middle."""

    def __init__(self, result: Result) -> None:
        self.shape, self.metadata = (
            result._record.layout.shape,
            labelled.metadata_of(result._record),
        )
        shape, dims = self.shape, self.metadata.dims
        self.steps = [math.ceil(n / MOST_PIXELS) for n in shape[:2]]
        if len(shape) > 2:
            self.steps = [max(self.steps)] * 2 + [math.ceil(shape[-1] / MOST_FRAMES)]
        inner = dict(zip(dims[2:-1], shape[2:-1]))
        self.fixed = {dim: n // 2 for dim, n in inner.items() if (dim, n) != (COLOUR, 3)}
        self.key: list[Any] = [slice(None, None, step) for step in self.steps]
        self.key[2:2] = [
            slice(n := self.fixed[x], n + 1) if x in self.fixed else slice(None) for x in inner
        ]
        self.frames = np.arange(shape[-1])[self.key[-1]]

    def read(self, array: Any) -> np.ndarray:
        dropped = tuple(self.metadata.dims.index(x) for x in self.fixed)
        return np.asarray(array[tuple(self.key)]).squeeze(dropped)

    def snapshots(self, array: Any) -> np.ndarray:
        """For each frame that is shown, the one among fewer pictures that measured it."""
        if len(self.shape) != 3 or len(array.shape) not in (2, 3):
            raise InputError(
                "Measurements can be shown only as pictures of shape (H, W, snapshots), beside a "
                f"video or a cube. They have shape {array.shape}, and X has {self.shape}."
            )
        if len(array.shape) == 2:
            array = np.asarray(array[:, :])[..., None]
        own = (self.frames * array.shape[2] // self.shape[-1]).tolist()
        return np.concatenate([array[*self.key[:2], n : n + 1] for n in own], axis=2)


def _panel(
    title: str, values: np.ndarray, colours: str = GREYS, like: Panel | None = None
) -> Panel:
    values = abs(values) if np.iscomplexobj(values) else values
    if colours == ERRORS and values.ndim == 4:
        values = np.sqrt(np.mean(values**2, axis=2))
    elif colours == SIGNED and values.ndim == 4:
        values = np.take_along_axis(values, abs(values).argmax(2, keepdims=True), 2)[:, :, 0]
    values = np.nan_to_num(values.astype(np.float64 if values.size < 1 << 20 else np.float32))
    if like is not None:
        return Panel(title, values, colours, like.low, like.high)
    if colours == GREYS:
        low, high = np.percentile(values, [0.1, 99.9])
        return Panel(title, values, colours, low if abs(low) > 1e-4 * high else 0.0, high)
    high = float(np.percentile(abs(values), 99.8) or abs(values).max() or 1)
    return Panel(title, values, colours, -high if colours == SIGNED else 0.0, high)


def _title(name: str) -> str:
    return schema.meaning(name).removeprefix("the ").capitalize()


def of(
    result: Result, thinning: Thinning, truth: Any = None, measurements: Any = None
) -> tuple[list[Panel], float | None]:
    """The panels, and with a truth the relative power of the error in the entries shown."""
    if truth is not None and tuple(truth.shape) != thinning.shape:
        raise InputError(f"The truth has shape {tuple(truth.shape)}, but X has {thinning.shape}.")
    factors, layout, read = result._factors(), result._record.layout, thinning.read
    low_rank: Any = LowRankArray(factors, layout, False)
    sparse = result._lazy("sparse") if "sparse" in result.names else None
    estimate = read(low_rank if sparse is None else Total(low_rank, sparse))
    first = _panel(_title("estimate"), estimate)
    if "error_map" in result.names:
        doubt = _panel(_title("error_map"), read(result._lazy("error_map")), ERRORS)
    else:
        spread = np.sqrt(read(LowRankArray(factors, layout, True)))
        doubt = _panel("Standard deviation of the low-rank part", spread, ERRORS)
    panels, error = [first, doubt], None
    if truth is not None:
        known = read(truth)
        gap = np.nan_to_num(abs(estimate - known))
        error = float(np.sum(gap**2.0) / (np.nansum(np.square(abs(known), dtype=float)) or 1))
        true = _panel("True error", gap, ERRORS)
        if "error_map" in result.names:
            doubt.high = true.high = max(doubt.high, true.high)
        panels = [first, _panel("Truth", known, like=first), doubt, true]
    if measurements is not None:
        panels.insert(0, _panel("Measurement", thinning.snapshots(measurements)))
    if sparse is not None:
        panels.append(_panel(_title("low_rank"), read(low_rank), like=first))
        panels.append(_panel(_title("sparse"), read(sparse), SIGNED))
    return panels, error
