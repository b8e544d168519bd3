"""What a model may offer the loop beside its products: a start, and a way to learn its rank."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import arrays_in
from ..likelihoods import Likelihood
from ..parts import Part
from ..priors import Evidence, Prior
from ..rounds import Execute, Place, Round
from .iterate import Iterate, Setup, Summary

GUESSED = "guessed"
"""The slot in which a round may leave guessed means of a tile's blocks, by name."""


@dataclass(frozen=True)
class Guess:
    """A (mean, variance or None) for some blocks, and perhaps what an earlier run had learned."""

    blocks: dict[str, tuple[Any, Any]]
    priors: dict[str, Prior] = field(default_factory=dict)
    likelihood: Likelihood | None = None
    place: Place = field(default_factory=dict)
    """It has the slot GUESSED if some means are None, because they stay on the tiles."""


class Starter(Protocol):
    """What the loop lends to a start."""

    budget: int
    """The passes that were left when the start began."""
    energy: float | None
    """The size of the unknowns that explains y's power. A start that finds it saves a pass."""

    @property
    def execute(self) -> Execute: ...

    @property
    def key(self) -> tuple[int, int]:
        """For random draws."""

    def likelihood(self) -> Likelihood:
        """With first values for what is learned."""

    def surveyed_energy(self) -> float:
        """`energy`, found by a pass if it is not known yet."""

    def blank(self, energy: float) -> Iterate:
        """Beliefs that are the priors, with no components."""

    def warm(self, guess: Guess) -> Iterate:
        """Beliefs around a guess, as wide as its misfit calls for."""


@dataclass(frozen=True)
class Start:
    """Subclass it to offer more than a random start."""

    setup: Setup
    summary: Summary

    bilinear_energy = True
    """Whether each block gets the energy that `priors` is given, so that z gets its square."""

    @property
    def informed(self) -> bool:
        """Whether `first` is so good that no other attempt need confirm where it leads."""
        return bool(self.setup.guess)

    @property
    def random_rank(self) -> int:
        """The components of a random start."""
        return 0

    def first(self, starter: Starter) -> Iterate | None:
        """Where the first attempt begins. None leaves it to chance."""
        blocks = {name: (mean, None) for name, mean in self.setup.guess.items()}
        return starter.warm(Guess(blocks)) if blocks else None

    def translated(self, guess: Guess) -> Guess:
        """A user's guess, with whatever `Model.finished` does to an answer undone."""
        return guess

    def priors(self, energy: float, components: int) -> dict[str, Prior]:
        """With a first size for each block whose size is learned."""
        return {name: prior.start(energy) for name, prior in self.setup.priors.items()}


@dataclass
class Search(Part, tag="part.Search"):
    """When to look for more components. Ages count steps."""

    changed: int = 0
    pruned: int = 0
    due: int = 0
    interval: int = 0
    error_db: float = np.inf  # and
    rank: int = -1  # before the last search
    energies: list[Any] = field(default_factory=list)
    """Of the components, in the last few steps."""


class Standing(NamedTuple):
    """How an attempt is doing."""

    at: Iterate
    search: Search
    errors: list[float]  # of its steps so far
    error_db: float
    believed_db: float  # the error by the posterior's own account
    measurements: int


class RankSearch(ABC):
    """Its methods keep their own record in `Standing.search`."""

    @property
    @abstractmethod
    def passes(self) -> int:
        """The most that `grown` takes."""

    @property
    def listener(self) -> Round | None:
        """A round that can finish on a step's sums, which saves `grown` a pass of its own."""
        return None

    @abstractmethod
    def pruned(self, now: Standing) -> Iterate:
        """After each step: the iterate without the components that the data do not support."""

    @abstractmethod
    def is_due(self, now: Standing, ending: bool) -> bool:
        """Whether to look for more components. `ending` says that the attempt would else stop."""

    @abstractmethod
    def grown(self, now: Standing, execute: Execute, key: tuple[int, ...], heard: Any) -> Iterate:
        """The iterate with the components that its residual shows.

        `heard` is the place and the totals of the `listener`, if it took part in the last step.
        """


def mean_power(prior: Prior, dtype: str) -> float:
    shape = np.broadcast_shapes((1,), *(x.shape for x in arrays_in(prior)))
    mean, var, _ = prior.posterior(
        Evidence(np.zeros(shape, np.result_type(dtype, float)), np.zeros(shape))
    )
    return float(np.mean(abs(mean) ** 2 + var)) if mean.size else 1.0
