"""Learning the rank: drop components that the data do not support, and add those that they show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Array
from ...decibels import progress_db
from ...rounds import Execute, Place, Round
from ..base import Shared
from ..iterate import Iterate, Setup, for_workers
from ..offers import RankSearch, Standing
from . import spectrum
from .factors import Factors
from .spectrum import Spectrum


@dataclass(frozen=True)
class SpectralSearch(RankSearch):
    setup: Setup
    model: Factors

    @property
    def passes(self) -> int:
        return self.passes_for(tuning.POWER_ITERATIONS)

    @property
    def listener(self) -> Round | None:
        return spectrum.BackProjection(self.setup.dtype) if self.model.sums_residual else None

    def passes_for(self, iterations: int) -> int:
        return 1 if self.model.keeps_residual else 2 + 2 * iterations

    def room(self, at: Iterate) -> int:
        """How many more components there could be."""
        return self.model.most_components(self.setup.rank) - self.model.rank_in(at.shared.means)

    def pruned(self, now: Standing) -> Iterate:
        """A rank that the user gave is filled up again in the answer, with components of zero."""
        model, at, learned = self.model, now.at, self.setup.rank is None
        energies = now.search.energies = [*now.search.energies[-3:], model.energies(at.shared)]
        if at.age - now.search.changed < tuning.PROBATION:
            return at
        stalled, found = progress_db(now.errors, 3) < tuning.SLOW_DB / 2, self._is_found(now)
        if learned:
            least = tuning.WEAK if stalled and found else tuning.DEAD
        else:  # A dead component that stands for nothing makes the posterior wider than the error.
            least = tuning.DEAD if now.believed_db > now.error_db + 3 else 0.0
        alive = model.strengths(at.shared) >= least
        if learned and found and len(energies[0]) >= len(alive):
            alive &= energies[-1] > tuning.FADING * energies[0][: len(alive)]
        if alive.all():
            return at
        now.search.pruned = at.age
        return at.replace(shared=model.keeping(at.shared, alive, self.setup.priors))

    def _is_found(self, now: Standing) -> bool:
        """In heavy noise, false components themselves keep the believed error high."""
        if now.believed_db < tuning.POOR_DB:
            return True
        levelled = progress_db(now.errors, tuning.FOUND_STEPS) < tuning.FOUND_DB
        return levelled and self.model.strengths(now.at.shared).max(initial=0) > tuning.STRONG

    def is_due(self, now: Standing, ending: bool) -> bool:
        gain = now.search.error_db - now.error_db
        if self.room(now.at) <= 0 or (now.error_db < tuning.POOR_DB and gain < tuning.WORTH_DB):
            return False
        if ending:  # unless the last search was made from much the same place
            return gain > tuning.WORTH_DB
        least = tuning.EAGER_DB if self._is_eager(now) else tuning.SLOW_DB
        slow = progress_db(now.errors, 3) < 3 * least
        return now.at.age >= now.search.due and slow and now.error_db > tuning.FINE_DB

    def _is_eager(self, now: Standing) -> bool:
        model = self.model
        unknowns = model.rank_in(now.at.shared.means) * (model.height + model.frames)
        few = unknowns < tuning.EAGER_SHARE * now.measurements
        return model.sums_residual and few and tuning.EAGER_END_DB < now.error_db < tuning.POOR_DB

    def grown(self, now: Standing, execute: Execute, key: tuple[int, ...], heard: Any) -> Iterate:
        """A search that led nowhere doubles the wait for the next."""
        at, search = now.at, now.search
        known = at.shared.blocks["b"].mean[:, self.model.pinned :]
        rank = known.shape[1]
        place, heard = heard or execute(spectrum.BackProjection(self.setup.dtype), at.place)
        probes = max(rank, tuning.FIRST_PROBES // 2)
        found = self.look(
            known, execute, place, heard.margins, probes, tuning.POWER_ITERATIONS, key
        )
        count = min(found.significant, self.room(at)) if found else 0
        if found and count:
            at, search.changed = self.extended(at, execute, found, count), at.age
        paid_off = count and rank > search.rank
        soon = tuning.EAGER_STEPS if self._is_eager(now) else tuning.PROBATION + 1
        search.interval = soon if paid_off else 2 * max(search.interval, soon - 1, 1)
        search.due, search.error_db, search.rank = at.age + search.interval, now.error_db, rank
        return at

    def look(
        self,
        known: Array,
        execute: Execute,
        place: Place,
        margins: Array,
        probes: int,
        iterations: int,
        key: tuple[int, ...],
    ) -> Spectrum | None:
        """The spectrum of the back-projection beside the `known` components. None is silence."""
        probes = min(probes, min(self.model.height, self.model.frames) - known.shape[1])
        if probes <= 0 or margins is None or not np.all(margins.sum(axis=0) > 0):
            return None
        return spectrum.analyse(self.model, execute, place, margins, known, probes, iterations, key)

    def extended(
        self, at: Iterate, execute: Execute, found: Spectrum, count: int, energy: float = np.inf
    ) -> Iterate:
        """Add the leading components at their posterior means, and at most `energy` per entry."""
        model, power = self.model, found.right_power[:count]
        share, *cosines = spectrum.beneath(found.heights[:count], model.height, model.frames)
        least = tuning.LATER_DOUBT if at.age else tuning.LEAST_DOUBT
        doubt = np.clip(tuning.LUMP_DOUBT * found.lumps[:count], least, tuning.MOST_DOUBT)
        of_b, of_c = np.minimum(cosines, 1 - doubt)
        share *= min(1, energy / (share @ power))
        var = (1 - of_c) * np.maximum(share * power, 1e-12 * share[0] * power[0])
        turn = found.turn[:, :count] * np.sqrt(share * of_c)
        work = spectrum.Extend(*for_workers(self.setup, at), turn=turn, var=var, means=found.means)
        vectors = {slot: found.place[slot] for slot in ("residual", "right")}
        place, of_tiles = execute(work, at.place | vectors)
        left = np.sqrt(of_b) * found.left[:, :count]
        b = spectrum.widened(at.shared.blocks["b"], left, 1 - of_b)
        shared = Shared(at.shared.blocks | {"b": b}, at.shared.priors)
        shared = model.adjust(shared, {"model": of_tiles, "pulls": {}}, self.setup.priors)
        return at.replace(place=at.place | {"blocks": place["blocks"]}, shared=shared, uniform={})
