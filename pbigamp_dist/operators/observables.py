"""Quantum observables as the rows of an operator: row m is conj(P_m), flattened by rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import InputError
from . import arguments

# The state of more qubits has over 2^28 entries, and each is an unknown in a pass.
MOST_QUBITS = 14
HERMITIAN = 1e-5


def are_strings(observables: Any) -> bool:
    listed = np.iterable(observables) and not scipy.sparse.issparse(observables)
    return listed and isinstance(next(iter(observables), None), str)


def of_paulis(strings: Sequence[str]) -> scipy.sparse.csr_array:
    """The first letter belongs to the first factor of the Kronecker product."""
    labels = [str(x).strip().upper() for x in strings]
    qubits = len(labels[0])
    for n, label in enumerate(labels):
        if not label or len(label) != qubits or set(label) - set("IXYZ"):
            raise InputError(
                f"observables[{n}] is {label!r}, but a Pauli string has one of I, X, Y and Z for "
                f"each qubit, and the first has {qubits} letters."
            )
    if qubits > MOST_QUBITS:
        raise InputError(f"A state may have {MOST_QUBITS} qubits at most, but this has {qubits}.")
    letters, size = np.array([list(label) for label in labels]), 1 << qubits
    values, columns = np.ones((len(labels), 1), np.complex64), np.zeros((len(labels), 1), np.int32)
    for letter in letters.T:
        # Each of a Pauli matrix's two rows has one entry. These are their conjugates and columns.
        entries = np.select([letter[:, None] == x for x in "YZ"], [[1j, -1j], [1, -1]], 1)
        places = (np.isin(letter, ["X", "Y"])[:, None] ^ np.arange(2)).astype(np.int32)
        values = (values[:, :, None] * entries.astype(np.complex64)[:, None]).reshape(
            len(labels), -1
        )
        columns = (2 * columns[:, :, None] + places[:, None]).reshape(len(labels), -1)
    columns += size * np.arange(size, dtype=np.int32)
    starts = size * np.arange(len(labels) + 1)
    return scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(labels), size**2))


def of_matrices(observables: Any) -> scipy.sparse.csr_array:
    """From Hermitian matrices, stacked or in a list, or from the operator itself."""
    if isinstance(observables, list | tuple) and any(map(scipy.sparse.issparse, observables)):
        each = [arguments.csr(x, f"observables[{n}]") for n, x in enumerate(observables)]
        _require_square({x.shape for x in each})
        observables = scipy.sparse.vstack([x.conj().reshape(1, -1) for x in each])
    elif not hasattr(observables, "ndim") or observables.ndim == 3:
        observables = arguments.dense(observables, "observables", (2, 3))
        if observables.ndim == 3:
            _require_square({observables.shape[1:]})
            observables = observables.conj().reshape(len(observables), -1)
    phi = arguments.csr(observables, "observables")
    arguments.require_finite_rows(phi, "observables", range(phi.shape[0]))
    size = math.isqrt(phi.shape[1])
    if size**2 != phi.shape[1] or size < 2:
        raise InputError(
            f"observables has {phi.shape[1]:,} columns, which is not a square number. "
            "Each row must be one observable, flattened."
        )
    columns = phi.indices % size * size + phi.indices // size
    adjoints = scipy.sparse.csr_array((phi.data.conj(), columns, phi.indptr), phi.shape)
    if (skew := abs(phi - adjoints).sum(axis=1) > HERMITIAN * abs(phi).sum(axis=1)).any():
        raise InputError(
            f"observables[{np.argmax(skew)}] is not Hermitian, so it is no observable. "
            "LowRank takes any operator."
        )
    return phi


def _require_square(shapes: set[tuple[int, ...]]) -> None:
    if len(shapes) > 1 or any(rows != columns for rows, columns in shapes):
        raise InputError(f"Observables must be square and of one size, but have {sorted(shapes)}.")
