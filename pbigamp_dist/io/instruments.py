"""An instrument from its files, and its measurements in the forms that people save them in."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import pbigamp_dist as pb

from ..errors import InputError
from ..problems.metadata import COLOUR
from . import axes, opening
from .variable import ReadOptions, Variable, blamed, from_array


def spread_over(masks: Variable, y: Variable) -> Variable:
    """BART leaves out the axes along which a pattern does not change."""
    if not (masks.metadata and y.metadata and "bart" in masks.metadata.headers):
        return masks
    own, whole = masks.metadata.dims, dict(zip(y.metadata.dims, y.shape))
    values = masks.load()
    values = values if values.imag.any() else values.real
    whole.pop(axes.COIL, None)
    if all(whole.get(dim) == n for dim, n in zip(own, masks.shape)):
        absent = [n for n, dim in enumerate(whole) if dim not in own]
        values = np.broadcast_to(np.expand_dims(values, absent), tuple(whole.values()))
    return from_array(masks.label, values)


def sliceable(variable: Variable) -> Any:
    """Masks are read a slab at a time where the format allows."""
    if variable.metadata and COLOUR in variable.metadata.dims:
        raise InputError(
            f"{variable.label} has colour, but an instrument takes one value a pixel. Pass --grey."
        )
    return variable.sliceable() if len(variable.shape) == 3 else np.asarray(variable.sliceable()[:])


def operator(
    name: str,
    masks: Variable,
    sensitivities: Variable | None,
    per_snapshot: int | None,
    step: int | None,
    frames: Callable[[int, float], int],
) -> Any:
    """`frames(first, each)` gives the frames of X, if n of them make `first + each * n` values."""
    values, ops = sliceable(masks), pb.operators
    if masks.metadata and masks.metadata.white:  # in a picture, white is fully open
        levels = np.asarray(values[:])
        if (top := levels.max()) == masks.metadata.white:
            values = levels // top if np.isin(levels, (0, top)).all() else levels / np.float32(top)
    if len(values.shape) == 2 and masks.metadata:
        values = values[..., None]
    try:
        if name == "pixels":
            return ops.Pixels(values)
        if name == "k-space":
            return ops.KSpace(values, sensitivities and sliceable(sensitivities))
        if name == "coded-aperture":
            one = ops.CodedAperture(values, 1, 1 if step is None else step)
            height, width, shots = one.masks.shape
            column = height * shots
            return one.replace(bands=frames(column * (width - one.step), column * one.step))
        shot = ops.CodedExposure(values, None, per_snapshot)
        if shot.per_snapshot != shot.frames:
            return shot
        return ops.CodedExposure(shot.masks, frames(0, math.prod(shot.shape[:2]) / shot.frames))
    except InputError as error:
        files = masks.label + (f" and {sensitivities.label}" if sensitivities else "")
        raise InputError(f"With {files}: {error}") from None


def frames_from(y: Variable, shape: tuple[int, ...] | None) -> Callable[[int, float], int]:
    def frames(first: int, each: float) -> int:
        if shape is not None:
            return shape[-1]
        if not each:
            raise InputError("with --step 0, the number of bands must be given by --shape.")
        count = (math.prod(y.shape) - first) / each
        if count < 1 or abs(count - round(count)) > 1e-6:
            raise InputError(
                f"{y.label} has shape {y.shape}, which no number of frames gives with these masks. "
                "It needs shape (H, W, snapshots), or (H, W + step * (bands - 1), shots)."
            )
        return round(count)

    return frames


def measurements(phi: Any, y: Variable, reading: ReadOptions, likelihood: Any) -> Any:
    """A long film of snapshots stays in its file."""
    from ..operators.measurements import Snapshots

    values, filmed = sliceable(y), isinstance(phi, pb.operators.CodedExposure)
    if filmed and y.shape == phi.measured_shape and y.cheap_axis == 2 and y.dtype.kind != "c":
        with blamed(y.label):
            opening.require_all(y.label, values, reading, likelihood)
        return Snapshots(values)
    opening.require_all(y.label, values := _marked(phi, y, np.asarray(values[:])), reading)
    return values


def _marked(phi: Any, y: Variable, values: np.ndarray) -> np.ndarray:
    """Pixels and k-space may come on their whole grid, with anything in the gaps."""
    if hasattr(phi, "mask"):
        grid, coils = tuple(phi.shape), getattr(phi, "coils", 1)
        if y.shape == (*grid, coils) or (y.shape == grid and coils == 1):
            return values[phi.mask != 0].reshape(-1)
        if y.shape == (phi.count // coils, coils):
            return values.reshape(-1)
    return values
