"""How the denoisers' threshold falls, and how much noise is assumed on the way."""

from dataclasses import dataclass
from typing import NamedTuple

from ...decibels import progress_db
from ...parts import Part
from .outputs import HeldOut

# Once noise has shown, it is taken to be this share of the held-out error...
NOISE_SHARE = 0.7
# ...and until then, at most this share of the threshold. So the fit tightens step by step, and the
# first rise of the held-out error marks the noise.
LEAK = 0.01
# Only below this many errors can a threshold let noise through.
COOL = 30.0
# With noise, the threshold stays at this many errors.
NOISY_FLOOR = 1.0
# An error has levelled off if it gains less than this in a step...
LEVEL_DB = 0.02
# ...or, once it is below this share of the power, less than this.
FINE, FINE_LEVEL_DB = 1e-7, 0.15


class Cooling(NamedTuple):
    """`first` and `coldest` are relative to the power of X, and other thresholds to the error."""

    warm: float  # the first threshold after an earlier stage
    rate: float
    slow_rate: float  # for a threshold below the error
    last: float  # a stage does not end above this
    floor: float
    patience: int  # steps over which progress is judged
    first: float = 3.0
    coldest: float = 0.0  # ends a stage whose held-out rows are given away by others

    def is_over(self, temperature: "Temperature", errors: list[float]) -> bool:
        last = 1.2 * NOISY_FLOOR if temperature.noisy else self.last
        cold = temperature.threshold <= last * temperature.error
        frozen = temperature.threshold < self.coldest * temperature.level
        fine = temperature.error < FINE * temperature.level
        gain = progress_db(errors, self.patience) / self.patience
        return frozen or (cold and gain < (FINE_LEVEL_DB if fine else LEVEL_DB))


IMAGES = Cooling(30.0, 0.82, 0.82, last=0.1, floor=0.003, patience=5, coldest=1e-6)
# With the costly denoiser still to come, the quick ones need not polish.
BEFORE_PATCHES = IMAGES._replace(last=2.0)
PATCHES = Cooling(8.0, 0.94, 0.88, last=0.1, floor=0.01, patience=5, coldest=1e-6)
ENTRIES = Cooling(3.0, 0.85, 0.94, last=0.03, floor=0.02, patience=15)


@dataclass(frozen=True)
class Temperature(Part, tag="splitting.Temperature"):
    """All but `noise` are variances of one entry of X."""

    threshold: float
    error: float  # of the held-out rows
    noise: float  # the same for a measurement, on the rows that are most open to noise
    level: float  # the estimate's mean power
    decay: float = 0.0  # of the dual variable, in the next step
    plain_noise: float = 0.0  # what of `noise` those rows are too small to owe to `error`
    noisy: bool = False  # whether fitting more closely has made the held-out error rise

    @property
    def is_cool(self) -> bool:
        return self.threshold < COOL * self.error

    @property
    def assumed_noise(self) -> float:
        share = NOISE_SHARE if self.noisy else min(NOISE_SHARE, LEAK * self.threshold / self.error)
        return max(share * self.noise, NOISE_SHARE * self.plain_noise)

    def measured(self, held: HeldOut, rounding: float) -> "Temperature":
        """No error is taken for less than `rounding` times the power."""
        error = max(float(held.misfit / held.norms), float(rounding) * self.level)
        noise = float(held.quiet_misfit / (held.quiet or 1))
        noise = max(noise, 1e-3 * self.noise * error / self.error)
        plain = noise - 3 * error * float(held.quiet_norms / (held.quiet or 1))
        return self.replace(error=error, noise=noise, plain_noise=max(plain, 0.0))

    def cooled(self, cooling: Cooling) -> "Temperature":
        rate = cooling.rate if self.threshold > self.error else cooling.slow_rate
        threshold = max(rate * self.threshold, min(cooling.floor * self.error, self.threshold))
        if self.noisy:
            threshold = max(threshold, min(NOISY_FLOOR * self.error, self.threshold / rate))
        return self.replace(threshold=threshold, decay=(threshold / self.threshold) ** 0.5)

    def reheated(self, cooling: Cooling) -> "Temperature":
        return self.replace(threshold=cooling.warm * self.error, decay=0.0)
