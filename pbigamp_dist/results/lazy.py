"""Arrays of X's shape that are computed only where they are sliced."""

from typing import Any

import numpy as np

from ..arrays import power
from ..problems.layout import Layout


class Total:
    """The sum of two lazy arrays, computed only where it is sliced."""

    def __init__(self, first: Any, second: Any) -> None:
        self._parts, self.shape, self.dtype = (first, second), first.shape, first.dtype
        self.ndim, self.chunks = len(first.shape), getattr(second, "chunks", None)

    def __getitem__(self, key: Any) -> np.ndarray:
        return self._parts[0][key] + self._parts[1][key]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[...], dtype)


class LowRankArray:
    """b @ c, or its variance, computed only where it is sliced."""

    def __init__(self, factors: tuple[np.ndarray, ...], layout: Layout, variance: bool) -> None:
        b, b_var, c, c_var = factors
        if variance:
            b, c = np.hstack([b_var, power(b)]), np.hstack([power(c) + c_var, c_var])
        self._left, self._right = b.reshape(*layout.shape[:-1], b.shape[1], order=layout.order), c
        self.shape, self.ndim, self.dtype = layout.shape, len(layout.shape), b.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        for n, part in enumerate(key):
            if part is Ellipsis:
                key = key[:n] + (slice(None),) * (self.ndim - len(key) + 1) + key[n + 1 :]
        key += (slice(None),) * (self.ndim - len(key))
        if any(np.ndim(part) for part in key[:-1]) and np.ndim(key[-1]):  # listed entries
            return (self._left[key[:-1]] * self._right[key[-1]]).sum(axis=-1)
        return np.tensordot(self._left[key[:-1]], self._right[key[-1]], (-1, -1))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __repr__(self) -> str:
        return f"<lazy low-rank array of shape {self.shape}, {self.dtype}>"
