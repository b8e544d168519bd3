"""Contractions of a sparse tensor Z[m, i, j] with the beliefs about b and c.

The Jacobians Jb[m, i] = sum_j Z c_j and Jc[m, j] = sum_i b_i Z must be summed before they are
squared. Each row adds its own up in scratch vectors, then reads and clears them.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, module, on_device
from . import cuda
from .compiling import kernel


class Rows(NamedTuple):
    """Nonzeros by measurement. No (m, i, j) occurs twice."""

    starts: Array  # int64
    i: Array  # uint16 or uint32
    j: Array
    values: Array  # of the type of b and c


def forward(rows: Rows, b: Array, b_var: Array, c: Array, c_var: Array) -> tuple[Array, ...]:
    """z, then |Jb|^2 @ b_var + |Jc|^2 @ c_var, then sum |Z|^2 b_var c_var."""
    out = tuple(module(b).zeros(len(rows.starts) - 1, x.dtype) for x in (b, b_var, b_var))
    (cuda.tensor_forward if on_device(b) else _forward)(*rows, b, b_var, c, c_var, *out)
    return out


def adjoint(
    rows: Rows, b: Array, b_var: Array, c: Array, c_var: Array, s: Array, s_var: Array
) -> tuple[Array, ...]:
    """For b, then c: J^H @ s, s_var @ |J|^2, and sum s_var |Z|^2 times the other's variance."""
    out = tuple(module(b).zeros_like(x) for x in (b, b_var, b_var, c, c_var, c_var))
    (cuda.tensor_adjoint if on_device(b) else _adjoint)(*rows, b, b_var, c, c_var, s, s_var, *out)
    return out


@kernel
def _square(x: Array) -> Array:
    return (x * x.conjugate()).real


@kernel
def _forward(
    starts: Array,
    i: Array,
    j: Array,
    values: Array,
    b: Array,
    b_var: Array,
    c: Array,
    c_var: Array,
    z: Array,
    spread: Array,
    cross: Array,
) -> None:
    for_b, for_c = np.zeros_like(b), np.zeros_like(c)
    for m in range(len(z)):
        first, last = np.uint64(starts[m]), np.uint64(starts[m + 1])
        mean, linear, bilinear = z[m], spread[m], cross[m]
        for n in range(first, last):
            p, q, value = i[n], j[n], values[n]
            term = value * c[q]
            for_b[p] += term
            for_c[q] += value * b[p]
            mean += term * b[p]
            bilinear += _square(value) * b_var[p] * c_var[q]
        for n in range(first, last):
            p, q = i[n], j[n]
            linear += _square(for_b[p]) * b_var[p] + _square(for_c[q]) * c_var[q]
            for_b[p], for_c[q] = 0, 0
        z[m], spread[m], cross[m] = mean, linear, bilinear


@kernel
def _adjoint(
    starts: Array,
    i: Array,
    j: Array,
    values: Array,
    b: Array,
    b_var: Array,
    c: Array,
    c_var: Array,
    s: Array,
    s_var: Array,
    b_pull: Array,
    b_precision: Array,
    b_correction: Array,
    c_pull: Array,
    c_precision: Array,
    c_correction: Array,
) -> None:
    for_b, for_c = np.zeros_like(b), np.zeros_like(c)
    for m in range(len(s)):
        first, last = np.uint64(starts[m]), np.uint64(starts[m + 1])
        residual, weight = s[m], s_var[m]
        for n in range(first, last):
            p, q, value = i[n], j[n], values[n]
            for_b[p] += value * c[q]
            for_c[q] += value * b[p]
            weighted = weight * _square(value)
            b_correction[p] += weighted * c_var[q]
            c_correction[q] += weighted * b_var[p]
        for n in range(first, last):
            p, q = i[n], j[n]
            slope_b, slope_c = for_b[p], for_c[q]
            for_b[p], for_c[q] = 0, 0
            b_pull[p] += slope_b.conjugate() * residual
            c_pull[q] += slope_c.conjugate() * residual
            b_precision[p] += weight * _square(slope_b)
            c_precision[q] += weight * _square(slope_c)
