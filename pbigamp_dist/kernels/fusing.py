"""Entrywise formulas that are written once, as array code, and run as one loop on the host.

Besides arithmetic, a formula may call `power`, `at_least`, `at_most` and `inverse`.
"""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from ..arrays import Array, module, power, real_dtype, total
from .compiling import inner, kernel

# Below this many entries, a loop would save less than it takes to load it.
WORTH_FUSING = 1 << 11
# Sums apart, a formula is evaluated in the order written, which may be what keeps it in range.
IN_ORDER = {"contract"}


def at_least(x: Array, floor: Any) -> Array:
    """NaN stays NaN."""
    return module(x).maximum(x, floor)


def at_most(x: Array, ceiling: Any) -> Array:
    """NaN stays NaN."""
    return module(x).minimum(x, ceiling)


@functools.cache
def least(dtype: np.dtype) -> float:
    """A floor for what is divided by."""
    return float(np.finfo(dtype).tiny) ** 0.9


def inverse(x: Array) -> Array:
    """1 / x, which in a loop would be of double precision."""
    return 1 / x


@overload(at_least)
def _at_least(x: Any, floor: Any) -> Any:
    def entry(x: Any, floor: Any) -> Any:
        return floor if x < floor else x

    return entry


@overload(at_most)
def _at_most(x: Any, ceiling: Any) -> Any:
    def entry(x: Any, ceiling: Any) -> Any:
        return ceiling if x > ceiling else x

    return entry


@overload(inverse, jit_options={"error_model": "numpy"})
def _inverse(x: Any) -> Any:
    def entry(x: Any) -> Any:
        return np.float32(1) / x

    return entry


@overload(power)
def _power(x: Any) -> Any:
    def real(x: Any) -> Any:
        return x * x

    def circular(x: Any) -> Any:
        return x.real * x.real + x.imag * x.imag

    return circular if isinstance(x, types.Complex) else real


def fused(sums: int = 0) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For a formula whose first argument is an array, and whose others are arrays or numbers.

    It returns an array or a tuple of them. The last `sums` are real, and come back as totals.
    """
    return lambda formula: functools.wraps(formula)(_Fused(formula, sums))


class _Fused:
    def __init__(self, formula: Callable[..., Any], sums: int) -> None:
        self._formula, self._sums = formula, sums
        self._outputs: dict[tuple[Any, ...], list[np.dtype]] = {}

    def __call__(self, first: Array, *others: Any) -> Any:
        if type(first) is not np.ndarray or first.size < WORTH_FUSING:
            return self._unfused(first, *others)
        real, inputs = real_dtype(first.dtype).type, [first.ravel()]
        for x in others:
            if type(x) is np.ndarray and x.shape == first.shape:
                inputs.append(x.ravel())
            elif isinstance(x, float | int):
                inputs.append(real(x))
            else:
                return self._unfused(first, *others)
        arrays = [np.empty(first.shape, dtype) for dtype in self._dtypes(inputs)]
        totals = self._loop(tuple(inputs), tuple(x.ravel() for x in arrays), (0.0,) * self._sums)
        found = *arrays, *map(np.float64, totals)
        return found if len(found) > 1 else found[0]

    def _unfused(self, *arguments: Any) -> Any:
        found = self._formula(*arguments)
        return (*found[: -self._sums], *map(total, found[-self._sums :])) if self._sums else found

    def _dtypes(self, inputs: list[Any]) -> list[np.dtype]:
        key = tuple(x.dtype for x in inputs)
        if key not in self._outputs:
            found = self._formula(*(np.empty(0, dtype) for dtype in key))
            found = found if isinstance(found, tuple) else (found,)
            self._outputs[key] = [x.dtype for x in found[: len(found) - self._sums]]
        return self._outputs[key]

    @functools.cached_property
    def _loop(self) -> Any:
        """`_template` under the formula's name and file, where Numba caches it and sees changes."""
        formula = self._formula
        entry = inner(formula, IN_ORDER, forceinline=True)
        code = _template.__code__.replace(co_filename=formula.__code__.co_filename)
        loop = FunctionType(code, globals() | {"_formula": entry})
        loop.__qualname__ = f"{formula.__qualname__}_loop"
        return kernel(loop, IN_ORDER)


_formula: Any = None


def _template(inputs: Any, outputs: Any, totals: Any) -> Any:
    for n in range(len(inputs[0])):
        totals = _put(_formula(*_get(inputs, n)), outputs, n, totals)
    return totals


def _address(context: Any, builder: Any, kind: Any, array: Any, n: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [n])


@intrinsic
def _get(_: Any, inputs: Any, n: Any) -> Any:
    """Entry n of each array, and each number as it is."""
    entries = types.BaseTuple.from_types([getattr(kind, "dtype", kind) for kind in inputs])

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = [
            builder.load(_address(context, builder, kind, x, args[1]))
            if isinstance(kind, types.Array)
            else x
            for kind, x in zip(inputs, cgutils.unpack_tuple(builder, args[0]))
        ]
        return context.make_tuple(builder, entries, found)

    return entries(inputs, types.intp), generate


@intrinsic
def _put(_: Any, values: Any, outputs: Any, n: Any, totals: Any) -> Any:
    """Store the first values at entry n of the outputs. Returns the totals plus the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        several = isinstance(values, types.BaseTuple)
        given = (
            zip(cgutils.unpack_tuple(builder, args[0]), values)
            if several
            else iter([(args[0], values)])
        )
        for kind, array in zip(outputs, cgutils.unpack_tuple(builder, args[1], len(outputs))):
            value = context.cast(builder, *next(given), kind.dtype)
            builder.store(value, _address(context, builder, kind, array, args[2]))
        sums = [
            builder.fadd(x, context.cast(builder, *term, types.float64), flags=("reassoc",))
            for x, term in zip(cgutils.unpack_tuple(builder, args[3], len(totals)), given)
        ]
        return context.make_tuple(builder, totals, sums)

    return totals(values, outputs, types.intp, totals), generate
