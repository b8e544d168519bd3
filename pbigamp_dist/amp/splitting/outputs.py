"""The step between forward and adjoint, on one shard, while it is in hand."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ... import tuning
from ...arrays import Array, Sums, Totals, double, energy, module, power, to_host, total
from ...likelihoods import Gaussian, Likelihood, Poisson, measuring
from ...models import Shard
from ...models.framed import Framed
from ...parts import Part


@dataclass(frozen=True)
class RowState(Part, tag="splitting.RowState"):
    """What splitting remembers of a shard."""

    norms: Array  # squared, and under the columns' metric
    typical: float  # their geometric mean
    gain: float  # the largest eigenvalue of the normalised Gram matrix
    held: Array  # the indices of the rows that are held out
    dual: Array = None
    before: Array = None  # phi @ z in the pass before
    simulated: Array = None  # takes the place of y in an assessment

    def measured(self, shard: Shard) -> Array:
        return shard.arrays["y"] if self.simulated is None else self.simulated

    @property
    def weights(self) -> Array:
        """Large rows count alike, and small ones less, since they may hold mostly noise."""
        return 1 / (self.norms + self.typical)


@dataclass
class HeldOut(Sums):
    """Weighted sums over the rows that are held out."""

    count: int
    misfit: Array
    norms: Array
    quiet: Array  # other weights, which favour the rows that show the noise best
    quiet_misfit: Array
    quiet_norms: Array
    fourth: Array = 0.0  # the squares of the misfit's terms, in units of the last error
    power: Array = 0.0  # of y


@dataclass(frozen=True)
class Rows:
    """A shard's part of the operator. `metric` has D for each of its tiles, or None."""

    model: Framed
    shard: Shard
    metric: list[Array | None]

    def apply(self, packed: list[Array]) -> Array:
        return self.model.operator.project(self.shard, packed)

    def add_adjoint(self, s: Array, sums: list[Totals], name: str) -> None:
        for tile, found in zip(self.shard.tiles, sums):
            if name not in found:
                shape = self.model.frames_in(tile), self.model.height
                found[name] = self.model.operator.blank(shape, s)
        self.model.operator.back_project(self.shard, s, [found[name] for found in sums])

    def agreed(self, x: Array) -> float:
        """The same in all processes that share the shard, however each of them rounds."""
        return self.model.operator.gathered([number(x)])[0]

    def gram(self, s: Array) -> Array:
        """phi D phi^H s."""
        sums: list[Totals] = [{} for _ in self.metric]
        self.add_adjoint(s, sums, "x")
        for found, metric in zip(sums, self.metric):
            if metric is not None:
                found["x"] *= metric[..., None]
        return self.apply([found["x"] for found in sums])


def number(x: Array) -> float:
    """This waits for a GPU."""
    return float(to_host(x))


@dataclass(frozen=True)
class OutputStep(ABC):
    likelihood: Likelihood
    threshold: float = 1.0
    overlap: float = 1.0
    """How far the shards' corrections add up on the entries that several of them measure."""
    thorough: bool = False
    alike: bool = False

    @abstractmethod
    def dual(self, rows: Rows, state: RowState, z: Array, used: Array) -> tuple[Array, Totals]:
        """The new dual variable, which is zero where `used` is, and sums for learning."""

    @abstractmethod
    def score(
        self, shard: Shard, state: RowState, z: Array, error: float, noise: float
    ) -> tuple[Array, HeldOut | None]:
        """The held-out rows' weighted residual, and sums for their errors.

        `error`, for an entry of X, and `noise`, for a measurement, are the last known.
        """

    def whiten(
        self, rows: Rows, state: RowState, residual: Array, used: Array, ridge: Any
    ) -> Array:
        """About (phi D phi^H + ridge)^-1 residual, and never more than is safe."""
        return residual * inverse(self.overlap * state.gain * state.norms + ridge, used)


def inverse(x: Array, used: Array) -> Array:
    return used / (x + (1 - used))


