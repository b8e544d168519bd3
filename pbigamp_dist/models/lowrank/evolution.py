"""State evolution: the error of message passing on X = b @ c.T + sparse under a random operator.

The iteration sees each entry of X in white noise of some precision, from which the denoisers reach
an `error`. That error and the measurements' noise set the next precision:

    precision <- rate / (noise + error(precision))

`rate` is the measurements for each entry of X. The precision rises from zero to the first fixed
point. So to reach a precision, the rate must exceed precision * (noise + error) all the way there.
All variances are relative to one component's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln

from ...arrays import power

# As in the paper, an outlier's size is uniform up to this, beside components of unit variance.
LARGEST_OUTLIER = 10.0
OUTLIER_VAR = LARGEST_OUTLIER**2 / 3
# Points on the curve for each decade of the precision, and in the integrals over sizes and noise.
PER_DECADE, SIZES, NOISES = 16, 96, 8
# Noise never reaches this many deviations.
FAR_TAIL = 12.0
# The curve runs from where nothing shows to below the rounding error of double precision.
LEAST_SNR, MOST_SNR = 1e-3, 1e33


@dataclass(frozen=True)
class Evolution:
    height: int
    frames: int
    rank: int
    outliers: float
    """The share of the entries that are outliers."""
    noise_share: float
    """The noise's power over that of the measurements without it."""
    complex_valued: bool

    @property
    def power(self) -> float:
        return self.rank + self.outliers * OUTLIER_VAR

    def rate_for(self, error: float) -> float:
        """The least rate at which the relative error falls to this."""
        errors, rates = self._curve
        return float(np.exp(np.interp(-np.log(error), -np.log(errors), np.log(rates))))

    def error_at(self, rate: float) -> float:
        """The relative error at which the iteration ends."""
        errors, rates = self._curve
        return float(np.exp(np.interp(np.log(rate), np.log(rates), np.log(errors))))

    @cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Falling relative errors, and the rising rates that reach them."""
        least = LEAST_SNR / (self.power * max(self.height, self.frames, OUTLIER_VAR))
        count = round(PER_DECADE * np.log10(MOST_SNR / least))
        precision = np.geomspace(least, MOST_SNR, count)
        errors = (self._of_factors(precision) + self._of_outliers(precision)) / self.power
        rates = precision * self.power * (self.noise_share + errors)
        return np.minimum.accumulate(errors), np.maximum.accumulate(rates)

    def _of_factors(self, precision: np.ndarray) -> np.ndarray:
        """Each factor is Gaussian, and is seen through the other as far as that is known.

        An error within the subspace that both span counts once, so half of it for each.
        """
        on_b, on_c = self.frames * precision, self.height * precision
        b_var = np.minimum((1 + 1 / on_c) / (1 + on_b), 1)
        c_var = np.minimum((1 + 1 / on_b) / (1 + on_c), 1)
        of_b = (1 - self.rank / (2 * self.height)) * b_var * (1 - c_var)
        of_c = (1 - self.rank / (2 * self.frames)) * c_var * (1 - b_var)
        return self.rank * (of_b + of_c + b_var * c_var)

    def _of_outliers(self, precision: np.ndarray) -> np.ndarray:
        """The error of the solver's Bernoulli-Gaussian denoiser. Sizes are in noise deviations."""
        if not self.outliers:
            return np.zeros_like(precision)
        half, snr = 1.0 if self.complex_valued else 0.5, OUTLIER_VAR * precision[:, None, None]
        prior_odds = np.log(self.outliers / (1 - self.outliers)) - half * np.log1p(snr)

        def denoised(seen: np.ndarray) -> np.ndarray:
            shrink = snr / (1 + snr)
            return expit(prior_odds + half * shrink * power(seen)) * shrink * seen

        # A zero shows only in the far tail of the noise, whose squared size follows a gamma law.
        squares = np.linspace(0, FAR_TAIL**2, 2 * SIZES)[1:]
        logs = half * (np.log(half * squares) - squares) - gammaln(half)
        density = np.exp(logs) * squares[0] / squares
        false_alarms = power(denoised(np.sqrt(squares)))[:, 0] @ density

        # An outlier beyond that tail is always found, and keeps the noise.
        largest = LARGEST_OUTLIER * np.sqrt(precision)
        doubtful = np.minimum(FAR_TAIL / largest, 1)
        sizes = (doubtful * largest)[:, None, None] * (np.arange(SIZES)[:, None] + 0.5) / SIZES
        noise, weights = self._noise_rule()
        errors = (power(denoised(sizes + noise) - sizes) @ weights).mean(axis=1)
        errors = doubtful * errors + (1 - doubtful)
        return ((1 - self.outliers) * false_alarms + self.outliers * errors) / precision

    def _noise_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights for noise of unit variance."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(NOISES)
        if self.complex_valued:
            nodes = np.add.outer(nodes, 1j * nodes).ravel() / np.sqrt(2)
            weights = np.outer(weights, weights).ravel()
        return nodes, weights / weights.sum()
