"""Unknown gains H @ b, on the outputs or the inputs of a known matrix. All variances are exact."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse.linalg

from ..arrays import Array, conj, power
from ..operators.matrices import Matrix
from ..priors import Gaussian
from ..rounds import Execute
from .base import AdjointSums, Belief, Moments
from .iterate import Iterate, Setup, Summary
from .offers import Guess, Start, Starter
from .rewriting import rescaled
from .snapshots import Snapshots

# Gains can be alike if H makes ones to within this share of their power.
FLAT = 0.05
# At first, gains are taken to vary by this share of their power.
FIRST_SPREAD = 0.1
# Gains whose mean holds this share of their power are given the mean one.
LEVEL_SHARE = 0.5


@dataclass(frozen=True)
class OutputGains(Snapshots, tag="model.OutputGains"):
    """Z = Diag(H b) A C."""

    h: Matrix
    a: Matrix

    def measure(self, b: Belief, c: Belief) -> Moments:
        gain, gain_var = self.h.apply(b.mean[:, None]), self.h.squared().apply(b.var[:, None])
        signal, signal_var = self.a.apply(c.mean), self.a.squared().apply(c.var)
        linear_var = gain_var * power(signal) + power(gain) * signal_var
        return Moments(gain * signal, linear_var, gain_var * signal_var)

    def project(
        self, b: Belief, c: Belief, s: Array, s_var: Array
    ) -> tuple[AdjointSums, AdjointSums]:
        h2, a2 = self.h.squared(), self.a.squared()
        gain, signal = self.h.apply(b.damped_mean[:, None]), self.a.apply(c.damped_mean)

        def onto_b(h: Matrix, terms: Array) -> Array:
            return h.adjoint(terms.sum(axis=1, keepdims=True))[:, 0]

        on_b = AdjointSums(
            onto_b(self.h, conj(signal) * s),
            onto_b(h2, s_var * power(signal)),
            onto_b(h2, s_var * a2.apply(c.var)),
        )
        on_c = AdjointSums(
            self.a.adjoint(conj(gain) * s),
            a2.adjoint(s_var * power(gain)),
            a2.adjoint(s_var * h2.apply(b.var[:, None])),
        )
        return on_b, on_c


@dataclass(frozen=True)
class LearnedGains(OutputGains, tag="model.LearnedGains"):
    """With the mean and the variance of b learned. `free_scale`: c's size is learned too.

    Under a Fourier matrix or an array, gains whose phase winds fit as well as the true ones, with
    C shifted. Only a start from equal gains, and the mean that it learns, tell them apart.
    """

    free_scale: bool = True

    def offered_start(self, setup: Setup, summary: Summary) -> Start:
        return EqualGains(setup, summary)

    def finished(self, at: Iterate, execute: Execute) -> Iterate:
        """Scale the gains to a mean of one, or if they have no such mean, b to unit power."""
        b, priors = at.shared.blocks["b"].mean, at.shared.priors
        if not self.free_scale or not b.any():
            return at
        gains = self.h.apply(b[:, None])
        level = power(gains.mean()) > LEVEL_SHARE * power(gains).mean()
        size = (gains.mean() if level else np.sqrt(power(b).mean())).item()
        of_b, of_c = vars(priors["b"]), vars(priors["c"])
        priors = {
            "b": priors["b"].replace(mean=of_b["mean"] / size, var=of_b["var"] / power(size)),
            "c": priors["c"].replace(var=of_c["var"] * power(size)),
        }
        at = rescaled(at, execute, {"b": 1 / size, "c": size})
        return at.replace(shared=at.shared.replace(priors=priors))


class EqualGains(Start):
    def _ones(self, rows: int) -> np.ndarray | None:
        """The b that makes all gains one, if there is any."""
        model: Any = self.setup.model
        dtype = np.dtype(self.setup.dtype)
        h = scipy.sparse.linalg.LinearOperator(
            (rows, model.b_size),
            lambda b: model.h.apply(b.astype(dtype).reshape(-1, 1)),
            lambda gains: model.h.adjoint(gains.astype(dtype).reshape(-1, 1)),
            dtype=dtype,
        )
        b, _, _, misfit, *_ = scipy.sparse.linalg.lsqr(h, np.ones(rows, dtype), iter_lim=100)
        return b if misfit**2 < FLAT * rows else None

    @functools.cached_property
    def _b(self) -> np.ndarray | None:
        return self._ones(self.summary.count // vars(self.setup.model)["count"])

    @property
    def informed(self) -> bool:
        return self._b is not None

    def first(self, starter: Starter) -> Iterate | None:
        if self._b is None:
            return None
        energy = starter.surveyed_energy()
        b = self._b * np.sqrt(energy / power(self._b).mean())
        prior = Gaussian(b.mean().item(), float(b.var()) + FIRST_SPREAD * energy)
        return starter.warm(Guess({"b": (b, None)}, {"b": prior}))


@dataclass(frozen=True)
class InputGains(Snapshots, tag="model.InputGains"):
    """Z = A Diag(b) C."""

    a: Matrix

    def measure(self, b: Belief, c: Belief) -> Moments:
        gain, gain_var, a2 = b.mean[:, None], b.var[:, None], self.a.squared()
        linear_var = a2.apply(gain_var * power(c.mean) + power(gain) * c.var)
        return Moments(self.a.apply(gain * c.mean), linear_var, a2.apply(gain_var * c.var))

    def project(
        self, b: Belief, c: Belief, s: Array, s_var: Array
    ) -> tuple[AdjointSums, AdjointSums]:
        back, weight = self.a.adjoint(s), self.a.squared().adjoint(s_var)
        terms = conj(c.damped_mean) * back, power(c.damped_mean) * weight, c.var * weight
        gain = b.damped_mean[:, None]
        on_c = AdjointSums(conj(gain) * back, power(gain) * weight, b.var[:, None] * weight)
        return AdjointSums(*(term.sum(axis=1) for term in terms)), on_c
