"""Where an attempt starts: from a guess, from what the model offers, or at random."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import tuning
from ..likelihoods import Likelihood
from ..models.base import Shared
from ..models.iterate import Iterate, Setup, Summary
from ..models.offers import Guess, mean_power
from ..rounds import Execute
from . import step
from .seeding import Seed
from .state import Run


@dataclass
class Starter:
    setup: Setup
    summary: Summary
    seed: int
    run: Run
    execute: Execute
    budget: int

    def __post_init__(self) -> None:
        self.offer = self.setup.model.offered_start(self.setup, self.summary)
        self.energy = self.run.energy

    def start(self, guess: Guess | None) -> Iterate:
        at = None
        if not self.run.attempts:
            offer = self.offer
            at = offer.first(self) if guess is None else self.warm(offer.translated(guess))
        if at is None:
            sure = oversampled(self.setup, self.summary) and self.run.attempts % 2 == 0
            doubt = tuning.LITTLE_DOUBT if sure else tuning.RANDOM_DOUBT
            at = self._seeded(self.surveyed_energy(), self.offer.random_rank, 1.0, doubt)
        self.run.energy = self.energy
        return at

    @property
    def key(self) -> tuple[int, int]:
        return self.seed, self.run.attempts

    def likelihood(self) -> Likelihood:
        return self.setup.first_likelihood(self.summary)

    def blank(self, energy: float) -> Iterate:
        return self._seeded(energy, 0, 0.0, 1.0)

    def _seeded(
        self, energy: float, rank: int, jitter: float, doubt: float, guess: Guess | None = None
    ) -> Iterate:
        setup, model = self.setup, self.setup.model
        priors, likelihood = self.offer.priors(energy, rank), self.likelihood()
        if guess is not None:
            searched = model.adjusted_priors if model.offered_search(setup) else ()
            for name in guess.priors.keys() & priors.keys() - set(searched):
                priors[name] = _relearned(priors[name], guess.priors[name], setup.priors[name])
            likelihood = _relearned(likelihood, guess.likelihood, setup.likelihood)
        guessed = guess and guess.blocks
        work = Seed(priors, setup.dtype, rank + model.pinned, self.key, jitter, doubt, guessed)
        place, of_tiles = self.execute(work, guess.place if guess else {})
        shared = Shared(work.blocks(model, None), priors)
        if rank:
            shared = model.adjust(shared, {"model": of_tiles, "pulls": {}}, setup.priors)
        return Iterate(place, shared, likelihood)

    def surveyed_energy(self) -> float:
        """Solve for the size of the unknowns at which z has the measurements' power."""
        if self.energy is None and self.budget > 0:
            sizes = [self.offer.priors(energy, self.offer.random_rank) for energy in (1.0, 4.0)]
            free = sum(
                not math.isclose(*(mean_power(priors[name], self.setup.dtype) for priors in sizes))
                for name in sizes[0]
            )
            at = self._seeded(1.0, self.offer.random_rank, 0.0, 1.0)
            _, found = self.execute(step.forward(self.setup, at), at.place)
            wanted = self.summary.count * at.likelihood.signal_power(self.summary.scale)
            wanted *= found.fit.signal_share(self.summary.square)
            wanted = max(wanted - float(found.z), 0.1 * wanted)
            linear, square = float(found.linear_var), float(found.cross)
            if free < 2 or not self.offer.bilinear_energy:
                linear, square = linear + square, 0.0
            reach = linear + math.sqrt(linear**2 + 4 * square * wanted)
            self.energy = 2 * wanted / reach if reach > 0 else 1.0
        return self.energy or 1.0

    def warm(self, guess: Guess) -> Iterate:
        """Variances that the guess lacks are set so that they account for its misfit."""
        model, energy = self.setup.model, self.surveyed_energy()
        rank = model.rank_in({name: mean for name, (mean, _) in guess.blocks.items()}) or 0
        at = self._seeded(energy, rank, 1.0, tuning.RANDOM_DOUBT, guess)
        if self.budget < 2 or all(var is not None for _, var in guess.blocks.values()):
            return at
        if len(guess.blocks) < len(model.unknowns().keys() - {"sparse"}):
            return self._seeded(energy, rank, 0.0, tuning.RANDOM_DOUBT, guess)
        _, found = self.execute(step.forward(self.setup, at), at.place)
        share = float(found.fit.misfit) / (float(found.fit.power) or 1)
        share = max(share, np.finfo(self.setup.dtype).eps ** 2)
        wanted = share * self.summary.count * at.likelihood.signal_power(self.summary.scale)
        doubt = min(1.0, wanted / (float(found.linear_var) or 1))
        at = self._seeded(energy, rank, 0.0, doubt, guess)
        noise = {"var": at.likelihood.noise() * min(1.0, 10 * share)}
        return at.replace(likelihood=at.likelihood.adopt(noise, self.setup.likelihood))


def oversampled(setup: Setup, summary: Summary) -> bool:
    """Never for a model whose rank may change."""
    sizes = [math.prod(x.shape) for x in setup.model.unknowns().values()]
    return all(sizes) and summary.count >= tuning.AMPLE_MEASUREMENTS * sum(sizes)


def _relearned(fresh: Any, learned: Any, given: Any) -> Any:
    """Take over what an earlier run learned, where it is of the same family and left out now."""
    if type(learned) is not type(fresh):
        return fresh
    values = {
        name: x
        for name, x in vars(learned).items()
        if x is not None and np.shape(x) == np.shape(vars(fresh)[name])
    }
    return fresh.adopt(values, given)
