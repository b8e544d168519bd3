"""Frames as images: the weighted mean of several denoisers, with learned weights.

No one denoiser wins on all scenes. One gains weight when its output differs from the mix in the
direction that the held-out rows ask for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ... import tuning
from ...arrays import (
    Array,
    Sums,
    conj,
    double,
    energy,
    is_complex,
    map_arrays,
    module,
    on_device,
    to_host,
)
from ...denoisers import Denoiser, Noisy
from ...denoisers.base import PORTABLE
from ...denoisers.wavelets import shrink
from ...errors import InputError
from .structures import Setting, Structure, TileEstimate


@dataclass
class MixSums(Sums):
    frames: Array  # all of them, added up
    pull: Array  # for each denoiser: how far it departs from the mix in the wanted direction
    distance: Array  # the energy of that departure
    wanted: Array  # the energy of the direction


@dataclass(frozen=True)
class Mix(Structure, tag="splitting.Mix"):
    weights: tuple[float, ...]
    first: tuple[float, ...]  # the weights that learning falls back on
    background: Array  # (K,)
    phase: Array = None

    @property
    def wants_direction(self) -> bool:
        return len(self.weights) > 1

    def begun(self, c: Array, b: Array, rest: Array | None) -> TileEstimate:
        return TileEstimate(rest=c @ b.T + (0 if rest is None else rest))

    def tile(self, estimate: TileEstimate) -> Array:
        return estimate.rest

    def _shares(self, setting: Setting) -> dict[int, float]:
        idle = setting.turn % tuning.IDLE_TURNS or not setting.learns
        called = {
            n: x for n, x in enumerate(self.weights) if x > 2 * tuning.LEAST_WEIGHT or not idle
        }
        return {n: x / sum(called.values()) for n, x in called.items()}

    def _planes(self, x: np.ndarray) -> list[np.ndarray]:
        """Most of a complex scene is in the first, once its smooth phase is taken out."""
        if not is_complex(x):
            return [x]
        x = x if self.phase is None else x * conj(self.phase)
        return [x.real, x.imag]

    def _joined(self, planes: list[np.ndarray]) -> np.ndarray:
        if len(planes) == 1:
            return planes[0]
        x = planes[0] + 1j * planes[1]
        return x if self.phase is None else x * self.phase

    def denoise(
        self, noisy: np.ndarray, old: TileEstimate, wanted: Any, setting: Setting
    ) -> tuple[TileEstimate, MixSums]:
        shares, unfolded, planes = self._shares(setting), setting.strategy.unfolded, []
        xp, sums = module(noisy), np.zeros((2, len(self.weights)))
        directions = [None] * 2 if wanted is None else self._planes(wanted)
        stills = self._planes(self.background[None])
        for plane, still, direction in zip(self._planes(noisy), stills, directions):
            given = Noisy(
                unfolded(plane), setting.threshold**0.5, unfolded(still)[..., 0], setting.turn
            )
            outputs = {n: _called(setting.denoisers[n], given, setting) for n in shares}
            first, *others = shares
            mixed = shares[first] * outputs[first]
            for n in others:
                mixed += shares[n] * outputs[n]
            for n, output in outputs.items() if direction is not None else ():
                output = output - mixed
                sums[:, n] += to_host(xp.vdot(direction, output)), to_host(energy(output))
            planes.append(mixed)
        rest = xp.ascontiguousarray(self._joined(planes))
        size = 0 if wanted is None else energy(wanted)
        return TileEstimate(rest=rest), MixSums(double(noisy.sum(axis=0)), sums[0], sums[1], size)

    def learned(self, sums: MixSums, setting: Setting) -> "Mix":
        weights = np.array(self.weights)
        if (scatter := sums.wanted * (weights @ sums.distance) * setting.held_share) > 0:
            change = np.clip(
                sums.pull / scatter**0.5 / 1.5, -tuning.MOST_CHANGE, tuning.MOST_CHANGE
            )
            doubt = min(tuning.WEIGHT_DOUBT / setting.telling, tuning.MOST_WEIGHT_DOUBT)
            weights = weights ** (1 - doubt) * np.array(self.first) ** doubt * np.exp(change)
            weights = np.maximum(weights / weights.sum(), tuning.LEAST_WEIGHT)
        mix = self.replace(weights=tuple((weights / weights.sum()).tolist()))
        return mix.around(sums.frames / setting.frames, setting)

    def around(self, mean: np.ndarray, setting: Setting) -> "Mix":
        """With the background and the phase that follow from the mean of all frames."""
        strategy, dtype = setting.strategy, self.background.dtype
        if not strategy.may_be_images:
            return self.replace(background=mean.astype(dtype))
        mix, deviation = self, (setting.threshold / setting.frames) ** 0.5
        if is_complex(mean):
            image = strategy.unfolded(mean[None])
            blurred = sum(
                scipy.ndimage.gaussian_filter(image, tuning.PHASE_BLUR * n, axes=(0, 1))
                for n in (1, 4)
            )
            mix = self.replace(
                phase=np.exp(1j * np.angle(strategy.folded(blurred)[0])).astype(dtype)
            )
        planes = [
            deviation * strategy.folded(shrink(strategy.unfolded(x).T / deviation).T)
            for x in mix._planes(mean[None])
        ]
        return mix.replace(background=mix._joined(planes)[0].astype(dtype))


def _called(denoiser: Denoiser, noisy: Noisy, setting: Setting) -> np.ndarray:
    xp = module(noisy.frames)
    if on_device(noisy.frames) and type(denoiser) not in PORTABLE:
        denoiser, noisy = map_arrays(to_host, (denoiser, noisy))
    clean = denoiser.denoise(noisy)
    if type(denoiser) not in PORTABLE:
        real = np.asarray(clean).dtype.kind in "iuf"
        if np.shape(clean) != noisy.frames.shape or not real or not np.isfinite(clean).all():
            raise InputError(
                f"The denoiser must return finite real frames of shape {noisy.frames.shape}, "
                f"but returned {np.asarray(clean).dtype} of shape {np.shape(clean)}"
                + (" with NaN or infinity." if real and not np.isfinite(clean).all() else ".")
            )
    return xp.ascontiguousarray(setting.strategy.folded(xp.asarray(clean)), noisy.frames.dtype)
