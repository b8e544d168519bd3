"""The measurements as they go into shards: checked, and in the working precision."""

import math
from typing import Any

import numpy as np

from ..arrays import real_dtype
from ..errors import InputError
from ..likelihoods import Likelihood
from ..likelihoods.measuring import PER_MEASUREMENT
from ..parts import require
from .arguments import FINITE, is_dask, numeric


class Snapshots:
    """y as a vector, from pictures of shape (H, W, snapshots) that stay in their file.

    Whoever makes one has checked the values.
    """

    def __init__(self, pictures: Any) -> None:
        self._pictures, self.dtype = pictures, np.result_type(pictures.dtype, 1.0)
        self.shape = (math.prod(pictures.shape),)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        pixels, shots = np.divmod(rows, self._pictures.shape[2])
        held = np.asarray(self._pictures[:, :, shots.min() : shots.max() + 1], self.dtype)
        return held.reshape(-1, held.shape[2])[pixels, shots - shots.min()]


class Measurements:
    """y, and the likelihood's parameters that have one value per measurement."""

    def __init__(
        self, y: Any, likelihood: Likelihood, shape: tuple[int, ...] | None = None
    ) -> None:
        self.arrays = {} if y is None else {"y": y}
        self.likelihood = likelihood
        for name, values in vars(likelihood).items():
            if isinstance(values, np.ndarray):
                if y is None or values.shape != tuple(shape or y.shape):
                    expected = (
                        "y is streamed"
                        if y is None
                        else f"the measurements have {tuple(shape or y.shape)}"
                    )
                    raise InputError(
                        f"The likelihood's {name} has shape {values.shape}, but {expected}."
                    )
                self.arrays[PER_MEASUREMENT + name] = values
                self.likelihood = self.likelihood.replace(**{name: float(np.median(values))})

    @classmethod
    def vector(cls, y: Any, likelihood: Likelihood) -> "Measurements":
        if isinstance(y, Snapshots):
            return cls(y, likelihood)
        if y is not None and not is_dask(y):
            y = numeric(y, "y")
        if y is not None:
            if y.ndim == 0 or math.prod(y.shape) != max(y.shape):
                raise InputError(f"y must be a vector, but has shape {y.shape}.")
            if not math.prod(y.shape):
                raise InputError("y is empty: there are no measurements.")
            y = y.reshape(-1)
            if not is_dask(y):
                check_values(y, likelihood)
        return cls(y, likelihood)

    def __len__(self) -> int:
        return len(self.arrays["y"])

    def take(self, key: Any) -> dict[str, Any]:
        return {name: values[key] for name, values in self.arrays.items()}


def check_values(y: np.ndarray, likelihood: Likelihood, offset: int = 0, label: str = "y") -> None:
    require(np.isfinite(y), y, label, FINITE, offset)
    likelihood.check(y, offset)


def stored(arrays: dict[str, Any], dtype: np.dtype) -> dict[str, np.ndarray]:
    """Private flat copies in the working precision."""
    out = {
        name: narrow(np.asarray(x), dtype, name.removeprefix(PER_MEASUREMENT))
        for name, x in arrays.items()
    }
    return {
        name: (x.copy() if np.shares_memory(x, arrays[name]) else x).reshape(-1)
        for name, x in out.items()
    }


def narrow(x: np.ndarray, dtype: np.dtype, label: str) -> np.ndarray:
    """x in the precision of `dtype`, if that can hold it."""
    if x.dtype.kind == "c" and dtype.kind != "c":
        raise InputError(
            f"A later block of {label} is complex, but the first was real. Pass a complex dtype."
        )
    target = dtype if x.dtype.kind == "c" else real_dtype(dtype)
    if x.dtype.kind in "fc" and target.itemsize < x.dtype.itemsize and x.size:
        largest, limits = abs(x).max(), np.finfo(target)
        if largest > limits.max or 0 < largest < limits.tiny / limits.eps:
            raise InputError(
                f"{label} has values of size {largest:g}, beyond {target}. Use double precision."
            )
    return x.astype(target, copy=False)
