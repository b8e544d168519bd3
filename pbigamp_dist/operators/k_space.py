"""Dynamic MRI on a Cartesian grid, with one coil or many."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, module, power, scipy_module, with_precision
from ..errors import InputError
from .base import Operator, beside, frames_first
from .masks import checked_masks, rows_of_marked

# A mask looks uncentred if its corners are sampled this many times as densely as its middle.
UNCENTRED = 1.5


@dataclass(frozen=True, eq=False)
class KSpace(Operator, tag="operator.KSpace"):
    """Dynamic MRI: samples of each frame's Fourier transform, as each coil sees it.

    ::

        kspace[:, :, t, coil] = F(sensitivities[:, :, coil] * X[:, :, t])
        y = kspace[mask].ravel()

    F is the centred, unitary Fourier transform on a Cartesian grid, as in BART and SigPy.

    Parameters
    ----------
    mask : array of shape (H, W, frames)
        True or 1 where k-space is sampled. Frequency zero is at ``[H // 2, W // 2]``.
    sensitivities : array of shape (H, W, coils), optional
        How each coil weighs the pixels. By default there is one coil that sees all alike.

    Examples
    --------
    >>> mask = np.zeros((16, 16, 3), bool)
    >>> mask[6:10] = True
    >>> pb.operators.KSpace(mask).measure(np.ones((16, 16, 3))).shape
    (192,)
    """

    mask: Any
    sensitivities: Any = None
    samples: Any = field(default=None, init=False, repr=False)
    """Once `ready`: each sample's frame, its place in an uncentred transform, and its phase."""

    def __post_init__(self) -> None:
        mask, maps = checked_masks(self.mask, "mask", "frames", binary=True), self.sensitivities
        if maps is not None:
            maps = np.asarray(maps)[..., None] if np.ndim(maps) == 2 else maps
            maps = checked_masks(maps, "sensitivities", "coils")
            if maps.shape[:2] != mask.shape[:2]:
                raise InputError(
                    f"sensitivities has shape {maps.shape}, but a mask of shape {mask.shape} "
                    f"needs ({mask.shape[0]}, {mask.shape[1]}, coils)."
                )
            maps = maps.astype(np.result_type(maps.dtype, np.complex64))
        vars(self).update(mask=mask, sensitivities=maps)
        _warn_if_uncentred(mask)

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(self.mask.shape)

    @property
    def coils(self) -> int:
        return 1 if self.sensitivities is None else int(self.sensitivities.shape[2])

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.mask)) * self.coils

    @property
    def is_complex(self) -> bool:
        return True

    @property
    def frames_per_part(self) -> int:
        return 1

    def part(self, frames: slice) -> Operator:
        return self.replace(mask=self.mask[..., frames], samples=None)

    def rows_for(self, frames: slice) -> Any:
        marked = rows_of_marked(self.mask, frames)
        return (marked[:, None] * self.coils + np.arange(self.coils)).ravel()

    def ready(self, dtype: np.dtype) -> "KSpace":
        """Centring is a change of places and a phase, which is cheaper than shifting arrays."""
        if self.samples is not None:
            return self
        (height, width, _), (i, j, frame) = self.shape, np.nonzero(self.mask)
        i, j = (i - height // 2) % height, (j - width // 2) % width
        turns = i * (height // 2) % height / height + j * (width // 2) % width / width
        phase = with_precision(np.exp(2j * np.pi * turns), dtype)
        maps = self.sensitivities
        if maps is not None:
            maps = frames_first(with_precision(maps, dtype)).transpose(1, 2, 0)
        places = (frame * height + i) * width + j
        return self.replace(sensitivities=maps, samples=(frame, places, phase))

    def _on_device_of(self, x: Array) -> tuple[Array, Array, list[Array | None]]:
        ready = self.ready(x.dtype)
        places, phase = (beside(a, x) for a in ready.samples[1:])
        if ready.sensitivities is None:
            return places, phase, [None]
        maps = beside(ready.sensitivities, x)
        return places, phase, [maps[..., coil] for coil in range(self.coils)]

    def apply(self, x: Array) -> Array:
        x, fft = frames_first(x), scipy_module("fft", x)
        places, phase, maps = self._on_device_of(x)
        y = module(x).empty((len(places), self.coils), phase.dtype)
        for coil, seen in enumerate(maps):
            own = seen is not None
            spectrum = fft.fft2(x * seen if own else x, norm="ortho", overwrite_x=own)
            y[:, coil] = spectrum.reshape(-1)[places] * phase
        return y.reshape(-1)

    def adjoint(self, y: Array) -> Array:
        fft, (places, phase, maps) = scipy_module("fft", y), self._on_device_of(y)
        y, x = y.reshape(-1, self.coils) * phase.conj()[:, None], None
        for coil, seen in enumerate(maps):
            spectrum = module(y).zeros((self.shape[2], *self.shape[:2]), y.dtype)
            spectrum.reshape(-1)[places] = y[:, coil]
            image = fft.ifft2(spectrum, norm="ortho", overwrite_x=True)
            if seen is not None:
                image *= seen.conj()
            x = image if x is None else x + image
        assert x is not None
        return x.transpose(1, 2, 0)

    def squared(self) -> Operator:
        height, width, frames = self.shape
        maps = np.ones((height, width, 1)) if self.sensitivities is None else self.sensitivities
        seen = power(maps).reshape(-1, self.coils) / (height * width)
        return _Squared(self.shape, seen, np.nonzero(self.mask)[2])


@dataclass(frozen=True)
class _Squared(Operator):
    """Every sample of a frame and a coil weighs the pixels alike."""

    shape: tuple[int, ...]
    weights: Array  # (pixels, coils)
    frame: Array  # of each sample

    def apply(self, x: Array) -> Array:
        sums = frames_first(x).reshape(self.shape[2], -1) @ beside(self.weights, x).astype(x.dtype)
        return sums[beside(self.frame, x)].reshape(-1)

    def adjoint(self, y: Array) -> Array:
        xp, frame, weights = module(y), beside(self.frame, y), beside(self.weights, y)
        y = y.reshape(len(frame), -1)
        sums = [xp.bincount(frame, y[:, n], self.shape[2]) for n in range(y.shape[1])]
        return (weights @ xp.stack(sums)).astype(y.dtype).reshape(self.shape)


def _warn_if_uncentred(mask: np.ndarray) -> None:
    density = mask.mean(axis=2)
    (height, width), mean = density.shape, density.mean()
    rows, columns = (np.arange(-(n // 16), n // 16 + 1) for n in density.shape)
    middle, *edges = (
        density[np.ix_((rows + i) % height, (columns + j) % width)].mean()
        for i in (height // 2, 0)
        for j in (width // 2, 0)
    )
    if min(height, width) >= 16 and max(edges) > UNCENTRED * max(middle, mean):
        warnings.warn(
            "The k-space mask looks uncentred: it is densest at its edges, but frequency zero is "
            "taken to be at [H // 2, W // 2]. If yours is at [0, 0], apply "
            "np.fft.fftshift(..., axes=(0, 1)) to the mask and to the k-space data.",
            stacklevel=4,
        )
