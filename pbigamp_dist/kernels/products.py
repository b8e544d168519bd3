"""Products of thin matrices inside Numba loops, as LLVM instructions.

BLAS would copy both factors for each call, which takes longer than the product when one side is
only as long as the rank.

Numba's cache notices changes only to a kernel's own file: after editing this one, `make clean`.
"""

import contextlib
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vectors import INT, accumulate, shuffle

VECTOR_BYTES = 32
with contextlib.suppress(RuntimeError):  # LLVM cannot tell the features of every processor
    VECTOR_BYTES *= 1 + binding.get_host_cpu_features().get("avx512f", False)
# So many sums run side by side, which hides the time that each addition takes.
SUMS = 8
PADDING = 16
"""Numbers in the widest vector."""


def padded(length: int) -> int:
    return -(-length // PADDING) * PADDING


class _Matrix:
    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array, self._builder = context.make_array(kind)(context, builder, value), builder
        self._data = builder.bitcast(array.data, cgutils.voidptr_t)
        self.shape = cgutils.unpack_tuple(builder, array.shape)
        self.strides = cgutils.unpack_tuple(builder, array.strides)
        real = getattr(kind.dtype, "underlying_float", kind.dtype)
        self.parts = kind.dtype.bitwidth // real.bitwidth
        self.vector = ir.VectorType(context.get_data_type(real), 8 * VECTOR_BYTES // real.bitwidth)

    def at(self, row: Any, column: Any) -> Any:
        builder = self._builder
        return builder.gep(
            self._data, [builder.add(*map(builder.mul, (row, column), self.strides))]
        )


def _opaque(builder: Any, value: Any) -> Any:
    """LLVM would otherwise keep a running address for each row, and run out of registers."""
    return builder.asm(ir.FunctionType(value.type, [value.type]), "", "=r,0", [value], False)


def _write_block(builder: Any, matrices: list[_Matrix], top: Any, column: Any, adds: bool) -> None:
    """One vector in each of a few rows of the product."""
    out, left, right = matrices
    index, vector, lanes, parts = top.type, out.vector, out.vector.count, out.parts
    last = builder.sub(out.shape[0], index(1))
    rows = [builder.add(top, index(n)) for n in range(SUMS // parts)]
    rows = [builder.select(builder.icmp_signed("<", x, last), x, last) for x in rows]  # may repeat
    targets = [builder.bitcast(out.at(row, column), vector.as_pointer()) for row in rows]
    sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in rows] for _ in range(parts)]
    for total, target in zip(sums[0], targets) if adds else ():
        builder.store(builder.load(target, align=4), total)
    with cgutils.for_range(builder, left.shape[1]) as loop:
        address = builder.bitcast(right.at(loop.index, column), vector.as_pointer())
        values = builder.load(address, align=4)
        offset = _opaque(builder, builder.mul(loop.index, left.strides[1]))
        for n, row in enumerate(rows):
            entry = builder.gep(left.at(row, index(0)), [offset])
            numbers = builder.bitcast(entry, vector.element.as_pointer())
            for part in range(parts):
                number = builder.load(builder.gep(numbers, [INT(part)]))
                first = builder.insert_element(vector(None), number, INT(0))
                accumulate(builder, sums[part][n], (shuffle(builder, [0] * lanes, first), values))
    for n, target in enumerate(targets):
        if parts == 2:  # what the imaginary parts gave is turned by i
            swapped = shuffle(builder, [k ^ 1 for k in range(lanes)], builder.load(sums[1][n]))
            accumulate(builder, sums[0][n], (swapped, vector([-1.0, 1.0] * (lanes // 2))))
        builder.store(builder.load(sums[0][n]), target, align=4)


def _product(adds: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        out, _, right = matrices = [
            _Matrix(context, builder, *x) for x in zip(signature.args, args)
        ]
        index, height, width = out.shape[0].type, SUMS // out.parts, out.vector.count // out.parts
        with (
            cgutils.for_range_slice(builder, index(0), out.shape[0], index(height)) as (top, _),
            cgutils.for_range_slice(builder, index(0), right.shape[1], index(width)) as (column, _),
        ):
            _write_block(builder, matrices, top, column, adds)

    @intrinsic
    def product(_: Any, out: Any, left: Any, right: Any) -> Any:
        alike = out.dtype == left.dtype == right.dtype
        return (types.void(out, left, right), generate) if alike else None

    return product


set_product, add_product = _product(False), _product(True)
"""out = left @ right, and out += left @ right.

The rows of `out` and of `right` are contiguous. Both are taken to go on to their `padded` length,
so there must be room behind them, and in `out` that room is overwritten.
"""
