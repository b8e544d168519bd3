"""The inner steps of `blocked.py`, as LLVM instructions that take several nonzeros at once.

An entry of x or z is (mean, variance), or (real, imaginary, variance, unused) if `like` is complex.
A nonzero w adds (w * mean, |w|^2 * variance) of one side's entry to the other's.

Numba's cache notices changes only to a kernel's own file: after editing this one, `make clean`.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vectors import FLAGS, INT, LINE_BYTES, accumulate, ask_for, pointer, shuffle

BATCH = 16
"""Nonzeros whose codes fill a cache line, and which share the prefetches."""
GROUP = 4
"""Nonzeros whose products are formed together. The addresses of more would not fit in registers."""
# How far ahead to ask for codes and values. The processor's own prefetcher stops at a page's end.
AHEAD_BYTES = 1536
# By the bytes of an entry, those of a group that share a register. With these partners, no weight
# has to cross between a register's halves, which is slow.
PARTNERS: dict[int, Any] = {8: [(0, 1), (2, 3)], 16: [(0, 2), (1, 3)], 32: [(0,), (1,), (2,), (3,)]}


def _lanes(like: Any) -> int:
    return 4 if isinstance(like, types.Complex) else 2


def _decoded(context: Any, builder: Any, kind: Any, codes: Any, n: Any, bits: Any) -> list[Any]:
    """The row and the column. As 16-bit halves, they take two loads and no arithmetic."""
    data, wide = context.make_array(kind)(context, builder, codes).data, n.type

    def item(index: Any) -> Any:
        return builder.zext(builder.load(builder.gep(data, [index])), wide)

    if kind.dtype == types.uint16:
        low = builder.shl(n, wide(1))
        return [item(builder.add(low, wide(1))), item(low)]
    code, mask = item(n), builder.sub(builder.shl(wide(1), bits), wide(1))
    return [builder.lshr(code, bits), builder.and_(code, mask)]


class _Writer:
    """Emits instructions on the arguments (codes, values, bits, like, x, z) of an intrinsic."""

    def __init__(self, context: Any, builder: Any, kinds: Any, args: Any, adjoint: bool) -> None:
        self.context, self.builder, self.kinds, self.args = context, builder, kinds, args
        self.adjoint, self.lanes, real = adjoint, _lanes(kinds[3]), kinds[4].dtype
        self.real = context.get_data_type(real)
        self.circular = kinds[1].dtype in types.complex_domain
        self.partners = {GROUP: PARTNERS[self.lanes * real.bitwidth // 8], 1: [(0,)]}

    def entry(self, side: int, index: Any) -> Any:
        """An address in x (side 0) or in z (side 1)."""
        kind, array = self.kinds[4 + side], self.args[4 + side]
        return pointer(self.context, self.builder, kind, array, index, self.lanes)

    def addresses(self, n: Any, count: int) -> list[tuple[Any, Any]]:
        """In x and in z, of the nonzeros from n on."""
        found, (codes, _, bits, *_) = [], self.args
        for k in range(count):
            at = self.builder.add(n, n.type(k))
            row, column = _decoded(self.context, self.builder, self.kinds[0], codes, at, bits)
            found.append((self.entry(0, column), self.entry(1, row)))
        return found

    def _values(self, n: Any, count: int) -> Any:
        builder, kind = self.builder, self.kinds[1]
        stored = self.context.get_data_type(getattr(kind.dtype, "underlying_float", kind.dtype))
        data = self.context.make_array(kind)(self.context, builder, self.args[1]).data
        address = builder.bitcast(builder.gep(data, [n]), ir.VectorType(stored, count).as_pointer())
        values, wanted = builder.load(address, align=1), ir.VectorType(self.real, count)
        if stored == self.real:
            return values
        if kind.dtype == types.int8:
            return builder.sitofp(values, wanted)
        return (builder.fpext if stored == ir.FloatType() else builder.fptrunc)(values, wanted)

    def weights(self, n: Any, count: int, kept: Any = None) -> Iterator[tuple[Any, list[Any]]]:
        """For each register of a group: its members, and the factors of their entries. If the
        values are complex, also those of the entries `turned`. All but the last `kept` are zero.
        """
        builder, parts = self.builder, 1 + self.circular
        width = parts * count
        values = self._values(n, width)
        if kept is not None:
            behind = ir.VectorType(INT, width)([count - 1 - k // parts for k in range(width)])
            limit = builder.insert_element(behind, builder.trunc(kept, INT), INT(0))
            inside = builder.icmp_signed("<", behind, shuffle(builder, [0] * width, limit))
            values = builder.select(inside, values, values.type(None))
        squares = builder.fmul(values, values)
        if self.circular:
            squares = builder.fadd(squares, shuffle(builder, _swapped(width), squares))
        for members in self.partners[count]:
            own = [parts * k for k in members]
            order = [k + half for k in own for half in (0, width) for _ in range(self.lanes // 2)]
            factors = [shuffle(builder, order, values, squares)]
            if self.circular:
                factors.append(shuffle(builder, [k + 1 for k in own for _ in range(4)], values))
            yield members, factors

    def turned(self, entries: Any) -> Any:
        """The means times i, or for the adjoint times -i, with no variance."""
        count, sign = entries.type.count, -1.0 if self.adjoint else 1.0
        signs = ir.Constant(entries.type, [-sign, sign, 0.0, 0.0] * (count // 4))
        return self.builder.fmul(shuffle(self.builder, _swapped(count), entries), signs)

    def joined(self, entries: list[Any]) -> Any:
        if len(entries) == 1:
            return entries[0]
        return shuffle(self.builder, range(2 * self.lanes), *entries)

    def apart(self, register: Any) -> list[Any]:
        starts = range(0, register.type.count, self.lanes)
        return [shuffle(self.builder, range(k, k + self.lanes), register) for k in starts]

    def products(self, n: Any, entries: list[Any], kept: Any = None) -> list[Any]:
        """Of a group of nonzeros from n on, each with its entry."""
        builder, found = self.builder, dict[int, Any]()
        for members, factors in self.weights(n, len(entries), kept):
            register = self.joined([entries[k] for k in members])
            product = builder.fmul(factors[0], register, flags=FLAGS)
            if self.circular:
                crossed = builder.fmul(factors[1], self.turned(register), flags=FLAGS)
                product = builder.fadd(product, crossed, flags=FLAGS)
            found.update(zip(members, self.apart(product)))
        return [found[k] for k in sorted(found)]

    def zeros(self) -> list[Any]:
        """A variable for each register of a group."""
        kinds = [ir.VectorType(self.real, len(x) * self.lanes) for x in self.partners[GROUP]]
        return [cgutils.alloca_once_value(self.builder, kind(None)) for kind in kinds]

    def summed(self, registers: Iterable[Any]) -> Any:
        """One entry: the sum of all that they hold."""
        add = self.builder.fadd
        return functools.reduce(add, self.apart(functools.reduce(add, registers)))

    def load(self, address: Any) -> Any:
        return self.builder.load(address, align=4)

    def add(self, address: Any, entry: Any) -> None:
        total = self.builder.fadd(self.load(address), entry, flags=FLAGS)
        self.builder.store(total, address, align=4)

    def ask_ahead(self, n: Any, count: int) -> None:
        """For as many codes and values, some way after those of nonzero n."""
        for kind, array in zip(self.kinds[:2], self.args):
            data = self.context.make_array(kind)(self.context, self.builder, array).data
            at = self.builder.shl(n, n.type(1)) if kind.dtype == types.uint16 else n
            for offset in range(0, count * kind.dtype.bitwidth // 8, LINE_BYTES):
                ask_for(self.builder, self.builder.gep(data, [at]), AHEAD_BYTES + offset)

    def groups(self, first: Any, last: Any) -> Iterator[tuple[Any, Any]]:
        """Opens a loop over a row's groups, and then gives the last with the count to keep of it.

        That one overlaps the one before, so rows of nearly equal length take the same branches.
        """
        builder, size = self.builder, last.type(GROUP)
        final = builder.sub(last, size)
        with cgutils.for_range_slice(builder, first, final, size) as (n, _):
            self.ask_ahead(n, GROUP)
            yield n, None
        ahead = builder.urem(builder.sub(first, last), size)
        yield final, builder.sub(size, ahead)


def _swapped(count: int) -> list[int]:
    return [lane ^ 1 for lane in range(count)]


def _step(adjoint: bool, write: Callable[[_Writer, Any], None]) -> Any:
    @intrinsic
    def step(_: Any, codes: Any, values: Any, bits: Any, like: Any, x: Any, z: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            write(_Writer(context, builder, signature.args, args, adjoint), args[-1])

        return types.void(codes, values, types.intp, like, x, z, at), generate

    return step


def _scattered(count: int, adjoint: bool) -> Any:
    """So many nonzeros of any rows, from the one given on."""

    def write(writer: _Writer, n: Any) -> None:
        if count > 1:
            writer.ask_ahead(n, count)
        for k in range(0, count, GROUP):
            first = writer.builder.add(n, n.type(k))
            in_x, in_z = zip(*writer.addresses(first, min(count, GROUP)))
            sources, targets = (in_z, in_x) if adjoint else (in_x, in_z)
            for target, term in zip(targets, writer.products(first, [*map(writer.load, sources)])):
                writer.add(target, term)

    return _step(adjoint, write)


def _gather_row(writer: _Writer, run: Any) -> None:
    """The sums stay in registers. Those of the imaginary parts are turned once, at the end."""
    builder, parts = writer.builder, range(1 + writer.circular)
    row, first, last = cgutils.unpack_tuple(builder, run)
    sums = [writer.zeros() for _ in parts]
    for n, kept in writer.groups(first, last):
        entries = [writer.load(in_x) for in_x, _ in writer.addresses(n, GROUP)]
        for k, (members, factors) in enumerate(writer.weights(n, GROUP, kept)):
            register = writer.joined([entries[member] for member in members])
            for part in parts:
                accumulate(builder, sums[part][k], (factors[part], register))
    totals = [writer.summed(map(builder.load, variables)) for variables in sums]
    total = builder.fadd(totals[0], writer.turned(totals[1])) if writer.circular else totals[0]
    writer.add(writer.entry(1, row), total)


def _spread_row(writer: _Writer, run: Any) -> None:
    row, first, last = cgutils.unpack_tuple(writer.builder, run)
    entries = [writer.load(writer.entry(1, row))] * GROUP
    for n, kept in writer.groups(first, last):
        for (in_x, _), term in zip(writer.addresses(n, GROUP), writer.products(n, entries, kept)):
            writer.add(in_x, term)


batch_forward, batch_adjoint = _scattered(BATCH, False), _scattered(BATCH, True)
one_forward, one_adjoint = _scattered(1, False), _scattered(1, True)
# These take a row's number, its first nonzero, and the one after its last. It has GROUP or more.
row_forward, row_adjoint = _step(False, _gather_row), _step(True, _spread_row)


@intrinsic
def decode(_: Any, codes: Any, n: Any, bits: Any) -> Any:
    """The row and the column of nonzero n."""
    pair = types.UniTuple(types.intp, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, pair, _decoded(context, builder, codes, *args))

    return pair(codes, types.intp, types.intp), generate
