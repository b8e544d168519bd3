"""Low rank plus sparse, for coefficients whose features were brought to one size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..rounds import Execute
from .iterate import Iterate, Setup, Summary
from .lowrank.start import SpectralStart
from .offers import Guess, Start
from .rewriting import rescaled
from .sensing import Sensing


@dataclass(frozen=True)
class Coefficients(Sensing, tag="model.Coefficients"):
    """The iteration's X is the user's with each row multiplied by its feature's size."""

    sizes: Array = None

    def offered_start(self, setup: Setup, summary: Summary) -> Start:
        return _ScaledStart(setup, summary)

    def finished(self, at: Iterate, execute: Execute) -> Iterate:
        return rescaled(at, execute, {"b": 1 / self.sizes[:, None], "sparse": 1 / self.sizes})


@dataclass(frozen=True)
class _Times:
    """An array that may lie in a store, times a factor, for each span that is asked for."""

    array: Any
    factor: np.ndarray

    def __getitem__(self, span: slice) -> np.ndarray:
        return self.array[span] * self.factor


class _ScaledStart(SpectralStart):
    def translated(self, guess: Guess) -> Guess:
        sizes, blocks = vars(self.model)["sizes"], dict(guess.blocks)
        mean, var = blocks["b"]
        blocks["b"] = mean * sizes[:, None], var if var is None else var * sizes[:, None] ** 2
        if "sparse" in blocks:
            mean, var = blocks["sparse"]
            blocks["sparse"] = _Times(mean, sizes), var if var is None else _Times(var, sizes**2)
        return replace(guess, blocks=blocks)
