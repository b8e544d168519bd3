"""A known scene like the answer, to be measured and recovered in its place.

The answer itself would be too easy: it is smoother than X, and lacks what the instrument cannot
see. So along every axis its even entries go one way, and its odd entries come back. That makes a
mirrored mosaic of copies at half the size, whose detail is finer and lies elsewhere. The rank and
the outliers stay as they were. The frames of a tile stay in that tile.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ...arrays import Array, Sums, Totals, energy, module, power, to_host
from ...draws import normal
from ...likelihoods import Gaussian, measuring
from ...models import Shard
from ...models.base import Shared
from ...models.framed import Framed
from ...rounds import ERROR_MAP, Round, Slots
from ..strategy import Strategy
from .structures import ESTIMATE, Structure

# An error that is moved by so many pixels, and by a frame, meets rows that it has not met.
SHIFT = 3, 5
# In pixels: the map is a local mean of squared errors.
MAP_BLUR = 1.0


def mosaic_order(length: int) -> np.ndarray:
    backwards = np.arange(length)[::-1]
    return np.concatenate([backwards[::2], backwards[1::2][::-1]])


@dataclass(frozen=True)
class Simulation:
    answer: Shared
    noise: Gaussian
    strategy: Strategy

    def scene(self, model: Framed, slots: Slots) -> Array:
        """A tile of it, from the answer's blocks."""
        view = model.current(slots["blocks"], self.answer.notes)
        x = view["c"].mean @ self.answer.blocks["b"].mean.T
        x = self.strategy.unfolded(x + view["sparse"].mean if model.outliers else x)
        for axis, length in enumerate(x.shape):
            x = x.take(module(x).asarray(mosaic_order(length)), axis)
        return module(x).ascontiguousarray(self.strategy.folded(x))

    def noisy(self, shard: Shard, z: Array) -> Array:
        """The draws depend on the shard alone, wherever it runs."""
        key = zlib.crc32(to_host(shard.arrays["y"][:64]).tobytes())
        var = measuring.likelihood_of(shard, self.noise, z.real).var  # type: ignore[attr-defined]
        return z + var**0.5 * module(z).asarray(normal((key,), 0, z.shape, z.dtype))


@dataclass
class Missed(Sums):
    """Energies, of the scene and of the error with which it was recovered."""

    scene: Array = 0.0
    error: Array = 0.0
    fresh: Array = 0.0  # of that error, in measurements that had no part in it


@dataclass(frozen=True)
class Recovered(Round):
    simulation: Simulation
    structure: Structure

    uses = ("blocks", ESTIMATE)

    def error(self, model: Framed, slots: Slots) -> tuple[Array, Array]:
        """With the scene."""
        scene = self.simulation.scene(model, slots)
        return module(scene).asarray(self.structure.tile(slots[ESTIMATE])) - scene, scene


class Compare(Recovered):
    def send(self, model: Framed, tile: int, slots: Slots) -> Any:
        strategy = self.simulation.strategy
        error = self.error(model, slots)[0]
        error = strategy.unfolded(module(error).roll(error, 1, 0))
        # Where columns differ, a fresh measurement has the same weak ones.
        for axis, shift in enumerate(
            SHIFT[: error.ndim - 1] * (not strategy.diagnosis.uneven_columns)
        ):
            error = module(error).roll(error, shift, axis)
        return model.operator.pack(module(error).ascontiguousarray(strategy.folded(error)))

    def sweep(
        self, model: Framed, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Missed]:
        return None, Missed(fresh=energy(model.operator.project(shard, inputs)))

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Missed]:
        error, scene = self.error(model, slots)
        return {}, Missed(energy(scene), energy(error))


@dataclass(frozen=True)
class Chart(Recovered):
    """Map the error. The mosaic is undone for what goes with the scene, such as edges and motion.

    A pixel that does worse than the others that show the same part of the scene owes that to the
    instrument, so this factor stays where it is.
    """

    scale: float
    images: bool

    sweeps, on_host, writes = False, True, (ERROR_MAP,)

    def finish(self, model: Framed, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, None]:
        strategy = self.simulation.strategy
        squares = strategy.unfolded(power(self.error(model, slots)[0]))
        orders = [mosaic_order(length) for length in squares.shape]
        blur = MAP_BLUR * self.images
        of_scene = squares[np.ix_(*map(np.argsort, orders))]
        of_scene = scipy.ndimage.gaussian_filter(of_scene, [blur] * (len(orders) - 1) + [blur / 2])
        found = squares.mean(axis=-1)
        if self.images:
            expected = of_scene.mean(axis=-1)[np.ix_(*orders[:-1])]
            width = blur * (0.5 if strategy.diagnosis.uneven_columns else 2)
            found, expected = (scipy.ndimage.gaussian_filter(x, width) for x in (found, expected))
            chart = (
                of_scene * np.divide(found, expected, where=expected > 0, out=0 * found)[..., None]
            )
        else:  # all rows and frames of such a scene are alike, so only the instrument counts
            chart = found[..., None] * squares.reshape(found.size, -1).mean(axis=0)
        chart = chart / (chart.sum(dtype=float) or 1) * (self.scale * squares.sum(dtype=float))
        return {ERROR_MAP: strategy.folded(chart.astype(squares.dtype) ** 0.5)}, None
