"""X as low rank plus sparse, by thresholding entries and singular values in turn.

The singular vectors come from one step of subspace iteration in each pass. The driver holds the
left ones, and each tile its rows of the right ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Array, Sums, conj, double, module, power
from ...draws import normal
from ...kernels.fusing import at_least, fused
from .structures import Setting, Structure, TileEstimate


@dataclass
class SubspaceSums(Sums):
    product: Array  # X's low-rank part, times c
    gram: Array  # of c


@dataclass(frozen=True)
class Thresholded(Structure, tag="splitting.Thresholded"):
    b: Array  # (K, n), to go with the tiles' c
    basis: Array  # (K, m), orthonormal
    gains: Array  # (m,): how much of each vector of the basis is kept
    outliers: bool
    most: int

    @classmethod
    def of(cls, b: Array, frames: int, outliers: bool, most: int) -> "Thresholded":
        """From a start's left factor, which may have no column."""
        basis = _widened(b, min(b.shape[1] + tuning.SPARE_VECTORS, len(b), frames), 0)
        gains = (np.arange(basis.shape[1]) < b.shape[1]).astype(float)
        return cls(b, basis, gains, outliers, most)

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.gains))

    def begun(self, c: Array, b: Array, rest: Array | None) -> TileEstimate:
        return TileEstimate(c, rest if self.outliers else None)

    def tile(self, estimate: TileEstimate) -> Array:
        low = estimate.c @ self.b.T if self.b.size else None
        if low is None:
            low = module(self.b).zeros((len(estimate.c), len(self.b)), self.b.dtype)
        return low if estimate.rest is None else low + estimate.rest

    def denoise(
        self, noisy: np.ndarray, old: TileEstimate, wanted: Any, setting: Setting
    ) -> tuple[TileEstimate, SubspaceSums]:
        basis, rest, low = self.basis, None, noisy
        if self.outliers:
            c = (noisy if old.rest is None else noisy - old.rest) @ conj(basis)
            limit = tuning.OUTLIER_THRESHOLDS * setting.threshold
            rest = _garrote(noisy - (c * self.gains.astype(c.real.dtype)) @ basis.T, limit)
            low = noisy - rest
        c = low @ conj(basis)
        sums = SubspaceSums(double(low.T @ conj(c)), double(c).T @ conj(double(c)))
        return TileEstimate(c, rest), sums

    def learned(self, sums: SubspaceSums, setting: Setting) -> "Thresholded":
        """With W whitening c, the low-rank part is about (product W) (c conj(W)).T."""
        squares, turn = np.linalg.eigh(sums.gram)
        useful = squares > squares[-1] * np.finfo(self.b.dtype).eps ** 1.5
        whiten = turn[:, useful] / squares[useful] ** 0.5
        left, values, right = np.linalg.svd(sums.product @ whiten, full_matrices=False)
        edge = setting.threshold * (len(left) ** 0.5 + setting.frames**0.5) ** 2
        gains = (1 - edge / np.maximum(values**2, edge)) * (np.arange(len(values)) < self.most)
        b = (left * (gains * values)) @ right @ conj(whiten).T
        count = min(int(np.count_nonzero(gains)) + tuning.SPARE_VECTORS, len(left), setting.frames)
        return self.replace(
            b=b.astype(self.b.dtype),
            basis=_widened(left[:, :count].astype(self.b.dtype), count, setting.turn + 1),
            gains=np.pad(gains[:count], (0, max(count - len(gains), 0))),
        )


@fused()
def _garrote(x: Array, limit: Any) -> Array:
    return x - x * (limit / at_least(power(x), limit))


def _widened(vectors: Array, count: int, turn: int) -> Array:
    """An orthonormal basis that begins with their span, filled up at random."""
    extra = normal((turn,), 0, (len(vectors), max(count - vectors.shape[1], 0)), vectors.dtype)
    if turn and not extra.size:
        return np.ascontiguousarray(vectors)
    return np.linalg.qr(np.concatenate([vectors, extra], axis=1))[0]
