"""Instruments and other operators. Give one as `phi` to LowRank or LowRankPlusSparse."""

from .base import Operator
from .coded_aperture import CodedAperture
from .coded_exposure import CodedExposure
from .generated import DCT, Fourier, Hadamard, RandomSparse
from .k_space import KSpace
from .per_frame import PerFrame
from .pixels import Pixels

__all__ = [
    "DCT",
    "CodedAperture",
    "CodedExposure",
    "Fourier",
    "Hadamard",
    "KSpace",
    "Operator",
    "PerFrame",
    "Pixels",
    "RandomSparse",
]
