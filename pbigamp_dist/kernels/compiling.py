"""How CPU kernels are compiled: without the GIL, and cached wherever there is room.

A first solve waits for the compiler. So kernels leave it to NumPy to allocate, fill and add up
arrays, since Numba takes longer to compile each of those than a whole loop. They then need no
counts of references either, which would slow every slice that they take.
"""

import functools
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Reordering and fused multiply-adds are welcome, but NaN and infinity must still show.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def inner(function: Callable[..., Any], fastmath: set[str] = FAST_MATH, **options: Any) -> Any:
    """For a function that only kernels call. Python must not: it has no entry to be compiled."""
    return numba.njit(function, fastmath=fastmath, no_cpython_wrapper=True, **_OPTIONS, **options)


def kernel(function: Callable[..., Any], fastmath: set[str] = FAST_MATH) -> Any:
    """Numba caches in the package's folder or the user's. Failing both, we try a temporary one."""
    jit = functools.partial(numba.njit, function, nogil=True, fastmath=fastmath, **_OPTIONS)
    try:
        return jit(cache=True)
    except RuntimeError:
        folder = Path(tempfile.gettempdir(), f"pbigamp-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        private = folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o077
        if private:
            numba.config.CACHE_DIR = str(folder)
        return jit(cache=private)
