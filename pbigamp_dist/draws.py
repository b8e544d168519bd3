"""Random draws that do not depend on how the unknowns are tiled."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from .arrays import Array


def normal(key: tuple[int, ...], first_row: int, shape: tuple[int, ...], dtype: Any) -> Array:
    """Rows of an endless matrix of standard normals."""
    parts = 2 if np.dtype(dtype).kind == "c" else 1
    stream = np.random.PCG64(key)
    stream.advance(first_row * int(np.prod(shape[1:])) * parts)
    draws = ndtri(np.random.Generator(stream).random((*shape, parts)).clip(1e-300))
    return (draws if parts == 1 else draws.view(complex) / np.sqrt(2))[..., 0].astype(dtype)
