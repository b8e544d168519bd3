"""How the noiseless measurements z depend on the unknowns. Subclass `Model` for a new structure."""

from .base import AdjointSums, Belief, Model, Moments, Shard, Unknown

Block, Pull = Belief, AdjointSums
"""Their names in the first release."""

__all__ = ["AdjointSums", "Belief", "Block", "Model", "Moments", "Pull", "Shard", "Unknown"]
