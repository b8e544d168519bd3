"""Checks on what users hand over. Each error names the first offender."""

import math
from typing import Any

import numpy as np

from ..amp.measuring import PER_MEASUREMENT
from ..arrays import arrays_in, map_arrays, real_dtype
from ..errors import InputError
from ..likelihoods import Gaussian, Likelihood
from ..operators.arguments import FINITE, is_dask, numeric
from ..parts import require, whole_number
from ..priors import Prior


def working_dtype(wanted: Any, likelihood: Likelihood, *given: Any) -> np.dtype:
    """Single precision if all floating-point input is, or if `wanted` says so.

    Complex if any is.
    """
    types = [np.dtype(x.dtype if hasattr(x, "dtype") else np.asarray(x).dtype) for x in given]
    floats = [real_dtype(x) for x in types if x.kind in "fc"]
    real: Any = np.float32 if floats and max(x.itemsize for x in floats) <= 4 else np.float64
    circular = any(x.kind == "c" for x in types)
    if wanted is not None:
        try:
            wanted = np.dtype(wanted)
        except TypeError:
            raise InputError(
                f"{wanted!r} is no dtype. Use float32, float64, complex64 or complex128."
            ) from None
        if wanted.name not in ("float32", "float64", "complex64", "complex128"):
            raise InputError(
                f"dtype must be float32, float64, complex64 or complex128, not {wanted}."
            )
        real, circular = real_dtype(wanted), circular or wanted.kind == "c"
    if circular and likelihood.real_z:
        raise InputError(
            f"The {type(likelihood).__name__} likelihood needs a real problem, but this "
            "one is complex."
        )
    return np.result_type(real, np.complex64 if circular else real)


def checked_rank(rank: Any, height: int, frames: int) -> int | None:
    if rank is not None and whole_number(rank, "rank") > min(height, frames):
        raise InputError(
            f"The rank {rank} is larger than the matrix allows: a {height} x {frames} matrix has "
            f"rank {min(height, frames)} at most."
        )
    return None if rank is None else int(rank)


def checked_likelihood(likelihood: Any) -> Likelihood:
    if likelihood is not None and not isinstance(likelihood, Likelihood):
        raise InputError(
            f"likelihood must be one of pbigamp_dist.likelihoods, but is {likelihood!r}."
        )
    return likelihood or Gaussian()


def checked_prior(
    prior: Any, default: Prior, label: str, shape: tuple[int, ...], dtype: np.dtype
) -> Prior:
    """A prior whose per-entry parameters broadcast against `shape`, and have as many axes."""
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(f"{label} must be one of pbigamp_dist.priors, but is {prior!r}.")
    prior = prior or default
    for x in arrays_in(prior):
        if x.ndim > len(shape) or any(a not in (1, b) for a, b in zip(x.shape[::-1], shape[::-1])):
            raise InputError(
                f"{label} has a parameter of shape {x.shape}, which does not fit the "
                f"unknowns' {shape}."
            )
    if dtype.kind != "c" and _has_complex(prior):
        raise InputError(f"{label} is complex, but the problem is real. Give y as complex numbers.")
    return map_arrays(lambda x: x.reshape((1,) * (len(shape) - x.ndim) + x.shape), prior)


def _has_complex(value: Any) -> bool:
    if isinstance(value, Prior):
        value = tuple(vars(value).values())
    return any(map(_has_complex, value)) if isinstance(value, tuple) else np.iscomplexobj(value)


def transposed(prior: Prior) -> Prior:
    """Users see a tiled block with its long axis last."""
    return map_arrays(lambda x: x.T, prior)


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
