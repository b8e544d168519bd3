"""The start for images: the smooth still picture that fits best.

The back-projection's singular vectors would show the masks. So this is least squares with a penalty
on roughness, by conjugate gradients on the driver, with one pass for each step. It works on the
picture's cosine transform, where the penalty is diagonal and serves as the preconditioner.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ... import tuning
from ...arrays import Array, power
from ...parts import Part


def there(image: Array) -> Array:
    return scipy.fft.dctn(image, norm="ortho")


def back(spectrum: Array) -> Array:
    return scipy.fft.idctn(spectrum, norm="ortho")


@dataclass(frozen=True)
class StillFit(Part, tag="splitting.StillFit"):
    spectrum: Array
    gain: float  # the data's weight on a pixel, on average
    mean_gain: float  # the same for a constant picture
    residual: Array = None  # of the data's term alone
    direction: Array = None
    size: float = 0.0
    steps: int = 0

    @property
    def done(self) -> bool:
        return self.steps == len(tuning.STILL_PENALTIES)

    def _roughness(self) -> Array:
        down, across = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in self.spectrum.shape)
        return down[:, None] + across

    def _penalty(self) -> Array:
        return tuning.STILL_PENALTIES[self.steps] * self.gain * self._roughness()

    def aimed(self, residual: Array) -> "StillFit":
        """With the next direction, given the data term's residual as a spectrum."""
        if self.done:
            return self.replace(residual=None, direction=None)
        gradient = residual - self._penalty() * self.spectrum
        stiff = max(self.mean_gain - self.gain, 0) * np.exp(
            -self._roughness() / tuning.MEAN_ROUGHNESS
        )
        direction = gradient / (self._penalty() + self.gain + stiff)
        size = float(np.vdot(gradient, direction).real)
        if (
            self.steps
            and tuning.STILL_PENALTIES[self.steps] == tuning.STILL_PENALTIES[self.steps - 1]
            and self.size
        ):
            direction = direction + size / self.size * self.direction
        return self.replace(residual=residual, direction=direction, size=size)

    def stepped(self, change: Array) -> "StillFit":
        """`change` is that of the residual, for a whole step along the direction."""
        bend = (self._penalty() * power(self.direction)).sum() - np.vdot(
            self.direction, change
        ).real
        length = self.size / bend if bend > 0 else 0.0
        moved = self.replace(spectrum=self.spectrum + length * self.direction, steps=self.steps + 1)
        return moved.aimed(self.residual + length * change)
