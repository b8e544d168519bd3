"""What the problems share whose unknown is a low-rank matrix."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..priors import Gaussian, Prior
from . import inputs


def factor_priors(
    prior_b: Prior | None,
    prior_c: Prior | None,
    height: int,
    frames: int,
    rank: int | None,
    dtype: np.dtype,
) -> tuple[dict[str, Prior], bool]:
    """The priors of b (K, rank) and c (rank, L), and whether they allow the gauge to be fixed.

    They do if b's is the standard normal, and c's a zero-mean Gaussian with a variance per
    component.
    """
    if isinstance(prior_c, Gaussian) and np.shape(prior_c.var) == (rank,):
        prior_c = prior_c.replace(var=prior_c.var[:, None])
    b = inputs.checked_prior(prior_b, Gaussian(0.0, 1.0), "prior_b", (height, rank or 1), dtype)
    c = inputs.checked_prior(prior_c, Gaussian(0.0), "prior_c", (rank or 1, frames), dtype)
    if _is_centred(b) and _is_centred(c):
        b_var, c_var = vars(b)["var"], vars(c)["var"]
        if np.ndim(b_var) == 0 and np.shape(c_var) in ((), (rank, 1)):
            if c_var is not None and b_var is not None:
                c_var = b_var * (c_var if np.isscalar(c_var) else np.sort(c_var[:, 0])[::-1].copy())
            learned = c_var is None or b_var is None
            return {"b": Gaussian(0.0, 1.0), "c": Gaussian(0.0, None if learned else c_var)}, True
    if rank is None:
        raise InputError(
            "With these priors you must give the rank. It can be learned only if both factors "
            "have zero-mean Gaussian priors."
        )
    return {"b": b, "c": inputs.transposed(c)}, False


def _is_centred(prior: Any) -> bool:
    return type(prior) is Gaussian and (
        prior.mean is None or (np.isscalar(prior.mean) and prior.mean == 0)
    )
