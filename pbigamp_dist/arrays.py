"""Array arithmetic that serves NumPy and CuPy alike: the module always comes from the data."""

import copy
import dataclasses
import importlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

Array = Any
Totals = dict[str, Any]
"""Sums that add up over shards and tiles. Values are arrays, numbers or further Totals."""


def on_device(x: Any) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(x, cupy.ndarray)


def is_array(x: Any) -> bool:
    return isinstance(x, np.ndarray) or on_device(x)


def module(x: Array) -> Any:
    """NumPy or CuPy, whichever holds x."""
    return sys.modules["cupy"] if on_device(x) else np


def scipy_module(name: str, x: Array) -> Any:
    """SciPy's submodule of that name, or CuPy's twin of it if x is on a GPU."""
    return importlib.import_module(f"cupyx.scipy.{name}" if on_device(x) else f"scipy.{name}")


def to_host(x: Array) -> Array:
    return x.get() if on_device(x) else x


def is_complex(x: Array) -> bool:
    return x.dtype.kind == "c" if hasattr(x, "dtype") else isinstance(x, complex)


def real_dtype(dtype: Any) -> np.dtype:
    return np.finfo(dtype).dtype


def with_precision(x: Array, dtype: Any) -> Array:
    """x in the precision of `dtype`, real or complex as it was."""
    real = real_dtype(dtype)
    return x.astype(np.result_type(real, np.complex64) if is_complex(x) else real, copy=False)


def double(x: Array) -> Array:
    return with_precision(x, np.float64)


def power(x: Array) -> Array:
    """The squared modulus."""
    return x.real * x.real + x.imag * x.imag if is_complex(x) else x * x


def conj(x: Array) -> Array:
    """The conjugate, without a copy of real data."""
    return x.conjugate() if is_complex(x) else x


def half(x: Array) -> float:
    """The factor in a Gaussian's exponent: 1/2 if x is real, 1 if it is circular complex."""
    return 1.0 if is_complex(x) else 0.5


def total(x: Array) -> Array:
    """The sum in double precision. It stays on x's device, so nothing waits for it."""
    return double(x.sum())


def add(left: Any, right: Any) -> Any:
    """The sum of two Totals. A key that one of them lacks counts as zero."""
    if not isinstance(left, dict):
        return left + right
    return left | {key: add(left[key], x) if key in left else x for key, x in right.items()}


def map_leaves(change: Callable[[Any], Any], tree: Any) -> Any:
    """A copy of nested containers and dataclasses, with `change` applied to all else."""
    if isinstance(tree, dict):
        return {key: map_leaves(change, value) for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        items = [map_leaves(change, value) for value in tree]
        return type(tree)(*items) if hasattr(tree, "_fields") else type(tree)(items)
    if dataclasses.is_dataclass(tree) and not isinstance(tree, type):
        twin = copy.copy(tree)
        vars(twin).update(map_leaves(change, vars(tree)))
        return twin
    return change(tree)


def map_arrays(change: Callable[[Array], Any], tree: Any) -> Any:
    return map_leaves(lambda leaf: change(leaf) if is_array(leaf) else leaf, tree)


def arrays_in(tree: Any) -> list[Array]:
    found: list[Array] = []
    map_arrays(found.append, tree)
    return found


def size_in_bytes(tree: Any) -> int:
    return sum(x.nbytes for x in arrays_in(tree))


def cast(tree: Any, dtype: Any) -> Any:
    """Parameters that will not widen arithmetic in `dtype`: Python numbers and matching arrays."""

    def narrow(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray | np.generic):
            return leaf
        if leaf.ndim == 0:
            return leaf.item()
        return with_precision(leaf, dtype) if leaf.dtype.kind in "fc" else leaf

    return map_leaves(narrow, tree)
