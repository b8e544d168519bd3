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
    """Recover a filter, and the signals that passed through it.

    ::

        Y[:, n] = convolve(b, C[:, n]) + noise

    The scale of b is not determined, and a circular convolution does not determine its shift.

    Parameters
    ----------
    y : array, shape (M,) or (M, traces)
        The convolutions. A linear one is given in full, so C has M - taps + 1 rows.
    taps : int
        The length of the filter b.
    prior_b : Prior, default Gaussian(0, 1)
        What is known of the filter.
    prior_c : Prior, default BernoulliGaussian()
        What is known of the signals. By default they are sparse.
    circular : bool, default False
        Whether the convolution wraps around, so that C has M rows.
    likelihood : Likelihood, default Gaussian noise of a learned variance
        How noise enters the measurements.
    shards : int, optional
        The number of groups to cut the columns of y into.
    dtype : dtype, optional
        The type to compute in. By default it is that of the data.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> b, c = rng.standard_normal(8), rng.standard_normal((6, 150)) * (rng.random((6, 150)) < 0.06)
    >>> y = np.transpose([np.convolve(b, trace) for trace in c])
    >>> bool(pb.metrics.up_to_shift_db(pb.solve(pb.BlindDeconvolution(y, 8)).b, b) < -60)
    True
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
    """Recover a channel and its symbols, from blocks that each end in a guard interval of zeros.

    ::

        Y[:, n] = convolve(b, C[:, n]) + noise

    Without pilots, the answer may be turned by any phase that maps the alphabet onto itself.

    Parameters
    ----------
    y : array, shape (M,) or (M, blocks)
        What was received of each block, which has M - guard symbols.
    taps : int
        The length of the channel b.
    guard : int
        The number of zeros that end each block. It must be at least taps - 1.
    alphabet : Prior or array
        The values that a symbol can take. Those in an array are equally likely.
    pilots : array, shape of C, optional
        The known symbols, with NaN for the others.
    prior_b : Prior, default Gaussian with mean zero and a learned variance
        What is known of the channel.
    likelihood : Likelihood, default Gaussian noise of a learned variance
        How noise enters the measurements.
    shards : int, optional
        The number of groups to cut the columns of y into.
    dtype : dtype, optional
        The type to compute in. By default it is that of the data.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> b, c = rng.standard_normal(4), rng.choice([-1.0, 1.0], (3, 40))
    >>> y = np.transpose([np.convolve(b, block) for block in c])
    >>> result = pb.solve(pb.ChannelAndSymbols(y, taps=4, guard=3, alphabet=[-1, 1]))
    >>> bool(pb.metrics.up_to_phase_db(result.c, c.T) < -60)
    True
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
