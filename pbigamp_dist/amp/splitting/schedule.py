"""How the denoisers' threshold falls, and how much noise is assumed on the way."""

from dataclasses import dataclass

from ... import tuning
from ...decibels import progress_db
from ...parts import Part
from ...tuning import Cooling
from .outputs import HeldOut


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
    surplus: float = 1.0  # measurements for each entry of X, if that is above one

    @property
    def unit(self) -> float:
        """That of the thresholds. Many measurements of an entry average out their error."""
        return self.error / self.surplus

    @property
    def is_cool(self) -> bool:
        return self.threshold < tuning.COOL * self.unit

    @property
    def assumed_noise(self) -> float:
        share = (
            tuning.NOISE_SHARE
            if self.noisy
            else min(tuning.NOISE_SHARE, tuning.LEAK * self.threshold / self.unit)
        )
        return max(share * self.noise, tuning.NOISE_SHARE * self.plain_noise)

    def ends(self, cooling: Cooling, errors: list[float]) -> bool:
        """Whether a stage is over, given its held-out errors so far."""
        last = 1.2 * tuning.NOISY_FLOOR if self.noisy else cooling.last
        frozen = self.threshold < cooling.coldest * self.level
        fine = self.error < tuning.FINE_ERROR * self.level
        gain = progress_db(errors, cooling.patience) / cooling.patience
        level = gain < (tuning.FINE_LEVEL_DB if fine else tuning.STAGE_LEVEL_DB)
        return frozen or (self.threshold <= last * self.unit and level)

    def measured(self, held: HeldOut, rounding: float) -> "Temperature":
        """No error is taken for less than `rounding` times the power."""
        error = max(float(held.misfit / held.norms), float(rounding) * self.level)
        noise = float(held.quiet_misfit / (held.quiet or 1))
        noise = max(noise, 1e-3 * self.noise * error / self.error)
        plain = noise - 3 * error * float(held.quiet_norms / (held.quiet or 1))
        return self.replace(error=error, noise=noise, plain_noise=max(plain, 0.0))

    def cooled(self, cooling: Cooling) -> "Temperature":
        rate = cooling.rate if self.threshold > self.unit else cooling.slow_rate
        threshold = max(rate * self.threshold, min(cooling.floor * self.unit, self.threshold))
        if self.noisy:
            threshold = max(threshold, min(tuning.NOISY_FLOOR * self.unit, self.threshold / rate))
        return self.replace(threshold=threshold, decay=(threshold / self.threshold) ** 0.5)

    def reheated(self, cooling: Cooling) -> "Temperature":
        return self.replace(threshold=cooling.warm * self.unit, decay=0.0)
