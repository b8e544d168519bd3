"""The interface of a denoiser, which sees whole frames where a prior sees single entries."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import module
from ..errors import InputError
from ..parts import Part

# Steps of a sequence that spreads evenly over a square, so that a grid never repeats itself.
SHIFTS = (0.7548776662, 0.5698402910)

Kind = TypeVar("Kind")
PORTABLE: set[type] = set()


def grid_offsets(turn: int, spacing: int) -> list[int]:
    """Down and across."""
    return [int(spacing * (turn * shift % 1)) for shift in SHIFTS]


class Noisy(NamedTuple):
    """What a denoiser is given: some neighbouring frames of X, with their errors.

    A complex X comes in two calls, with real frames each time.

    Parameters
    ----------
    frames : ndarray, shape (H, W, some frames)
        The frames to clean.
    deviation : float
        The size of the detail that should be taken for error. It falls as the run goes on.
    background : ndarray, shape (H, W)
        The mean of all frames of X, including those that are not in this call.
    turn : int
        A count of the calls, for a denoiser that shifts its grid from one to the next.

    Examples
    --------
    >>> frames = np.ones((16, 16, 4))
    >>> noisy = pb.denoisers.Noisy(frames, 0.1, background=frames.mean(axis=2), turn=0)
    >>> pb.denoisers.Frames().denoise(noisy).shape
    (16, 16, 4)
    """

    frames: np.ndarray
    deviation: float
    background: np.ndarray
    turn: int

    def scaled(self) -> np.ndarray:
        """The frames on the first axis, in single precision, in units of the deviation."""
        xp = module(self.frames)
        frames = xp.moveaxis(self.frames, -1, 0)
        out = xp.empty(frames.shape, np.float32)
        return xp.multiply(frames, 1 / self.deviation, out=out, casting="same_kind")

    def restored(self, scaled: np.ndarray) -> np.ndarray:
        """The inverse of `scaled`."""
        xp = module(scaled)
        return xp.moveaxis(xp.multiply(scaled, self.deviation, dtype=self.frames.dtype), 0, -1)


class Denoiser(Part, ABC):
    """The base class of denoisers, which remove from frames what does not look like an image.

    Subclass it as a frozen dataclass, define `denoise`, and pass an instance to `solve` as
    `denoiser=`. If you need only the frames and the deviation, a plain function will do.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Still(pb.denoisers.Denoiser):
    ...     def denoise(self, noisy):
    ...         change = noisy.frames - noisy.background[..., None]
    ...         return noisy.frames - change * (abs(change) < 3 * noisy.deviation)
    >>> frames = np.array([[[1.1, 0.9, 5.0]]])
    >>> Still().denoise(pb.denoisers.Noisy(frames, 0.1, np.ones((1, 1)), 0))
    array([[[1., 1., 5.]]])
    """

    @abstractmethod
    def denoise(self, noisy: Noisy) -> np.ndarray:
        """Clean some frames.

        Parameters
        ----------
        noisy : Noisy
            The frames, and the size of their errors. Its arrays are NumPy's, also in a solve on a
            GPU. You must not change them.

        Returns
        -------
        ndarray
            The clean frames, in the shape of `noisy.frames`.
        """

    @property
    def name(self) -> str:
        """A checkpoint belongs to denoisers of the same names."""
        return type(self).__name__


def portable(kind: type[Kind]) -> type[Kind]:
    """Marks a denoiser that also takes a GPU's arrays. Its subclasses do not inherit the mark."""
    PORTABLE.add(kind)
    return kind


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
