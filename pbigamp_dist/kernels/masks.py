"""Masked frames that add up to snapshots, and the adjoint.

Frame t goes through mask t mod len(masks), and lands `step` columns further than the one before.
"""

from ..arrays import Array, on_device
from . import cuda
from .compiling import kernel


def add_up(frames: Array, masks: Array, step: int, out: Array) -> None:
    """out (H, W + shift) += the masked frames (t, H, W)."""
    if on_device(out):
        cuda.masked("add_up", frames, masks, step, out)
    else:
        _add_up(frames, masks, step, out)


def spread(snapshot: Array, masks: Array, step: int, out: Array) -> None:
    """out (t, H, W) += the snapshot, through each frame's mask."""
    if on_device(out):
        cuda.masked("spread", out, masks, step, snapshot)
    else:
        _spread(snapshot, masks, step, out)


@kernel
def _add_up(frames: Array, masks: Array, step: int, out: Array) -> None:
    for i in range(frames.shape[1]):
        for t in range(len(frames)):
            row, mask, target = frames[t, i], masks[t % len(masks), i], out[i, step * t :]
            for j in range(len(row)):
                target[j] += mask[j] * row[j]


@kernel
def _spread(snapshot: Array, masks: Array, step: int, out: Array) -> None:
    for t in range(len(out)):
        for i in range(out.shape[1]):
            row, mask, source = out[t, i], masks[t % len(masks), i], snapshot[i, step * t :]
            for j in range(len(row)):
                row[j] += mask[j] * source[j]
