"""How the denoisers' threshold falls, and how much noise is assumed on the way."""

from dataclasses import dataclass
from typing import NamedTuple

from ...arrays import Totals
from ...parts import Part
from ..stopping import progress_db

# Once noise has shown, it is taken to be this share of the held-out error...
NOISE_SHARE = 0.7
# ...and until then, at most this share of the threshold. So the fit tightens step by step, and the
# first rise of the held-out error marks the noise.
LEAK = 0.01
# Only below this many errors can a threshold let noise through.
COOL = 30.0
# An error has levelled off if so many steps gain less than this.
LEVEL_STEPS, LEVEL_DB = 5, 0.1


class Cooling(NamedTuple):
    """`first` is relative to the power of X, and the other thresholds to the held-out error."""

    first: float
    warm: float  # the first threshold after an earlier stage
    rate: float
    last: float  # a stage does not end above this
    floor: float
    noisy_floor: float

    coldest: float = 0.0
    """Relative to the power of X. It ends a stage whose held-out rows are given away by others."""

    def is_over(self, temperature: "Temperature", errors: list[float]) -> bool:
        last = 1.2 * self.noisy_floor if temperature.noisy else self.last
        cold = temperature.threshold <= last * temperature.error
        frozen = temperature.threshold < self.coldest * temperature.level
        return frozen or (cold and progress_db(errors, LEVEL_STEPS) < LEVEL_DB)


IMAGES = Cooling(
    first=3.0, warm=30.0, rate=0.82, last=0.1, floor=0.003, noisy_floor=1.0, coldest=1e-6
)
PATCHES = Cooling(
    first=3.0, warm=4.0, rate=0.89, last=0.3, floor=0.01, noisy_floor=1.0, coldest=1e-6
)
ENTRIES = Cooling(first=3.0, warm=3.0, rate=0.85, last=0.3, floor=0.2, noisy_floor=1.0)


@dataclass(frozen=True)
class Temperature(Part, tag="splitting.Temperature"):
    """All but `noise` are variances of one entry of X."""

    threshold: float
    error: float  # of the held-out rows
    noise: float  # the same for a measurement, on the rows that are most open to noise
    level: float  # the estimate's mean power
    decay: float = 0.0  # of the dual variable, in the next step
    noisy: bool = False  # whether fitting more closely has made the held-out error rise

    @property
    def is_cool(self) -> bool:
        return self.threshold < COOL * self.error

    @property
    def assumed_noise(self) -> float:
        share = NOISE_SHARE if self.noisy else min(NOISE_SHARE, LEAK * self.threshold / self.error)
        return share * self.noise

    def measured(self, totals: Totals, rounding: float) -> "Temperature":
        """No error is taken for less than `rounding` times the power."""
        error = max(float(totals["misfit"] / totals["norms"]), float(rounding) * self.level)
        noise = float(totals["noise"] / (totals["quiet"] or 1))
        return self.replace(error=error, noise=max(noise, 1e-3 * self.noise * error / self.error))

    def cooled(self, cooling: Cooling) -> "Temperature":
        threshold = max(
            cooling.rate * self.threshold, min(cooling.floor * self.error, self.threshold)
        )
        if self.noisy:
            floor = min(cooling.noisy_floor * self.error, self.threshold / cooling.rate)
            threshold = max(threshold, floor)
        return self.replace(threshold=threshold, decay=(threshold / self.threshold) ** 0.5)

    def reheated(self, cooling: Cooling) -> "Temperature":
        return self.replace(threshold=cooling.warm * self.error, decay=0.0)
