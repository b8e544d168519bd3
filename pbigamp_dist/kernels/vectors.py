"""Short vector operations for Numba loops, written as LLVM instructions.

Numba does not combine neighbouring scalar operations, so a mean and its variance would take
two loads, two multiplications and two stores where the processor needs one of each.

Numba's cache notices changes only to a kernel's own file: after editing this one, `make clean`.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

CHUNK = 8
"""Numbers that `chunk_dot` and `chunk_add` handle at once."""
FLAGS = ("contract",)
INT = ir.IntType(32)
LINE_BYTES = 64


def pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int) -> Any:
    """The address of the index-th group of `lanes` numbers."""
    data = context.make_array(kind)(context, builder, array).data
    start = builder.gep(data, [builder.mul(index, index.type(lanes))])
    return builder.bitcast(
        start, ir.VectorType(context.get_data_type(kind.dtype), lanes).as_pointer()
    )


def _vector(builder: Any, items: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(items[0].type, len(items)), None)
    for lane, item in enumerate(items):
        vector = builder.insert_element(vector, item, INT(lane))
    return vector


def shuffle(builder: Any, order: Iterable[int], vector: Any, second: Any = None) -> Any:
    """Lanes picked from one vector, or from two laid end to end."""
    lanes = list(order)
    mask = ir.Constant(ir.VectorType(INT, len(lanes)), lanes)
    return builder.shuffle_vector(vector, second or vector, mask)


def accumulate(builder: Any, target: Any, *products: tuple[Any, Any]) -> None:
    """Add products of vectors to the one at an address."""
    result = builder.load(target, align=4)
    for left, right in products:
        result = builder.fadd(result, builder.fmul(left, right, flags=FLAGS), flags=FLAGS)
    builder.store(result, target, align=4)


def ask_for(builder: Any, address: Any, offset: int) -> None:
    """Prefetch the cache line that lies `offset` bytes beyond an address."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
    call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    line = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [INT(offset)])
    builder.call(call, [line, INT(0), INT(3), INT(1)])


@intrinsic
def add_scaled(_: Any, target: Any, i: Any, source: Any, j: Any, weight: Any, square: Any) -> Any:
    """target[i] += source[j], on entries of four lanes.

    The first two are a complex number, and take `weight`. The last two take `square`.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to = pointer(context, builder, target, args[0], args[1], 4)
        entry = builder.load(pointer(context, builder, source, args[2], args[3], 4), align=4)
        re, products = args[4], []
        if isinstance(weight, types.Complex):
            parts = context.make_complex(builder, weight, args[4])
            re, im = parts.real, parts.imag
            crossed = _vector(builder, [builder.fneg(im), im, im.type(0), im.type(0)])
            products.append((crossed, shuffle(builder, [1, 0, 3, 3], entry)))
        accumulate(builder, to, (_vector(builder, [re, re, args[5], args[5]]), entry), *products)

    return types.void(target, types.intp, source, types.intp, weight, target.dtype), generate


@intrinsic
def chunk_add(_: Any, target: Any, i: Any, source: Any, j: Any, weight: Any) -> Any:
    """Chunk i of target += weight * chunk j of source."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        chunk = builder.load(pointer(context, builder, source, args[2], args[3], CHUNK), align=4)
        to = pointer(context, builder, target, args[0], args[1], CHUNK)
        accumulate(builder, to, (_vector(builder, [args[4]] * CHUNK), chunk))

    return types.void(target, types.intp, source, types.intp, target.dtype), generate


@intrinsic
def chunk_dot(_: Any, left: Any, i: Any, right: Any, j: Any, count: Any) -> Any:
    """The dot product of `count` chunks, from chunk i of left and chunk j of right."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(ir.VectorType(context.get_data_type(left.dtype), CHUNK), None)
        running = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, args[4]) as loop:
            a, b = (
                pointer(context, builder, kind, array, builder.add(start, loop.index), CHUNK)
                for kind, array, start in ((left, *args[:2]), (right, *args[2:4]))
            )
            accumulate(builder, running, (builder.load(a, align=4), builder.load(b, align=4)))
        vector = builder.load(running)
        for n in (4, 2, 1):
            low, high = range(n), range(n, 2 * n)
            vector = builder.fadd(shuffle(builder, low, vector), shuffle(builder, high, vector))
        return builder.extract_element(vector, INT(0))

    return left.dtype(left, types.intp, right, types.intp, types.intp), generate


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    """2 ** exponent for a whole-numbered float in the normal range, by writing its bits."""
    bits, mantissa, bias = (32, 23, 127) if exponent == types.float32 else (64, 52, 1023)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole, wide = builder.fptosi(args[0], INT), ir.IntType(bits)
        biased = builder.add(whole if bits == 32 else builder.sext(whole, wide), wide(bias))
        return builder.bitcast(builder.shl(biased, wide(mantissa)), args[0].type)

    return exponent(exponent), generate


@intrinsic(prefer_literal=True)
def prefetch(_: Any, array: Any, i: Any, lines: Any) -> Any:
    """Ask for a constant number of cache lines, from array[i] on. That may lie outside it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        for n in range(lines.literal_value):
            ask_for(builder, start, n * LINE_BYTES)

    return types.void(array, types.intp, lines), generate
