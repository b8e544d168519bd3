"""New components, from the leading singular vectors of the back-projected residual.

The start is the case of having none yet. The back-projection's rows and columns are scaled to
equal energy first, so that uneven coverage does not pass for structure. Subspace iteration then
alternates between the driver, which holds the left vectors, and the tiles.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Array, Sums, Totals, conj, double, module, power, real_dtype, total
from ...draws import normal
from ...likelihoods import Likelihood, measuring
from ...rounds import MEMORY, Execute, Place, Round, Slots
from ..base import Belief, Shard, accumulate
from ..iterate import Viewing
from .factors import Factors, Residual


@dataclass
class Heard(Sums):
    fit: Any = None
    gain: Array = 0.0  # the sum of the rows' squared norms
    margins: Array = None  # see `_margins`


@dataclass
class RightSums(Sums):
    """Over the rows of the right vectors."""

    gram: Array
    restored: Array  # their Gram matrix as a factor of X
    fourth: Array  # powers of that factor's rows
    energy: Array  # of the whitened back-projection


@dataclass(frozen=True)
class BackProjection(Round):
    """Sum the back-projection's energy and precision along both axes, and keep it if it is small.

    With a likelihood, s is new, for a z known only by a mean and a variance.
    """

    dtype: str
    likelihood: Likelihood | None = None
    moments: tuple[Any, float] = (0.0, 1.0)

    uses: tuple[str, ...] = (MEMORY,)
    writes: tuple[str, ...] = ("residual",)

    def sweep(
        self, model: Factors, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Any]:
        y, totals = shard.arrays["y"], Heard()
        if self.likelihood is not None:
            p = module(y).full(len(y), self.moments[0], self.dtype)
            p_var = module(y).full(len(y), self.moments[1], real_dtype(self.dtype))
            likelihood = measuring.likelihood_of(shard, self.likelihood, p_var)
            response, totals.fit = measuring.respond(shard, likelihood, p, p_var)
            memory = {"s": response.s, "s_var": response.s_var}
            norms = shard.arrays.get("row_norm")
            totals.gain = len(y) if norms is None else total(measuring.centred(shard, norms))
        s, s_var = memory["s"], measuring.centred(shard, memory["s_var"])
        if model.keeps_residual:
            model.gather_residual(shard, s, s_var, sums)
        else:
            for tile, residual, found in zip(shard.tiles, model.residuals(shard, s, s_var), sums):
                accumulate(found, **_margins(model, tile, residual, s_var))
        return memory, totals

    def finish(self, model: Factors, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        if not sums:
            return {"residual": {}}, Heard()
        kept = {}
        if model.keeps_residual:
            residual = model.residual(sums)
            kept = {"gradient": residual[0]}
            sums = _margins(model, tile, residual, vars(residual[1])["values"])
        return {"residual": kept | {"margins": sums["frames"]}}, Heard(margins=sums["rows"])


def _margins(model: Factors, tile: int, residual: Residual, like: Array) -> Totals:
    """Energy and precision, as two columns, summed for each row of X and for each frame."""
    xp, matrices = module(like), (residual[0].squared(), residual[1])
    over_rows, over_frames = (
        xp.ones((n, 1), like.dtype) for n in (model.height, model.frames_in(tile))
    )
    return {
        "rows": double(
            xp.concatenate([a.transposed().apply(over_frames) for a in matrices], axis=1)
        ),
        "frames": double(xp.concatenate([a.apply(over_rows) for a in matrices], axis=1)),
    }


def _scales(margins: Array, means: tuple[float, float]) -> tuple[Array, Array]:
    """Columns that whiten the back-projection, and that turn its vectors into factors of X."""
    xp = module(margins)
    whiten = xp.maximum(margins[:, :1], tuning.THIN_LINE * means[0]) ** -0.5
    return whiten, 1 / (whiten * xp.maximum(margins[:, 1:], tuning.THIN_LINE * means[1]))


@dataclass(frozen=True)
class Multiply(Round):
    """Half an iteration. Left vectors give the tiles their right ones; None gives new left ones."""

    left: Array | None
    means: tuple[float, float]
    sweeps: bool = True

    uses = ("residual", "right", MEMORY)

    @property
    def writes(self) -> tuple[str, ...]:  # type: ignore[override]
        return () if self.left is None else ("right",)

    def send(self, model: Factors, tile: int, slots: Slots) -> Any:
        if self.left is not None:
            return self.left
        right = slots["right"]
        return (conj(right) * _scales(slots["residual"]["margins"], self.means)[0]).astype(
            right.dtype
        )

    def _product(self, gradient: Any, vectors: Array) -> Array:
        return (gradient.transposed() if self.left is None else gradient).apply(vectors)

    def sweep(
        self, model: Factors, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Any]:
        residuals = model.residuals(shard, memory["s"], memory["s_var"])
        for (gradient, _), vectors, found in zip(residuals, inputs, sums):
            accumulate(found, product=self._product(gradient, vectors))
        return None, {}

    def finish(self, model: Factors, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        kept = slots["residual"]
        if not kept:
            return {"right": None}, {}
        if model.keeps_residual:
            sums = {"product": self._product(kept["gradient"], self.send(model, tile, slots))}
        if self.left is None:
            return {}, sums["product"]
        whiten, restore = _scales(kept["margins"], self.means)
        right = double(sums["product"]) * whiten
        restored = right * (restore * self.means[1])  # free of y's unit, so that no power overflows
        totals = RightSums(
            right.T @ conj(right),
            restored.T @ conj(restored),
            total(power(restored).sum(axis=1) ** 2),
            total(kept["margins"][:, :1] * whiten**2),
        )
        return {"right": right.astype(self.left.dtype)}, totals


@dataclass(frozen=True)
class Spectrum:
    """X's missing part is about left @ right.T, with `right` on the tiles. Both are noisy."""

    place: Place
    left: Array  # of unit mean power
    turn: Array  # from the tiles' restored right vectors to `right`
    right_power: Array
    heights: Array  # the singular values over the edge of the noise
    lumps: Array  # see `_lump`
    means: tuple[float, float]

    @property
    def significant(self) -> int:
        return int(np.sum(self.heights > tuning.EDGE_MARGIN))


