"""Array arithmetic that serves NumPy and CuPy alike: the module always comes from the data."""

import functools
import importlib
import sys
from collections.abc import Callable
from typing import Any, Self

import numpy as np

Array = Any
Totals = dict[str, Any]
"""Sums under names of one part's own choosing, which only that part reads."""
# Trees are walked in every round, and these types end the questions early.
_LEAVES = frozenset({np.ndarray, np.float64, float, int, type(None)})


def on_device(x: Any) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(x, cupy.ndarray)


def is_array(x: Any) -> bool:
    return isinstance(x, np.ndarray) or on_device(x)


def module(x: Array) -> Any:
    """NumPy or CuPy, whichever holds x."""
    return np if type(x) is np.ndarray or not on_device(x) else sys.modules["cupy"]


def scipy_module(name: str, x: Array) -> Any:
    """SciPy's submodule of that name, or CuPy's twin of it if x is on a GPU."""
    return importlib.import_module(f"cupyx.scipy.{name}" if on_device(x) else f"scipy.{name}")


def constant(values: tuple[float, ...], like: Array) -> Array:
    """An array on the device of `like`, sent there only once."""
    return _constant(module(like), like.device.id if on_device(like) else None, values)


@functools.lru_cache(maxsize=64)
def _constant(xp: Any, device: int | None, values: tuple[float, ...]) -> Array:
    return xp.asarray(values)


def to_host(x: Array) -> Array:
    return x.get() if on_device(x) else x


def is_complex(x: Array) -> bool:
    return x.dtype.kind == "c" if hasattr(x, "dtype") else isinstance(x, complex)


@functools.cache
def real_dtype(dtype: Any) -> np.dtype:
    return np.finfo(dtype).dtype


def with_precision(x: Array, dtype: Any) -> Array:
    """x in the precision of `dtype`, real or complex as it was."""
    wanted = _in_precision(x.dtype, dtype)
    return x if wanted is None else x.astype(wanted)


@functools.cache
def _in_precision(own: np.dtype, dtype: Any) -> np.dtype | None:
    """None if it is already."""
    wanted = np.result_type(real_dtype(dtype), np.complex64 if own.kind == "c" else np.float32)
    return None if wanted == own else wanted


def double(x: Array) -> Array:
    return x if x.dtype.char in "dD" else with_precision(x, np.float64)


def power(x: Array) -> Array:
    """The squared modulus."""
    if not is_complex(x):
        return x * x
    real, imaginary = x.real, x.imag
    return real * real + imaginary * imaginary


def conj(x: Array) -> Array:
    """The conjugate, without a copy of real data."""
    return x.conjugate() if is_complex(x) else x


def half(x: Array) -> float:
    """The factor in a Gaussian's exponent: 1/2 if x is real, 1 if it is circular complex."""
    return 1.0 if is_complex(x) else 0.5


def total(x: Array) -> Array:
    """The sum in double precision. It stays on x's device, so nothing waits for it."""
    return double(x.sum())


def energy(x: Array) -> Array:
    """total(power(x)), in one reading."""
    return double(module(x).vdot(x, x).real)


def spliced(whole: Array, rows: range, part: Array) -> Array:
    """A copy with other values in those rows."""
    return module(whole).concatenate([whole[: rows.start], part, whole[rows.stop :]])


def add(left: Any, right: Any) -> Any:
    """The sum of two totals. None, an empty dict and a key that one of them lacks count as zero."""
    if right is None or (type(right) is dict and not right):
        return right if left is None else left
    if left is None or (type(left) is dict and not left):
        return right
    if type(left) is not dict:
        return left + right
    return left | {key: add(left.get(key), x) for key, x in right.items()}


def added(terms: list[Any]) -> Any:
    return functools.reduce(add, terms, {})


class Sums:
    """The base of a dataclass that adds up over shards and tiles, field by field."""

    def __add__(self, other: Self) -> Self:
        both = object.__new__(type(self))
        vars(both).update(add(vars(self), vars(other)))
        return both


def map_leaves(change: Callable[[Any], Any], tree: Any) -> Any:
    """A copy of nested containers and dataclasses, with `change` applied to all else."""
    kind = type(tree)
    if kind in _LEAVES:
        return change(tree)
    if kind is dict:
        return {key: map_leaves(change, value) for key, value in tree.items()}
    if isinstance(tree, (list, tuple)):
        items = [map_leaves(change, value) for value in tree]
        return kind(*items) if hasattr(kind, "_fields") else kind(items)
    if hasattr(kind, "__dataclass_fields__"):
        twin = object.__new__(kind)
        vars(twin).update(map_leaves(change, vars(tree)))
        return twin
    return change(tree)


def map_arrays(change: Callable[[Array], Any], tree: Any) -> Any:
    return map_leaves(lambda leaf: change(leaf) if is_array(leaf) else leaf, tree)


def arrays_in(tree: Any) -> list[Array]:
    """In the order in which `map_arrays` meets them."""
    found, stack = [], [tree]
    while stack:
        kind = type(item := stack.pop())
        if kind is np.ndarray:
            found.append(item)
        elif kind in _LEAVES:
            continue
        elif kind is dict or isinstance(item, (list, tuple)):
            stack += item.values() if kind is dict else item
        elif hasattr(kind, "__dataclass_fields__"):
            stack += vars(item).values()
        elif is_array(item):
            found.append(item)
    return found[::-1]


def size_in_bytes(tree: Any) -> int:
    return sum(x.nbytes for x in arrays_in(tree))


def cast(tree: Any, dtype: Any) -> Any:
    """Parameters that will not widen arithmetic in `dtype`: Python numbers and matching arrays."""

    def narrow(leaf: Any) -> Any:
        if not isinstance(leaf, (np.ndarray, np.generic)):
            return leaf
        if leaf.ndim == 0:
            return leaf.item()
        return with_precision(leaf, dtype) if leaf.dtype.kind in "fc" else leaf

    return map_leaves(narrow, tree)
