"""Denoisers of whole frames, for `solve(denoiser=...)`. Subclass `Denoiser` for a new one."""

from .base import Denoiser, Noisy
from .blocks import Blocks
from .patch_groups import PatchGroups
from .wavelets import Changes, Components, Frames

__all__ = [
    "Blocks",
    "Changes",
    "Components",
    "Denoiser",
    "Frames",
    "Noisy",
    "PatchGroups",
]