def beneath(heights: Array, rows: int, columns: int) -> tuple[Array, Array, Array]:
    """What singular pairs hold of the truth, if they are those of a low-rank matrix in white noise.

    Returns the true squared singular values over those seen, and the squared cosines of the left
    and of the right vectors with the true ones, in the limit of a large matrix.
    """
    seen = (np.maximum(heights, 1) * (rows**0.5 + columns**0.5)) ** 2
    excess, size = seen - rows - columns, float(rows) * columns
    true = (excess + np.sqrt(np.maximum(excess**2 - 4 * size, 0))) / 2
    true = np.maximum(true, tuning.HIDDEN * size**0.5)
    return (
        true / seen,
        (true - size / true) / (true + rows),
        (true - size / true) / (true + columns),
    )


def analyse(
    model: Factors,
    execute: Execute,
    place: Place,
    margins: Array,
    known: Array,
    count: int,
    iterations: int,
    key: tuple[int, ...],
) -> Spectrum:
    """Find `count` vectors outside the span of the `known` left ones."""
    energy, precision = margins.sum(axis=0)
    means = (float(energy / model.frames), float(precision / model.frames))
    whiten, restore = _scales(margins, (energy / model.height, precision / model.height))
    basis = np.linalg.qr(known / restore)[0]
    left = normal(key, 0, (model.height, count), known.dtype)
    for iteration in range(iterations + 1):
        if iteration:
            left = whiten * execute(Multiply(None, means, not model.keeps_residual), place)[1]
        left = _orthonormal(left - basis.dot(conj(basis).T @ left) if basis.size else left)
        scaled = (whiten * conj(left)).astype(known.dtype)
        place, totals = execute(Multiply(scaled, means, not model.keeps_residual), place)
    squares, turn = np.linalg.eigh(totals.gram)
    squares, turn = np.maximum(squares[::-1], 0), turn[:, ::-1]
    whole = float((margins[:, :1] * whiten**2).sum() * totals.energy / energy)
    heights = np.sqrt(squares) / _edge(squares, whole, model.height, model.frames)
    left = (left @ turn) * restore
    size = np.sqrt(power(left).mean(axis=0))
    right_power = np.einsum("ik,ij,jk->k", conj(turn), totals.restored, turn).real / model.frames
    lumps = np.maximum(
        _lump((power(left / size) ** 2).mean(axis=0), model.height),
        _lump(totals.fourth / model.frames / (right_power.sum() ** 2 or 1), model.frames),
    )
    right_power *= (size * model.frames) ** 2
    turn = conj(turn) * size * precision
    return Spectrum(place, left / size, turn, right_power, heights, lumps, means)


def _lump(kurtosis: Array, length: int) -> Array:
    """About the share of a vector's energy that lies in one entry, beyond chance.

    That part rests on a few measurements, however far the vector stands above the noise.
    """
    return np.sqrt(np.maximum(kurtosis - tuning.EVEN_KURTOSIS, 0) / length)


def _orthonormal(vectors: Array) -> Array:
    """Cholesky's way is far quicker on tall matrices, and fails only on degenerate ones."""
    vectors = double(vectors)
    try:
        root = np.linalg.cholesky(conj(vectors).T @ vectors)
        if abs(np.diag(root)).min() > 1e-6 * abs(np.diag(root)).max():
            return vectors @ conj(np.linalg.inv(root)).T
    except np.linalg.LinAlgError:
        pass
    return np.linalg.qr(vectors)[0]


def _edge(squares: Array, whole: float, height: int, frames: int) -> float:
    """The largest singular value of noise that has all the energy which stronger vectors leave."""
    edge = 0.0
    for taken in range(min(len(squares), height - 1, frames - 1) + 1):
        rest = max(whole - squares[:taken].sum(), 0.02 * whole)
        rows, columns = height - taken, frames - taken
        edge = np.sqrt(rest / (rows * columns)) * (np.sqrt(rows) + np.sqrt(columns))
        if taken == len(squares) or squares[taken] <= (tuning.EDGE_MARGIN * edge) ** 2:
            break
    return float(edge)


@dataclass(frozen=True, kw_only=True)
class Extend(Viewing):
    """Append components to c: the restored right vectors times `turn`."""

    turn: Array = None
    var: Array = None
    means: tuple[float, float] = (1.0, 1.0)

    sweeps = False
    uses: tuple[str, ...] = ("blocks", "residual", "right")
    writes: tuple[str, ...] = ("blocks",)

    def finish(self, model: Factors, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Any]:
        view = self.view(model, slots)
        xp, c = module(view["c"].mean), view["c"]
        new = xp.zeros((len(c.mean), len(self.var)), c.mean.dtype)
        if slots["right"] is not None:
            new = (
                slots["right"] * _scales(slots["residual"]["margins"], self.means)[1]
            ) @ self.turn
        blocks = {name: view[name] for name in slots["blocks"]} | {"c": widened(c, new, self.var)}
        return {"blocks": blocks}, model.statistics(blocks, {})


def widened(block: Belief, mean: Array, var: Array) -> Belief:
    xp = module(block.mean)
    extra = mean, xp.zeros(mean.shape) + var, mean
    return Belief(
        *(
            xp.concatenate([a, b.astype(a.dtype)], axis=1)
            for a, b in zip(vars(block).values(), extra)
        )
    )
