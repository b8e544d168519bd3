"""Where an attempt starts: from the data's spectrum, from a guess, or at random.

Never from the truth.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import likelihoods
from ..arrays import Totals, arrays_in
from ..likelihoods import Likelihood
from ..models.base import Shared
from ..models.lowrank.factors import Factors
from ..priors import Evidence, Gaussian, Prior
from . import rank, spectrum, step
from .rounds import MEMORY, Place
from .seeding import Seed
from .spectrum import Execute, Spectrum
from .state import Iterate, Options, Run, Setup, Summary

# At first, outliers are taken to hold this share of the energy that no component accounts for.
OUTLIER_SHARE = 0.5
# That is a difference of two rough figures, so it counts as at least this share of all energy.
LEAST_UNEXPLAINED = 0.2
# If the weakest component found is this far above the noise, others are unlikely to lie just under.
CLEAR = 1.5
# A likelihood that is not Gaussian distorts the back-projection, which adds components of up to
# this share of the strongest one's height. True ones so weak are left to a later search.
OVERTONE = 0.15
# Doubt on account of a lump is no echo of the measurements. Above this, no echo is taken out.
SLIGHT_LUMP = 0.07
# A random start: the size of the draws, and the variance claimed for them, relative to the prior's.
JITTER, DOUBT = 1.0, 2.0
# With many measurements for each unknown, the first step would take that doubt for knowledge of the
# other factor, and overshoot. With little, it is a step of alternating least squares.
AMPLE_MEASUREMENTS, LITTLE_DOUBT = 5, 0.1


@dataclass(frozen=True)
class Guess:
    """A (mean, variance or None) for some blocks, and perhaps what an earlier run had learned."""

    blocks: dict[str, tuple[Any, Any]]
    priors: dict[str, Prior] = field(default_factory=dict)
    likelihood: Likelihood | None = None


@dataclass
class Starter:
    setup: Setup
    summary: Summary
    options: Options
    run: Run
    execute: Execute

    def start(self, guess: Guess | None, budget: int) -> Iterate:
        if guess is None and self.setup.guess:
            guess = Guess({name: (mean, None) for name, mean in self.setup.guess.items()})
        if guess is not None and self.run.attempts == 0:
            return self._warm(guess, budget)
        if (
            rank.is_learned(self.setup)
            and self.run.attempts == 0
            and (found := self._spectral(budget))
        ):
            return found
        sure = oversampled(self.setup, self.summary) and self.run.attempts % 2 == 0
        return self._seeded(
            self._energy(budget), self._random_rank(), JITTER, LITTLE_DOUBT if sure else DOUBT
        )

    @property
    def key(self) -> tuple[int, int]:
        return self.options.seed, self.run.attempts

    def _likelihood(self) -> Likelihood:
        given = self.setup.likelihood
        return given.adopt(given.guess(self.summary.scale), given)

    def _random_rank(self) -> int:
        model = self.setup.model
        if not isinstance(model, Factors):
            return 0
        return self.setup.rank or min(
            rank.FIRST_PROBES // 2, model.height - model.offsets, model.frames - model.offsets
        )

    def _priors(self, energy: float, components: int) -> dict[str, Prior]:
        """Each block whose size is left out gets `energy`. For factors, that is an entry of X's."""
        model, given = self.setup.model, self.setup.priors
        if not isinstance(model, Factors):
            return {name: prior.start(energy) for name, prior in given.items()}
        each = energy / max(components, 1)
        sizes = {"b": 1.0, "c": each, "sparse": OUTLIER_SHARE * energy}
        if not given["c"].learned_names():
            sizes["b"] = each / _mean_power(given["c"], self.setup.dtype)
        elif not given["b"].learned_names():
            sizes["c"] = each / _mean_power(given["b"], self.setup.dtype)
        priors = {name: prior.start(sizes[name]) for name, prior in given.items()}
        if model.gauged:
            c_var = np.resize(vars(priors["c"])["var"], components)
            head = slice(model.pinned)
            b_mean, b_var = [1, self._mean()][head], [0, energy / 10][head]
            c_mean, c_head = [0, 1][head], [energy / 10, 0][head]
            zeros = np.zeros(components)
            priors["b"] = Gaussian().replace(mean=np.r_[b_mean, zeros], var=np.r_[b_var, zeros + 1])
            priors["c"] = Gaussian().replace(mean=np.r_[c_mean, zeros], var=np.r_[c_head, c_var])
        return priors

    def _mean(self) -> Any:
        mean = self.summary.sum / self.summary.count
        return mean if np.dtype(self.setup.dtype).kind == "c" else mean.real

    def _seeded(
        self,
        energy: float,
        components: int,
        jitter: float,
        doubt: float,
        guess: Guess | None = None,
    ) -> Iterate:
        model, priors = self.setup.model, self._priors(energy, components)
        likelihood = self._likelihood()
        if guess is not None:
            for name, learned in guess.priors.items():
                if name in priors and not (rank.is_learned(self.setup) and name in "bc"):
                    priors[name] = _relearned(priors[name], learned, self.setup.priors[name])
            likelihood = _relearned(likelihood, guess.likelihood, self.setup.likelihood)
        columns = components + getattr(model, "pinned", 0)
        work = Seed(
            priors, self.setup.dtype, columns, self.key, jitter, doubt, guess and guess.blocks
        )
        place, totals = self.execute(work, {})
        shared = Shared(work.blocks(model, None), priors)
        if components:
            shared = model.adjust(shared, totals | {"pulls": {}}, self.setup.priors)
        return Iterate(place, shared, likelihood)

    def _energy(self, budget: int) -> float:
        """Solve for the size of the unknowns at which z has the measurements' power."""
        if self.run.energy is None and budget > 0:
            sizes = [self._priors(energy, self._random_rank()) for energy in (1.0, 4.0)]
            free = sum(
                not math.isclose(*(_mean_power(priors[name], self.setup.dtype) for priors in sizes))
                for name in sizes[0]
            )
            at = self._seeded(1.0, self._random_rank(), 0.0, 1.0)
            _, totals = self.execute(step.forward(self.setup, at), at.place)
            wanted = self.summary.count * at.likelihood.signal_power(self.summary.scale)
            wanted *= step.signal_share(self.summary, totals)
            wanted = max(wanted - float(totals["z"]), 0.1 * wanted)
            linear, square = float(totals["linear_var"]), float(totals["cross"])
            if free < 2 or isinstance(self.setup.model, Factors):
                linear, square = linear + square, 0.0
            reach = linear + math.sqrt(linear**2 + 4 * square * wanted)
            self.run.energy = 2 * wanted / reach if reach > 0 else 1.0
        return self.run.energy or 1.0

    def _warm(self, guess: Guess, budget: int) -> Iterate:
        """Variances that the guess lacks are set so that they account for its misfit."""
        model = self.setup.model
        components = (
            np.shape(guess.blocks["b"][0])[1] - model.pinned if isinstance(model, Factors) else 0
        )
        energy = self._energy(budget)
        at = self._seeded(energy, components, JITTER, DOUBT, guess)
        if budget < 2 or all(var is not None for _, var in guess.blocks.values()):
            return at
        if len(guess.blocks) < len(model.unknowns().keys() - {"sparse"}):
            return self._seeded(energy, components, 0.0, DOUBT, guess)
        _, totals = self.execute(step.forward(self.setup, at), at.place)
        misfit, linear_var = float(totals["misfit"]), float(totals["linear_var"])
        share = max(misfit / (float(totals["power"]) or 1), np.finfo(self.setup.dtype).eps ** 2)
        wanted = share * self.summary.count * at.likelihood.signal_power(self.summary.scale)
        at = self._seeded(energy, components, 0.0, min(1.0, wanted / (linear_var or 1)), guess)
        noise = {"var": at.likelihood.noise() * min(1.0, 10 * share)}
        return at.replace(likelihood=at.likelihood.adopt(noise, self.setup.likelihood))

    def _spectral(self, budget: int) -> Iterate | None:
        """None if the back-projection says nothing, as with magnitudes."""
        setup, model, likelihood = self.setup, self.setup.model, self._likelihood()
        assert isinstance(model, Factors)
        mean = self._mean() if model.offsets else 0.0
        power = likelihood.signal_power(self.summary.scale)
        power = max(power - abs(mean) ** 2, 1e-12 * power)
        listen = spectrum.BackProjection(
            setup.dtype, likelihood._for_start(), (mean, power), writes=("residual", MEMORY)
        )
        place, heard = self.execute(listen, {})
        power *= step.signal_share(self.summary, heard)
        energy = self.run.energy = power * self.summary.count / (float(heard["gain"]) or 1)
        iterations, found = rank.POWER_ITERATIONS, None
        while iterations >= 0 and rank.search_passes(model, iterations) > budget:
            iterations -= 1
        if iterations >= 0 and self.summary.nonzero:
            found = self._spectrum(model, place, heard, iterations)
            if found is None and not model.offsets:
                return None
        outliers = found and "sparse" in setup.priors
        at = self._seeded(_unexplained(model, found, energy) if outliers else energy, 0, 0.0, 1.0)
        noise = likelihood.noise() * power / likelihood.signal_power(self.summary.scale)
        at = at.replace(likelihood=likelihood.adopt({"var": noise}, setup.likelihood))
        if not found or not (count := min(self._first_rank(found), rank.room(setup, at))):
            return at
        at = rank.extended(setup, at, self.execute, found, count, energy)
        if found.lumps[:count].max() > SLIGHT_LUMP:
            return at
        return at.replace(place=at.place | {MEMORY: place[MEMORY]})

    def _spectrum(
        self, model: Factors, place: Place, heard: Totals, iterations: int
    ) -> Spectrum | None:
        """Where looking takes no pass, look wider until the strong components run out."""
        given, none = self.setup.rank, np.zeros((model.height, 0), self.setup.dtype)
        probes = given + rank.SPARE_PROBES if given else rank.FIRST_PROBES
        while True:
            found = rank.look(model, none, self.execute, place, heard, probes, iterations, self.key)
            if given or not model.keeps_residual or not found or len(found.heights) < probes:
                return found
            if found.heights[-1] < max(CLEAR, OVERTONE * found.heights[0]):
                return found
            probes *= 2

    def _first_rank(self, found: Spectrum) -> int:
        count = found.significant
        if not (count and found.heights[count - 1] > CLEAR):
            count += rank.SPARE_PROBES
        if not isinstance(self.setup.likelihood, likelihoods.Gaussian):
            count = min(count, int(np.sum(found.heights >= OVERTONE * found.heights[0])))
        return min(self.setup.rank or count, len(found.heights))


def _unexplained(model: Factors, found: Any, energy: float) -> float:
    shown = slice(found.significant)
    share = spectrum.beneath(found.heights[shown], model.height, model.frames)[0]
    return max(energy - float(share @ found.right_power[shown]), LEAST_UNEXPLAINED * energy)


def oversampled(setup: Setup, summary: Summary) -> bool:
    unknowns = sum(math.prod(x.shape) for x in setup.model.unknowns().values())
    return not isinstance(setup.model, Factors) and summary.count >= AMPLE_MEASUREMENTS * unknowns


def _mean_power(prior: Prior, dtype: str) -> float:
    shape = np.broadcast_shapes((1,), *(x.shape for x in arrays_in(prior)))
    mean, var, _ = prior.posterior(
        Evidence(np.zeros(shape, np.result_type(dtype, float)), np.zeros(shape))
    )
    return float(np.mean(abs(mean) ** 2 + var)) if mean.size else 1.0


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
