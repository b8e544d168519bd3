"""Policies for the step size, for `solve(damping=...)`.

Each problem has a default that suits it.
"""

from .amp.damping import Adaptive, Fixed, Guarded

__all__ = ["Adaptive", "Fixed", "Guarded"]
