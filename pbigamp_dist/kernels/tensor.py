"""Contractions of a sparse tensor Z[m, i, j] with the beliefs about b and c.

The Jacobians Jb[m, i] = sum_j Z c_j and Jc[m, j] = sum_i b_i Z must be summed before they are
squared. In a sparse row, most of their entries have a single term. So the main loops square term
by term, and a second loop, over just the terms that share an index, adds their products.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, module, on_device, power
from . import cuda, pairs
from .compiling import inner, kernel
from .vectors import add_scaled


class Rows(NamedTuple):
    """Nonzeros by measurement. No (m, i, j) occurs twice."""

    starts: Array  # int64
    i: Array  # uint16 or uint32
    j: Array
    values: Array  # of the type of b and c
    sharing: Array  # uint32: each row begins with so many nonzeros that share an i or a j


def arranged(starts: Array, i: Array, j: Array, values: Array) -> Rows:
    order, sharing = np.empty(len(i), np.int64), np.zeros(len(starts) - 1, np.uint32)
    counts = (np.zeros(int(x.max(initial=0)) + 1, np.int64) for x in (i, j))
    _sharing_first(starts, i, j, *counts, order, sharing)
    return Rows(starts.astype(np.int64), i[order], j[order], values[order], sharing)


@kernel
def _sharing_first(
    starts: Array, i: Array, j: Array, of_i: Array, of_j: Array, order: Array, sharing: Array
) -> None:
    for m in range(len(sharing)):
        first, back = starts[m], starts[m + 1]
        for n in range(first, back):
            of_i[i[n]] += 1
            of_j[j[n]] += 1
        for n in range(first, starts[m + 1]):
            if of_i[i[n]] > 1 or of_j[j[n]] > 1:
                order[first + sharing[m]] = n
                sharing[m] += 1
            else:
                back -= 1
                order[back] = n
        for n in range(first, starts[m + 1]):
            of_i[i[n]], of_j[j[n]] = 0, 0


def forward(rows: Rows, b: Array, b_var: Array, c: Array, c_var: Array) -> tuple[Array, ...]:
    """z, then |Jb|^2 @ b_var + |Jc|^2 @ c_var, then sum |Z|^2 b_var c_var."""
    out = tuple(module(b).zeros(len(rows.starts) - 1, x.dtype) for x in (b, b_var, b_var))
    if on_device(b):
        cuda.tensor_forward(*rows[:4], b, b_var, c, c_var, *out)
    else:
        _forward(*rows, b, b_var, c, c_var, *out, *map(np.zeros_like, (b, c)))
    return out


def adjoint(
    rows: Rows, b: Array, b_var: Array, c: Array, c_var: Array, s: Array, s_var: Array
) -> tuple[Array, ...]:
    """For b, then c: J^H @ s, s_var @ |J|^2, and sum s_var |Z|^2 times the other's variance."""
    if on_device(b):
        out = tuple(module(b).zeros_like(x) for x in (b, b_var, b_var, c, c_var, c_var))
        cuda.tensor_adjoint(*rows[:4], b, b_var, c, c_var, s, s_var, *out)
    else:
        # Four lanes for each unknown: its conjugate's two parts, its power and its variance.
        tables = [
            np.stack([x.real, -x.imag, power(x), v], axis=1) for x, v in ((b, b_var), (c, c_var))
        ]
        sums = [np.zeros_like(x) for x in tables]
        room = map(np.zeros_like, (b, c))
        _adjoint(*rows, b, c, s, s_var, *(x.ravel() for x in tables + sums), *room)
        pulls = [pairs.halves(x)[0] if b.dtype.kind == "c" else x[:, 0] for x in sums]
        out = tuple(y for x, pull in zip(sums, pulls) for y in (pull, x[:, 2], x[:, 3]))
    # Where a Jacobian's terms cancel, rounding must not leave its square negative.
    return tuple(module(b).maximum(x, 0) if n % 3 == 1 else x for n, x in enumerate(out))


@inner
def _overlap(x: Array, y: Array) -> Array:
    return (x.conjugate() * y).real


@kernel
def _forward(
    starts: Array,
    i: Array,
    j: Array,
    values: Array,
    sharing: Array,
    b: Array,
    b_var: Array,
    c: Array,
    c_var: Array,
    z: Array,
    linear_var: Array,
    cross: Array,
    for_b: Array,
    for_c: Array,
) -> None:
    for m in range(len(z)):
        first, last = np.uint64(starts[m]), np.uint64(starts[m + 1])
        mean, of_b, of_c, mixed, bilinear = (
            z[m],
            linear_var[m],
            linear_var[m],
            linear_var[m],
            cross[m],
        )
        for n in range(first, last):
            p, q, value = i[n], j[n], values[n]
            on_b, on_c, weighted = value * c[q], value * b[p], b_var[p]
            mean += on_b * b[p]
            of_b += _overlap(on_b, on_b) * weighted
            of_c += _overlap(on_c, on_c) * c_var[q]
            bilinear += _overlap(value, value) * weighted * c_var[q]
        for n in range(first, first + sharing[m]):
            p, q = i[n], j[n]
            on_b, on_c = values[n] * c[q], values[n] * b[p]
            mixed += _overlap(for_b[p], on_b) * b_var[p] + _overlap(for_c[q], on_c) * c_var[q]
            for_b[p] += on_b
            for_c[q] += on_c
        for n in range(first, first + sharing[m]):
            for_b[i[n]], for_c[j[n]] = 0, 0
        linear = of_b + of_c + mixed + mixed
        z[m], linear_var[m], cross[m] = mean, 0 if linear < 0 else linear, bilinear


@kernel
def _adjoint(
    starts: Array,
    i: Array,
    j: Array,
    values: Array,
    sharing: Array,
    b: Array,
    c: Array,
    s: Array,
    s_var: Array,
    b_table: Array,
    c_table: Array,
    b_sums: Array,
    c_sums: Array,
    for_b: Array,
    for_c: Array,
) -> None:
    for m in range(len(s)):
        first, last = np.uint64(starts[m]), np.uint64(starts[m + 1])
        residual, weight = s[m], s_var[m]
        for n in range(first, last):
            p, q, value = i[n], j[n], values[n]
            slope, square = value.conjugate() * residual, weight * _overlap(value, value)
            add_scaled(b_sums, p, c_table, q, slope, square)
            add_scaled(c_sums, q, b_table, p, slope, square)
        for n in range(first, first + sharing[m]):
            p, q = i[n], j[n]
            on_b, on_c = values[n] * c[q], values[n] * b[p]
            b_sums[np.uint64(4 * p + 2)] += (weight + weight) * _overlap(for_b[p], on_b)
            c_sums[np.uint64(4 * q + 2)] += (weight + weight) * _overlap(for_c[q], on_c)
            for_b[p] += on_b
            for_c[q] += on_c
        for n in range(first, first + sharing[m]):
            for_b[i[n]], for_c[j[n]] = 0, 0
