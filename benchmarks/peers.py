"""The methods that we are measured against, where no package has them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg


def convex(
    phi: Any, y: np.ndarray, shape: tuple[int, int], weight: float, decay: float = 0.97
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Compressive principal component pursuit, by FISTA with continuation and restarts.

    Yields L and S after each pass. `weight` is the outliers', in units of 1 / sqrt(max(shape)).
    """
    adjoint, ratio = phi.conj().T.tocsr(), weight / max(shape) ** 0.5
    norm = scipy.sparse.linalg.svds(phi, 1, tol=0.05, return_singular_vectors=False, rng=0)[0]
    step, parts = float(0.48 / norm**2), np.zeros((2, *shape), y.dtype)
    level = float(0.3 * step * np.linalg.norm((adjoint @ y).reshape(shape), 2))
    ahead = parts
    pace = 1.0
    while True:
        low, sparse = ahead + step * (adjoint @ (y - phi @ ahead.sum(axis=0).ravel())).reshape(
            shape
        )
        squares, vectors = np.linalg.eigh(low.conj().T.astype(np.result_type(low, float)) @ low)
        kept = np.maximum(1 - level / np.sqrt(np.maximum(squares, 1e-300)), 0)
        low = low @ ((vectors * kept) @ vectors.conj().T).astype(y.dtype)
        new = np.stack(
            [low, sparse * np.maximum(1 - ratio * level / np.maximum(abs(sparse), 1e-30), 0)]
        )
        pace = 1.0 if np.vdot(ahead - new, new - parts).real > 0 else pace
        faster = (1 + (1 + 4 * pace**2) ** 0.5) / 2
        ahead = new + (pace - 1) / faster * (new - parts)
        parts = new
        pace = faster
        level = level * decay
        yield parts[0], parts[1]


def cross_relation(
    y: np.ndarray, taps: int, length: int, qpsk: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Symbols from y_i * c_j = y_j * c_i, decided if QPSK, then the channel by least squares."""
    y, count = y[: taps + length - 1], y.shape[1]
    shifted, rows = [scipy.linalg.convolution_matrix(x, length) for x in y.T], []
    for i in range(count):
        for j in range(i):
            rows.append(
                [
                    shifted[j] if k == i else -shifted[i] if k == j else 0 * shifted[i]
                    for k in range(count)
                ]
            )
    relations = np.block(rows)
    c = (
        scipy.linalg.eigh(relations.conj().T @ relations, subset_by_index=[0, 0])[1]
        .reshape(count, length)
        .T
    )
    if qpsk:
        c = 1j ** np.rint((np.angle(c) - np.angle(np.sum(c**4)) / 4) / (np.pi / 2))
    return channel_given(y, c, taps), c


def channel_given(y: np.ndarray, c: np.ndarray, taps: int, noise: float = 0.0) -> np.ndarray:
    signals = np.vstack([scipy.linalg.convolution_matrix(x, taps) for x in c.T])
    return ridge(signals, y[: taps + len(c) - 1].T.ravel(), noise)


def ridge(matrix: np.ndarray, y: np.ndarray, noise: float) -> np.ndarray:
    """The posterior mean of unknowns of variance 1."""
    return np.linalg.solve(
        matrix.conj().T @ matrix + noise * np.eye(matrix.shape[1]), matrix.conj().T @ y
    )
