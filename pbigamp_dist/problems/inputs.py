"""Checks on what users hand over. Each error names the first offender."""

from typing import Any

import numpy as np

from ..arrays import arrays_in, map_arrays, real_dtype
from ..errors import InputError
from ..likelihoods import Gaussian, Likelihood
from ..parts import whole_number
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
                f"{wanted!r} is not a dtype. Use float32, float64, complex64 or complex128."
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
