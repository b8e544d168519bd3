"""How CPU kernels are compiled: without the GIL, and cached wherever there is room."""

import functools
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ..arrays import real_dtype

# Reordering and fused multiply-adds are welcome, but NaN and infinity must still show.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
# Below this many entries, temporaries stay in the cache and NumPy is as fast as a fused loop.
WORTH_FUSING = 1 << 16


def _cached(decorate: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Numba tries the package's folder and the user's cache.

    Then we try a private temporary one.
    """
    try:
        return decorate(cache=True)(function)
    except RuntimeError:
        folder = Path(tempfile.gettempdir(), f"pbigamp-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        private = folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o077
        if private:
            numba.config.CACHE_DIR = str(folder)
        return decorate(cache=private)(function)


def kernel(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
    return _cached(functools.partial(numba.njit, **options), function)


def worth_fusing(x: np.ndarray) -> int:
    """NumPy multiplies a complex array by a real one slowly, at any size."""
    return WORTH_FUSING // 16 if x.dtype.kind == "c" else WORTH_FUSING


def fused(formula: Callable[..., Any]) -> Callable[..., Any]:
    """An entrywise formula: one loop on large host arrays, and plain array code on all others."""

    @functools.cache
    def loop(*dtypes: np.dtype) -> Any:
        signature = numba.from_dtype(np.result_type(*dtypes))(*map(numba.from_dtype, dtypes))
        return _cached(functools.partial(numba.vectorize, [signature]), formula).ufunc

    @functools.wraps(formula)
    def apply(first: Any, *others: Any) -> Any:
        if not isinstance(first, np.ndarray) or first.size < worth_fusing(first):
            return formula(first, *others)
        real = real_dtype(first.dtype).type
        arguments = first, *(real(x) if isinstance(x, float | int) else x for x in others)
        return loop(*(x.dtype for x in arguments))(*arguments)

    return apply
