"""Checks on the masks of instruments. Each error names the cause and the expected shape."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..parts import require

# Masks are read this many entries at a time, so that a large file is never held in full width.
SLAB_ENTRIES = 1 << 22


def checked_masks(masks: Any, label: str, last_axis: str, binary: bool = False) -> np.ndarray:
    """A private (H, W, n) copy, in bytes if its values allow."""
    if not hasattr(masks, "shape"):
        masks = np.asarray(masks)
    shape, kind = tuple(masks.shape), np.dtype(masks.dtype).kind
    if kind not in "biufc":
        raise InputError(f"{label} must hold numbers, but holds {masks.dtype}.")
    if len(shape) != 3 or 0 in shape:
        raise InputError(f"{label} must have shape (H, W, {last_axis}), but has shape {shape}.")
    step = max(SLAB_ENTRIES // math.prod(shape[1:]), 1)
    kept = np.empty(shape, np.uint8)
    for start in range(0, shape[0], step):
        slab = np.asarray(masks[start : start + step])
        require(np.isfinite(slab), slab, label, "every value must be finite", start)
        if binary:
            require((slab == 0) | (slab == 1), slab, label, "it must be 0 or 1", start)
        if kept.dtype == np.uint8 and (kind == "c" or np.any(slab != np.round(slab.clip(0, 255)))):
            kept = kept.astype(np.result_type(slab.dtype, np.float32))
        kept[start : start + step] = slab
    if not kept.any():
        raise InputError(
            f"{label} is zero everywhere, so nothing is measured. It has shape {shape}, and "
            "should be nonzero where the instrument is open."
        )
    return kept


def require_real(masks: np.ndarray, label: str) -> np.ndarray:
    if masks.dtype.kind == "c":
        raise InputError(f"{label} is complex, but this instrument's masks must be real.")
    return masks


def squared_masks(masks: np.ndarray) -> np.ndarray:
    if masks.dtype == np.uint8 and masks.max() <= 1:
        return masks
    return abs(masks.astype(np.result_type(masks.dtype, np.float32))) ** 2


def rows_of_marked(mask: np.ndarray, frames: slice) -> np.ndarray:
    """The places of `mask[..., frames]`'s marked entries among all marked ones, by rows."""
    before, own, after = (
        part.sum(axis=2, dtype=np.int64).ravel()
        for part in np.split(mask, [frames.start, frames.stop], axis=2)
    )
    others = before + after
    return np.repeat(np.cumsum(others) - after, own) + np.arange(own.sum())
