"""The interface of a denoiser, which sees whole frames where a prior sees single entries."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..parts import Part

# Steps of a sequence that spreads evenly over a square, so that a grid never repeats itself.
SHIFTS = (0.7548776662, 0.5698402910)


def grid_offsets(turn: int, spacing: int) -> list[int]:
    """Down and across."""
    return [int(spacing * (turn * shift % 1)) for shift in SHIFTS]


class Noisy(NamedTuple):
    """Some neighbouring frames of X, with errors. Complex ones come as two real clips."""

    frames: np.ndarray
    """Real, with the frames on the last axis."""
    deviation: float
    """Detail of about this size, and less, is to be taken for error."""
    background: np.ndarray
    """The mean of all frames of X, those of other tiles too."""
    turn: int
    """Counts the calls, for a denoiser that shifts its grid from one to the next."""

    def scaled(self) -> np.ndarray:
        """The frames on the first axis, in single precision, in units of the deviation."""
        frames = np.moveaxis(self.frames, -1, 0)
        out = np.empty(frames.shape, np.float32)
        return np.multiply(frames, 1 / self.deviation, out=out, casting="same_kind")

    def restored(self, scaled: np.ndarray) -> np.ndarray:
        """The inverse of `scaled`."""
        return np.moveaxis(np.multiply(scaled, self.deviation, dtype=self.frames.dtype), 0, -1)


class Denoiser(Part, ABC):
    """Subclass it as a frozen dataclass. It gets NumPy arrays, and must not change them."""

    @abstractmethod
    def denoise(self, noisy: Noisy) -> np.ndarray:
        """Return the clean frames, in the shape of `noisy.frames`."""

    @property
    def name(self) -> str:
        """A checkpoint belongs to denoisers of the same names."""
        return type(self).__name__


@dataclass(frozen=True)
class Function(Denoiser):
    """A user's function(frames, deviation)."""

    function: Callable[[np.ndarray, float], Any]

    def denoise(self, noisy: Noisy) -> np.ndarray:
        return np.asarray(self.function(noisy.frames.copy(), noisy.deviation))

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)


def checked_denoisers(given: Any) -> tuple[Denoiser, ...]:
    each = list(given) if isinstance(given, list | tuple) else [given]
    if not each or not all(
        isinstance(x, Denoiser) or (callable(x) and not isinstance(x, type)) for x in each
    ):
        raise InputError(
            "denoiser must be a function(frames, deviation), an instance of one of "
            f"pbigamp_dist.denoisers, or a list of those, but is {given!r}."
        )
    return tuple(x if isinstance(x, Denoiser) else Function(x) for x in each)