class Projection(OutputStep):
    """For Gaussian noise. Rows that are alike are whitened by conjugate gradients."""

    def dual(self, rows: Rows, state: RowState, z: Array, used: Array) -> tuple[Array, Totals]:
        noise = measuring.likelihood_of(rows.shard, self.likelihood, state.norms).var  # type: ignore[attr-defined]
        ridge = noise / self.threshold + tuning.RIDGE * state.norms
        residual = (state.measured(rows.shard) - z) - (z - state.before) - ridge * state.dual
        return state.dual + self.whiten(rows, state, residual.astype(z.dtype), used, ridge), {}

    def whiten(
        self, rows: Rows, state: RowState, residual: Array, used: Array, ridge: Any
    ) -> Array:
        if state.gain < (tuning.ALIKE if self.thorough and self.alike else tuning.ILL_CONDITIONED):
            return super().whiten(rows, state, residual, used, ridge)
        scale = inverse(self.overlap * state.norms + ridge, used) ** 0.5
        direction = residual = scale * residual
        solution, size = 0 * residual, rows.agreed(energy(residual))
        steps, enough = tuning.THOROUGH if self.thorough else tuning.ROUGH
        goal = enough * size
        for _ in range(steps):
            if not size > goal:
                break
            moved = scale * direction
            image = scale * (self.overlap * rows.gram(moved) + ridge * moved)
            length = size / (number(module(image).vdot(direction, image).real) or float("inf"))
            solution, residual = solution + length * direction, residual - length * image
            size, before = rows.agreed(energy(residual)), size
            direction = residual + size / before * direction
        return scale * solution

    def score(
        self, shard: Shard, state: RowState, z: Array, error: float, noise: float
    ) -> tuple[Array, HeldOut | None]:
        held, y = state.held, state.measured(shard)[state.held]
        residual, norms = y - z[held], double(shard.arrays["row_norm"][held])
        weights, squares = 1 / (double(state.norms[held]) + state.typical), power(double(residual))
        # These favour the rows that the estimate's own error touches least, as EM's would.
        quiet = (noise / (error * norms + noise)) ** 2
        return (weights * residual).astype(z.dtype), HeldOut(
            count=len(held),
            misfit=total(weights * squares),
            norms=total(weights * norms),
            quiet=total(quiet),
            quiet_misfit=total(quiet * squares),
            quiet_norms=total(quiet * norms),
            fourth=total((weights * squares / error) ** 2),
            power=total(weights * power(double(y))),
        )


class Entrywise(OutputStep):
    """For any likelihood, row by row, with a step that no overlap of the rows can upset."""

    def dual(self, rows: Rows, state: RowState, z: Array, used: Array) -> tuple[Array, Totals]:
        spread = self.overlap * state.gain * state.norms
        p = 2 * z - state.before - spread * state.dual
        p_var = self.threshold * (spread + state.typical * (1 - used))
        likelihood = measuring.likelihood_of(rows.shard, self.likelihood, p_var)
        y = _typed(rows.shard.arrays["y"], likelihood, p)
        response = likelihood.respond(y, p, p_var)
        s = response.s
        if isinstance(likelihood, Poisson):
            # No count speaks against a negative rate, so dark entries would sink without bound.
            s = module(s).maximum(s, -(p + likelihood.background) / p_var)
        return self.threshold * s * used, response.statistics | {"count": len(y)}

    def score(
        self, shard: Shard, state: RowState, z: Array, error: float, noise: float
    ) -> tuple[Array, HeldOut | None]:
        held, count = state.held, len(state.held)
        if not count:
            return z[held], None
        own = Shard({k: x[held] for k, x in shard.arrays.items() if _is_measured(k)})
        p, norms = z[held], shard.arrays["row_norm"][held].astype(state.norms.dtype)
        likelihood = measuring.likelihood_of(own, self.likelihood, norms)
        y, size = _typed(own.arrays["y"], likelihood, p), number(total(norms))
        for _ in range(tuning.ERROR_ROUNDS):
            response = likelihood.respond(y, p, error * norms)
            misfit = number(likelihood.misfit(y, p, error * norms, response)[0])
            error = misfit / size or error
        sums = HeldOut(count, misfit / state.typical, size / state.typical, count, misfit, size)
        return error * response.s, sums


def _is_measured(name: str) -> bool:
    return name == "y" or name.startswith(measuring.PER_MEASUREMENT)


def _typed(y: Array, likelihood: Likelihood, p: Array) -> Array:
    return y.astype(p.real.dtype if likelihood.real_y else p.dtype, copy=False)


def output_step(likelihood: Likelihood, *fields: Any) -> OutputStep:
    return (Projection if type(likelihood) is Gaussian else Entrywise)(likelihood, *fields)


def surrogate(
    shard: Shard, simulated: Array | None, likelihood: Likelihood, signal: float, dtype: str
) -> Array:
    """y, or where that is not z plus noise, the mean of z given y alone."""
    y = shard.arrays["y"] if simulated is None else simulated
    if type(likelihood) is Gaussian:
        return y.astype(dtype, copy=False)
    p = module(y).zeros(len(y), dtype)
    p_var = p.real + signal
    likelihood = measuring.likelihood_of(shard, likelihood._for_start(), p_var)
    return p_var * likelihood.respond(_typed(y, likelihood, p), p, p_var).s
