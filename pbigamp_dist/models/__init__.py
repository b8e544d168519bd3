"""How the noiseless measurements z depend on the unknowns. Subclass `Model` for a new structure."""

from .base import Block, Model, Moments, Pull, Shard, Unknown

__all__ = ["Block", "Model", "Moments", "Pull", "Shard", "Unknown"]
