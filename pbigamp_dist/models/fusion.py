"""Z_l = F_l @ b @ c.T @ G_l: several cameras see one low-rank scene. All variances are exact.

Each shard is one camera, meta["camera"], with Z_l row by row. G mixes the columns of the scene,
so c is a single tile.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, conj, double, power
from ..operators.matrices import Matrix
from ..rounds import Round
from .base import AdjointSums, Moments, Shard, View, accumulate
from .iterate import Iterate, Setup, Summary
from .lowrank.factors import Factors
from .lowrank.start import SpectralStart
from .offers import Guess, Start, Starter

# Real cubes show many faint components, but the other cameras can sharpen only as many as they have
# bands. Beyond a few more, or this many, they cost time and gain nothing.
SPARE_RANK, AMPLE_RANK = 2, 10


@dataclass(frozen=True)
class Cameras(Factors, tag="model.Cameras"):
    """`left` has each F_l, and `right` each G_l transposed."""

    left: tuple[Matrix, ...] = ()
    right: tuple[Matrix, ...] = ()

    def offered_start(self, setup: Setup, summary: Summary) -> Start:
        return SharpestCamera(setup, summary)

    def offered_search(self, setup: Setup) -> None:
        """The rank stays that of the start."""

    def _camera(self, shard: Shard) -> tuple[Matrix, Matrix]:
        return self.left[shard.meta["camera"]], self.right[shard.meta["camera"]]

    def forward(self, shard: Shard, inputs: list[View]) -> Moments:
        (f, g), b, c = self._camera(shard), inputs[0]["b"], inputs[0]["c"]
        left, left_var = f.apply(b.mean), f.squared().apply(b.var)
        right, right_var = g.apply(c.mean), g.squared().apply(c.var)
        linear_var = left_var @ power(right).T + power(left) @ right_var.T
        return Moments(
            *(x.reshape(-1) for x in (left @ right.T, linear_var, left_var @ right_var.T))
        )

    def adjoint(
        self, shard: Shard, inputs: list[View], s: Array, s_var: Array, sums: list[Totals]
    ) -> None:
        (f, g), b, c = self._camera(shard), inputs[0]["b"], inputs[0]["c"]
        left, right = f.apply(b.damped_mean), g.apply(c.damped_mean)
        s, s_var = (x.reshape(len(left), len(right)) for x in (s, s_var))

        def onto(
            own: Matrix, s: Array, s_var: Array, other: Array, other_var: Array
        ) -> AdjointSums:
            squared = own.squared()
            spreads = (squared.adjoint(s_var @ x) for x in (power(other), other_var))
            return AdjointSums(own.adjoint(s @ conj(other)), *spreads)

        on_b = onto(f, s, s_var, right, g.squared().apply(c.var))
        accumulate(sums[0], b=on_b, c=onto(g, s.T, s_var.T, left, f.squared().apply(b.var)))


@dataclass(frozen=True)
class _Images(Round):
    """Bring each camera's measurements to the driver."""

    def sweep(
        self, model: Any, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[None, dict[int, Array]]:
        return None, {shard.meta["camera"]: shard.arrays["y"].copy()}


class SharpestCamera(SpectralStart):
    @property
    def informed(self) -> bool:
        return True

    def first(self, starter: Starter) -> Iterate | None:
        model: Any = self.model
        guess = self.setup.guess
        if not guess:
            _, seen = starter.execute(_Images(), {})
            rows = [len(f.apply(np.zeros((model.height, 1), self.setup.dtype))) for f in model.left]
            images = [seen[n].reshape(x, -1).astype(self.setup.dtype) for n, x in enumerate(rows)]
            guess = sharpest_camera(model.left, model.right, images, self.setup.rank)
        return starter.warm(Guess({name: (mean, None) for name, mean in guess.items()}))


def sharpest_camera(
    left: list[Matrix], right: list[Matrix], images: list[np.ndarray], rank: int | None
) -> dict[str, Any]:
    """A start: the spectra of the camera with most bands, and its pixels spread over the scene.

    Formats 1 and 2 kept it as `Setup.guess`, so their fingerprints depend on its every bit.
    """
    n = int(np.argmax([len(image) for image in images]))

    def spread_back(matrix: Matrix, x: np.ndarray) -> np.ndarray:
        back = matrix.adjoint(x)
        seen = matrix.apply(back)
        return back * (np.vdot(seen, x) / (np.vdot(seen, seen) or 1))

    vectors, values, weights = np.linalg.svd(double(images[n]), full_matrices=False)
    if rank is None:
        # Gavish and Donoho's threshold for singular values in noise of unknown size.
        ratio = min(images[n].shape) / max(images[n].shape)
        threshold = (0.56 * ratio**3 - 0.95 * ratio**2 + 1.82 * ratio + 1.43) * np.median(values)
        most = max(sum(map(len, images)) - len(images[n]) + SPARE_RANK, AMPLE_RANK)
        rank = int(np.clip(np.sum(values > max(threshold, 1e-6 * values[0])), 1, most))
    b = spread_back(left[n], vectors[:, :rank].astype(images[n].dtype))
    c = spread_back(right[n], (weights[:rank].T * values[:rank]).astype(images[n].dtype))
    size = np.sqrt(power(b).mean(axis=0))
    return {"b": b / np.where(size > 0, size, 1), "c": c * conj(size)}
