"""A problem without its data, and an iterate of it: what the loop and a model both handle."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import cast, real_dtype
from ..likelihoods import Likelihood
from ..likelihoods.base import Scale
from ..parts import Part
from ..priors import Prior
from ..rounds import Place, Round, Slots
from .base import Model, Shared, View


@dataclass(frozen=True)
class Setup(Part, tag="part.Setup"):
    """A problem without its data. Parameters that are None get learned."""

    model: Model
    priors: dict[str, Prior]
    likelihood: Likelihood
    dtype: str
    rank: int | None = None
    guess: dict[str, Any] = field(default_factory=dict)
    """A start that the problem itself provides: the means of some blocks."""

    def first_likelihood(self, summary: "Summary") -> Likelihood:
        """With first values for what is learned."""
        return self.likelihood.adopt(self.likelihood.guess(summary.scale), self.likelihood)


@dataclass(frozen=True)
class Summary(Part, tag="part.Summary"):
    """Sums over all measurements, taken when the problem was built."""

    count: int
    sum: complex
    square: float
    nonzero: int
    log_square: float

    def noise(self, likelihood: Likelihood) -> float:
        """The mean variance that the likelihood adds to these measurements."""
        return likelihood.noise() + likelihood.counts * abs(self.sum) / self.count

    @property
    def scale(self) -> Scale:
        if not self.nonzero:
            return Scale(1.0, 1.0)
        # For Gaussian y, the geometric mean of y^2 is the variance over 2 exp(Euler's constant).
        typical = 2 * math.exp(np.euler_gamma + self.log_square / self.nonzero)
        return Scale(self.square / self.count, typical)


@dataclass(frozen=True)
class Iterate(Part, tag="part.Iterate"):
    place: Place
    shared: Shared
    likelihood: Likelihood
    age: int = 0
    uniform: dict[str, Any] = field(default_factory=dict)
    """With scalar variances, those of the tiled blocks."""
    divergence: float = 0.0
    """The priors' terms of the paper's cost."""
    p_var: float = 0.0
    """Its mean, in the step that led here."""


@dataclass(frozen=True)
class Viewing(Round):
    """A round that sees an iterate's beliefs."""

    shared: Shared
    uniform: dict[str, Any]
    likelihood: Likelihood

    uses: tuple[str, ...] = ("blocks",)

    def view(self, model: Model, slots: Slots) -> View:
        tiled = {
            name: block.replace(var=0 * block.var + self.uniform[name])
            if name in self.uniform
            else block
            for name, block in slots["blocks"].items()
        }
        return model.current(self.shared.blocks | tiled, self.shared.notes)


def for_workers(setup: Setup, at: Iterate) -> tuple[Shared, dict[str, Any], Likelihood]:
    """The first fields of a `Viewing`. The driver's learning is in double precision."""
    parts = at.shared, at.uniform, at.likelihood
    return parts if real_dtype(setup.dtype) == np.float64 else cast(parts, setup.dtype)
