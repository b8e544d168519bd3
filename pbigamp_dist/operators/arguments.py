"""Arrays and matrices as users hand them over. Each error names the first offender."""

from typing import Any

import numpy as np
import scipy.sparse

from ..arrays import power, real_dtype
from ..errors import InputError
from ..parts import require
from .matrices import Dense, EntryMatrix, Implicit, Matrix

FINITE = "every value must be finite"


def is_dask(x: Any) -> bool:
    return hasattr(x, "__dask_graph__")


def is_pydata_sparse(x: Any) -> bool:
    """Without importing that library, which is slow."""
    return any(
        kind.__name__ == "SparseArray" and kind.__module__.startswith("sparse")
        for kind in type(x).__mro__
    )


def is_implicit(x: Any) -> bool:
    return hasattr(x, "matvec") and hasattr(x, "rmatvec")


def numeric(x: Any, label: str) -> np.ndarray:
    if isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x):
        raise InputError(f"{label} has masked values. Leave those out.")
    try:
        array = np.asarray(x)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{label} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"{label} must hold numbers, but holds {array.dtype} (it is a {type(x).__name__})."
        )
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def dense(x: Any, label: str, dimensions: tuple[int, ...]) -> np.ndarray:
    """A finite, non-empty array."""
    array = numeric(
        x.toarray() if scipy.sparse.issparse(x) else x.todense() if is_pydata_sparse(x) else x,
        label,
    )
    if array.ndim not in dimensions:
        raise InputError(
            f"{label} must have {' or '.join(map(str, dimensions))} axes, but has shape "
            f"{array.shape}."
        )
    if not array.size:
        raise InputError(f"{label} is empty: it has shape {array.shape}.")
    require(np.isfinite(array), array, label, FINITE)
    return array


def csr(x: Any, label: str) -> scipy.sparse.csr_array:
    """Any matrix as CSR with repeated entries added up.

    It may share x's arrays, and never changes them.
    """
    if is_pydata_sparse(x) and x.fill_value != 0:
        raise InputError(f"{label} has the fill value {x.fill_value}, but an operator's must be 0.")
    if not (is_pydata_sparse(x) or scipy.sparse.issparse(x)):
        x = numeric(x, label)
    if x.ndim != 2:
        raise InputError(f"{label} must be a matrix, but has shape {x.shape}.")
    if is_pydata_sparse(x):
        x = x.asformat("coo")
        x = scipy.sparse.coo_array((x.data, tuple(x.coords)), shape=x.shape)
    if x.dtype.kind in "biu" or x.dtype.itemsize < 4:  # sums of repeats must not wrap around
        x = widened(x)
    matrix = scipy.sparse.csr_array(x)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def widened(x: Any) -> Any:
    wide = np.result_type(x.dtype, np.float32)
    if scipy.sparse.issparse(x) and x.format == "coo":
        return scipy.sparse.coo_array((x.data.astype(wide), x.coords), shape=x.shape)
    return (x.copy() if scipy.sparse.issparse(x) else x).astype(wide)


def require_finite_rows(matrix: Any, label: str, rows: Any) -> None:
    """`rows` has the number that each of the CSR matrix's rows has in the whole."""
    good = np.isfinite(matrix.data)
    if not good.all():
        n = int(np.argmin(good))
        row = rows[np.searchsorted(matrix.indptr, n, side="right") - 1]
        raise InputError(f"{label}[{row}, {matrix.indices[n]}] is {matrix.data[n]}, but {FINITE}.")


def matrix(x: Any, label: str, dtype: np.dtype) -> Matrix:
    """A known matrix of a model."""
    if is_implicit(x):
        return Implicit.of(x, dtype, label)
    if scipy.sparse.issparse(x) or is_pydata_sparse(x):
        rows = csr(x, label)
        require_finite_rows(rows, label, range(rows.shape[0]))
        return listed(rows.tocoo(), dtype)
    values = np.array(dense(x, label, (2,)), dtype)
    return Dense(values, power(values))


def listed(coo: Any, dtype: np.dtype) -> EntryMatrix:
    values = coo.data.astype(dtype if coo.dtype.kind == "c" else real_dtype(dtype))
    return EntryMatrix(
        coo.row.astype(np.uint32), coo.col.astype(np.uint32), values, shape_of(coo, "A matrix")
    )


def shape_of(x: Any, label: str) -> tuple[int, int]:
    shape = tuple(x.shape if hasattr(x, "shape") else numeric(x, label).shape)
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"{label} must be a matrix with entries, but has shape {shape}.")
    return int(shape[0]), int(shape[1])
