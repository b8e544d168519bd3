"""The start of a low-rank matrix: the leading singular vectors of the back-projection."""

from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Array
from ...priors import Gaussian, Prior
from ...rounds import MEMORY, Place
from ..iterate import Iterate
from ..offers import Start, Starter, mean_power
from . import spectrum
from .factors import Factors
from .rank import SpectralSearch
from .spectrum import Spectrum


class SpectralStart(Start):
    bilinear_energy = False

    @property
    def model(self) -> Factors:
        return self.setup.model  # type: ignore[return-value]

    @property
    def random_rank(self) -> int:
        shorter = min(self.model.height, self.model.frames) - self.model.offsets
        return self.setup.rank or min(tuning.FIRST_PROBES // 2, shorter)

    def priors(self, energy: float, components: int) -> dict[str, Prior]:
        """`energy` is that of an entry of X."""
        model, given = self.model, self.setup.priors
        each = energy / max(components, 1)
        sizes = {"b": 1.0, "c": each, "sparse": tuning.OUTLIER_SHARE * energy}
        if not given["c"].learned_names():
            sizes["b"] = each / mean_power(given["c"], self.setup.dtype)
        elif not given["b"].learned_names():
            sizes["c"] = each / mean_power(given["b"], self.setup.dtype)
        priors = {name: prior.start(sizes[name]) for name, prior in given.items()}
        if model.gauged:
            c_var = np.resize(vars(priors["c"])["var"], components)
            head = slice(model.pinned)
            b_mean, b_var = [1, self._level()][head], [0, energy / 10][head]
            c_mean, c_head = [0, 1][head], [energy / 10, 0][head]
            zeros = np.zeros(components)
            priors["b"] = Gaussian().replace(mean=np.r_[b_mean, zeros], var=np.r_[b_var, zeros + 1])
            priors["c"] = Gaussian().replace(mean=np.r_[c_mean, zeros], var=np.r_[c_head, c_var])
        return priors

    def _level(self) -> Any:
        mean = self.summary.sum / self.summary.count
        return mean if np.dtype(self.setup.dtype).kind == "c" else mean.real

    def first(self, starter: Starter) -> Iterate | None:
        """None if the back-projection says nothing, as with magnitudes."""
        setup, model, likelihood = self.setup, self.model, starter.likelihood()
        search = model.offered_search(setup)
        if not isinstance(search, SpectralSearch):
            return super().first(starter)
        mean = self._level() if model.offsets else 0.0
        whole = likelihood.signal_power(self.summary.scale)
        power = max(whole - abs(mean) ** 2, 1e-12 * whole)
        listen = spectrum.BackProjection(
            setup.dtype, likelihood._for_start(), (mean, power), writes=("residual", MEMORY)
        )
        place, heard = starter.execute(listen, {})
        power *= heard.fit.signal_share(self.summary.square)
        energy = starter.energy = power * self.summary.count / (float(heard.gain) or 1)
        iterations, found = tuning.POWER_ITERATIONS, None
        while iterations >= 0 and search.passes_for(iterations) > starter.budget:
            iterations -= 1
        if iterations >= 0 and self.summary.nonzero:
            found = self._spectrum(search, starter, place, heard.margins, iterations)
            if found is None and not model.offsets:
                return None
        outliers = found is not None and "sparse" in setup.priors
        at = starter.blank(self._unexplained(found, energy) if outliers else energy)
        noise = likelihood.noise() * power / whole
        at = at.replace(likelihood=likelihood.adopt({"var": noise}, setup.likelihood))
        if not found or not (count := min(self._first_rank(found), search.room(at))):
            return at
        at = search.extended(at, starter.execute, found, count, energy)
        if found.lumps[:count].max() > tuning.SLIGHT_LUMP:
            return at
        return at.replace(place=at.place | {MEMORY: place[MEMORY]})

    def _spectrum(
        self, search: SpectralSearch, starter: Starter, place: Place, margins: Array, steps: int
    ) -> Spectrum | None:
        """Where looking takes no pass, look wider until the strong components run out."""
        given, none = self.setup.rank, np.zeros((self.model.height, 0), self.setup.dtype)
        probes = given + tuning.SPARE_PROBES if given else tuning.FIRST_PROBES
        while True:
            found = search.look(none, starter.execute, place, margins, probes, steps, starter.key)
            if given or not self.model.keeps_residual or not found or len(found.heights) < probes:
                return found
            if found.heights[-1] < tuning.CLEAR_HEIGHT:
                return found
            probes *= 2

    def _first_rank(self, found: Spectrum) -> int:
        count = found.significant
        if not (count and found.heights[count - 1] > tuning.CLEAR_HEIGHT):
            count += tuning.SPARE_PROBES
        return min(self.setup.rank or count, len(found.heights))

    def _unexplained(self, found: Any, energy: float) -> float:
        shown = slice(found.significant)
        share = spectrum.beneath(found.heights[shown], self.model.height, self.model.frames)[0]
        return max(
            energy - float(share @ found.right_power[shown]), tuning.LEAST_UNEXPLAINED * energy
        )
