"""Short vector operations for Numba loops, written as LLVM instructions.

Numba does not combine neighbouring scalar operations, so a mean and its variance would take
two loads, two multiplications and two stores where the processor needs one of each.

Numba's cache notices changes only to a kernel's own file: after editing this one, `make clean`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

CHUNK = 8
"""Numbers that `chunk_dot` and `chunk_add` handle at once."""
_FLAGS = ("contract",)
_INT = ir.IntType(32)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int) -> Any:
    """The address of the index-th group of `lanes` numbers."""
    data = context.make_array(kind)(context, builder, array).data
    start = builder.gep(data, [builder.mul(index, index.type(lanes))])
    return builder.bitcast(
        start, ir.VectorType(context.get_data_type(kind.dtype), lanes).as_pointer()
    )


def _vector(builder: Any, items: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(items[0].type, len(items)), None)
    for lane, item in enumerate(items):
        vector = builder.insert_element(vector, item, _INT(lane))
    return vector


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(_INT, len(order)), order)
    )


def _accumulate(builder: Any, target: Any, *products: tuple[Any, Any]) -> None:
    result = builder.load(target, align=4)
    for left, right in products:
        result = builder.fadd(result, builder.fmul(left, right, flags=_FLAGS), flags=_FLAGS)
    builder.store(result, target, align=4)


def _lanes(like: Any) -> int:
    return 4 if isinstance(like, types.Complex) else 2


def _add_product(
    context: Any, builder: Any, kinds: Any, args: Any, lanes: int, square: Any
) -> None:
    """The first five of `kinds` and `args` are target, i, source, j and the weight."""
    target, weight = kinds[0], kinds[4]
    to = _pointer(context, builder, target, args[0], args[1], lanes)
    entry = builder.load(_pointer(context, builder, kinds[2], args[2], args[3], lanes), align=4)
    if isinstance(weight, types.Complex):
        parts = context.make_complex(builder, weight, args[4])
        re, im = (
            context.cast(builder, x, weight.underlying_float, target.dtype)
            for x in (parts.real, parts.imag)
        )
        square = square or builder.fadd(builder.fmul(re, re), builder.fmul(im, im))
        crossed = _vector(builder, [builder.fneg(im), im, im.type(0), im.type(0)])
        straight = _vector(builder, [re, re, square, square])
        _accumulate(
            builder, to, (straight, entry), (crossed, _shuffle(builder, entry, [1, 0, 3, 3]))
        )
    else:
        re = context.cast(builder, args[4], weight, target.dtype)
        weights = [re] * (lanes // 2) + [square or builder.fmul(re, re)] * (lanes // 2)
        _accumulate(builder, to, (_vector(builder, weights), entry))


@intrinsic
def add_weighted(_: Any, target: Any, i: Any, source: Any, j: Any, weight: Any, like: Any) -> Any:
    """target[i] += (weight * mean, |weight|^2 * variance) of source[j].

    Entries are (mean, variance), or (real, imaginary, variance, unused) if `like` is complex.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _add_product(context, builder, signature.args, args, _lanes(like), None)

    return types.void(target, types.intp, source, types.intp, weight, like), generate


@intrinsic
def add_scaled(_: Any, target: Any, i: Any, source: Any, j: Any, weight: Any, square: Any) -> Any:
    """The same on four lanes, with `square` as the factor of the last two."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _add_product(context, builder, signature.args, args, 4, args[5])

    return types.void(target, types.intp, source, types.intp, weight, target.dtype), generate


@intrinsic
def add_listed(
    _: Any, target: Any, i: Any, source: Any, j: Any, table: Any, k: Any, like: Any
) -> Any:
    """As `add_weighted`, with the weight and its square ready in table[k]."""
    lanes = _lanes(like)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to, entry, weights = (
            _pointer(context, builder, kind, args[2 * n], args[2 * n + 1], lanes)
            for n, kind in enumerate((target, source, table))
        )
        _accumulate(builder, to, (builder.load(weights, align=4), builder.load(entry, align=4)))

    return types.void(target, types.intp, source, types.intp, table, types.intp, like), generate


@intrinsic
def decode(_: Any, codes: Any, n: Any, bits: Any) -> Any:
    """The row and the column in code n.

    Given as 16-bit halves, they take two loads and no arithmetic.
    """
    pair = types.UniTuple(types.intp, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, wide = context.make_array(codes)(context, builder, args[0]).data, args[1].type

        def item(index: Any) -> Any:
            return builder.zext(builder.load(builder.gep(data, [index])), wide)

        if codes.dtype == types.uint16:
            low = builder.shl(args[1], wide(1))
            return context.make_tuple(builder, pair, [item(builder.add(low, wide(1))), item(low)])
        code, mask = item(args[1]), builder.sub(builder.shl(wide(1), args[2]), wide(1))
        return context.make_tuple(
            builder, pair, [builder.lshr(code, args[2]), builder.and_(code, mask)]
        )

    return pair(codes, types.intp, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, i: Any, like: Any) -> Any:
    """Ask for the cache line of entry i. An address outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _pointer(context, builder, array, args[0], args[1], _lanes(like))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [builder.bitcast(address, cgutils.voidptr_t), _INT(0), _INT(3), _INT(1)])

    return types.void(array, types.intp, like), generate


@intrinsic
def chunk_add(_: Any, target: Any, i: Any, source: Any, j: Any, weight: Any) -> Any:
    """Chunk i of target += weight * chunk j of source."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        chunk = builder.load(_pointer(context, builder, source, args[2], args[3], CHUNK), align=4)
        to = _pointer(context, builder, target, args[0], args[1], CHUNK)
        _accumulate(builder, to, (_vector(builder, [args[4]] * CHUNK), chunk))

    return types.void(target, types.intp, source, types.intp, target.dtype), generate


@intrinsic
def chunk_dot(_: Any, left: Any, i: Any, right: Any, j: Any, count: Any) -> Any:
    """The dot product of `count` chunks, from chunk i of left and chunk j of right."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(ir.VectorType(context.get_data_type(left.dtype), CHUNK), None)
        running = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, args[4]) as loop:
            a, b = (
                _pointer(context, builder, kind, array, builder.add(start, loop.index), CHUNK)
                for kind, array, start in ((left, *args[:2]), (right, *args[2:4]))
            )
            _accumulate(builder, running, (builder.load(a, align=4), builder.load(b, align=4)))
        vector = builder.load(running)
        for n in (4, 2, 1):
            low, high = list(range(n)), list(range(n, 2 * n))
            vector = builder.fadd(_shuffle(builder, vector, low), _shuffle(builder, vector, high))
        return builder.extract_element(vector, _INT(0))

    return left.dtype(left, types.intp, right, types.intp, types.intp), generate


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    """2 ** exponent for a whole-numbered float in the normal range, by writing its bits."""
    bits, mantissa, bias = (32, 23, 127) if exponent == types.float32 else (64, 52, 1023)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole, wide = builder.fptosi(args[0], _INT), ir.IntType(bits)
        biased = builder.add(whole if bits == 32 else builder.sext(whole, wide), wide(bias))
        return builder.bitcast(builder.shl(biased, wide(mantissa)), args[0].type)

    return exponent(exponent), generate
