"""Where blind deconvolution starts: from the filter that explains a sample of y best.

One candidate takes the signals for sparse, and one for Gaussian. They are compared by how likely
each makes the sample. The iteration's own error cannot choose between them, because signals that
are not sparse fit y closely under any filter.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import likelihoods
from ..arrays import Array, Totals, double, map_arrays, power, to_host
from ..priors import Alphabet, Gaussian, Known
from ..rounds import Round, Slots
from . import cross_relations, sparse_traces
from .base import Shard
from .cross_relations import MOST_SNAPSHOTS, Fit
from .iterate import Iterate
from .offers import GUESSED, Guess, Start, Starter, mean_power

# The filter is fitted to about this many measurements, and at least so many for each tap.
SAMPLE, SAMPLE_PER_TAP = MOST_SNAPSHOTS * cross_relations.LONGEST_BLOCK, 64
# Pilots are looked for among this many.
PILOT_SAMPLE = 1 << 20
# For the sample, the signals, and the two that a warm start takes.
PASSES = 4


def _snapshots(model: Any, shard: Shard) -> Array:
    return shard.arrays["y"].reshape(-1, model.period).T


@dataclass(frozen=True)
class _Sample(Round):
    """Bring the first rows of the first snapshots to the driver."""

    rows: int
    snapshots: int

    def sweep(
        self, model: Any, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[None, dict[int, Array]]:
        wanted = self.snapshots - shard.tiles[0] * model.width
        if wanted <= 0:
            return None, {}
        return None, {shard.tiles[0]: _snapshots(model, shard)[: self.rows, :wanted].copy()}


@dataclass(frozen=True)
class _Signals(Round):
    """Leave each tile's signals with it: `factor` times those of y over `size`."""

    fit: Fit
    sparse: bool
    size: float
    factor: complex

    writes = (GUESSED,)

    def sweep(
        self, model: Any, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[None, Totals]:
        sums[0]["y"] = _snapshots(model, shard).copy()
        return None, {}

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Totals]:
        fit, y = map_arrays(to_host, (self.fit, sums["y"]))
        y = y.astype(fit.b.dtype) / self.size
        if self.sparse:
            c = sparse_traces.spikes(y, fit.b, model.c_size)
        else:
            c = cross_relations.signals(y, fit, model.c_size)
        return {GUESSED: {"c": self.factor * c.T}}, {}


class FilterStart(Start):
    @property
    def _model(self) -> Any:
        return self.setup.model

    @property
    def _may_be_sparse(self) -> bool:
        additive = likelihoods.Gaussian | likelihoods.GaussianMixture
        dense = isinstance(self.setup.priors["c"], Alphabet | Known | Gaussian)
        return isinstance(self.setup.likelihood, additive) and not dense and self._model.b_size > 1

    @property
    def _may_be_gaussian(self) -> bool:
        model = self._model
        linear = model.period >= model.b_size + model.c_size - 1
        return linear and cross_relations.applies(model.count, model.b_size, model.c_size)

    @property
    def informed(self) -> bool:
        return bool(self.summary.nonzero) and (self._may_be_sparse or self._may_be_gaussian)

    def first(self, starter: Starter) -> Iterate | None:
        if self.setup.guess or not self.informed or starter.budget < PASSES:
            return super().first(starter)
        model, y = self._model, self._sample(starter)
        few = y[:, : np.clip(SAMPLE // len(y), 1, MOST_SNAPSHOTS)]
        if not (size := float(np.sqrt(power(few).mean()))):
            return None
        fit, sparse = self._best_fit(few / size)
        if fit is None:
            return None
        if sparse:
            factor: complex = size / self._scale(fit.b, few, starter)
        else:
            c = cross_relations.signals(y / size, fit, model.c_size).T
            symbols = map_arrays(lambda x: x[: len(c)], self.setup.priors["c"])
            factor = cross_relations.alignment(c, symbols)
        place, _ = starter.execute(_Signals(fit, sparse, size, factor), {})
        blocks = {"b": (fit.b * size / factor, None), "c": (None, None)}
        return starter.warm(Guess(blocks, place=place))

    def _sample(self, starter: Starter) -> np.ndarray:
        rows = min(self._model.period, max(SAMPLE, SAMPLE_PER_TAP * self._model.b_size))
        _, tiles = starter.execute(_Sample(rows, max(PILOT_SAMPLE // rows, 1)), {})
        return double(np.hstack([tiles[n] for n in sorted(tiles)]).astype(self.setup.dtype))

    def _best_fit(self, y: np.ndarray) -> tuple[Fit | None, bool]:
        """The fit, and whether it takes the signals for sparse."""
        model, fit = self._model, None
        if self._may_be_sparse:
            length = model.c_size if len(y) == model.period else len(y) - model.b_size + 1
            fit = sparse_traces.best_fit(y, model.b_size, length)
        if not self._may_be_gaussian or (fit and sparse_traces.is_clearly_sparse(y, fit)):
            return fit, True
        rival = cross_relations.best_fit(y, model.b_size, model.c_size)
        return (fit, True) if fit and fit.cost < rival.cost else (rival, False)

    def _scale(self, b: np.ndarray, y: np.ndarray, starter: Starter) -> float:
        """From unit norm to the size of b's prior. Its sign favours positive spikes."""
        prior = self.priors(starter.surveyed_energy(), 0)["b"]
        size = np.sqrt(len(b) * mean_power(prior, self.setup.dtype))
        response = np.fft.ifft(
            np.fft.fft(y, axis=0) * np.fft.fft(b, len(y)).conj()[:, None], axis=0
        )
        return float(np.copysign(size, (response.real**3).sum()))
