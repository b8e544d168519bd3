"""Operators that are never stored. Give one as `phi` to LowRank or LowRankPlusSparse."""

from .models.generated import DCT, Fourier, Hadamard, RandomSparse

__all__ = ["DCT", "Fourier", "Hadamard", "RandomSparse"]
