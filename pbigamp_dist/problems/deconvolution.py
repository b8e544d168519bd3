"""Signals through a filter that is unknown."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..likelihoods import Likelihood
from ..models import cross_relations
from ..models.convolution import Convolution
from ..models.iterate import Setup
from ..operators import arguments
from ..priors import Alphabet, BernoulliGaussian, Gaussian, Known, Prior
from ..runtime.local import thread_pools
from . import inputs
from .snapshots import SnapshotProblem


class _Convolved(SnapshotProblem):
    def _released_setup(self, y: np.ndarray) -> Setup:
        """They held the start."""
        setup, model = self._setup, vars(self._setup.model)
        taps, length = model["b_size"], model["c_size"]
        if model["period"] < taps + length - 1:
            return setup
        with thread_pools().limit(limits=1):
            y, symbols = y.astype(setup.dtype), setup.priors["c"]
            return setup.replace(guess=cross_relations.released_guess(y, taps, length, symbols))


class BlindDeconvolution(_Convolved):
    """Recover a filter b of `taps` taps, and signals C, from their convolutions: the columns of y.

    A linear convolution is given in full, so C has len(y) - taps + 1 rows; a `circular` one has
    len(y). By default C is sparse.
    """

    def __init__(
        self,
        y: Any,
        taps: int,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        *,
        circular: bool = False,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        y, dtype = self._begin(y, likelihood, dtype)
        if inputs.whole_number(taps, "taps") > len(y):
            raise InputError(f"A filter of {taps} taps is longer than y, which has {len(y)} rows.")
        sizes = (int(taps), len(y) if circular else len(y) - taps + 1)
        defaults = (Gaussian(0.0, 1.0), BernoulliGaussian())
        self._finish(Convolution, (len(y),), y, sizes, (prior_b, prior_c), defaults, shards, dtype)


class ChannelAndSymbols(_Convolved):
    """Recover a channel b and symbols C from blocks that each end in a guard interval of zeros.

    y has a column for each block, of len(y) - guard symbols and `guard` >= taps - 1 zeros.
    `alphabet` is a prior, or a list of equally likely points. `pilots` has C's shape, with NaN
    where the symbol is unknown.
    """

    def __init__(
        self,
        y: Any,
        taps: int,
        guard: int,
        alphabet: Any,
        *,
        pilots: Any = None,
        prior_b: Prior | None = None,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        y, dtype = self._begin(y, likelihood, dtype)
        taps, guard = inputs.whole_number(taps, "taps"), inputs.whole_number(guard, "guard", 0)
        if not taps - 1 <= guard < len(y):
            raise InputError(
                f"The guard must be at least taps - 1 = {taps - 1}, and shorter than a block "
                f"of {len(y)}, but is {guard}."
            )
        symbols = alphabet if isinstance(alphabet, Prior) else Alphabet.uniform(alphabet)
        if pilots is not None:
            pilots = arguments.numeric(pilots, "pilots")
            symbols = Known(pilots, ~np.isnan(pilots), symbols)
        defaults = Gaussian(0.0), symbols
        self._finish(
            Convolution,
            (len(y),),
            y,
            (taps, len(y) - guard),
            (prior_b, symbols),
            defaults,
            shards,
            dtype,
        )
