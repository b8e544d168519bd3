"""What all models of a matrix X = b @ c.T share: the sums, the gauge and dropping components.

b has shape (K, rank) and is shared. c has shape (L, rank) and is tiled.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Array, Totals, conj, double, module, power
from ...operators.matrices import Matrix
from ...priors import Gaussian, Prior
from ..base import AdjointSums, Belief, Gathered, Model, Shard, Shared, Unknown, View, ranges
from ..iterate import Setup, Summary
from ..offers import RankSearch, Start
from . import gauge

Residual = tuple[Matrix, Matrix]
"""The back-projections of s and of its variance onto a tile, each of shape (frames, K)."""


@dataclass(frozen=True)
class Factors(Model):
    """With `offsets`, the first two columns are not components: b = [1, row offsets, ...] and
    c = [column offsets, 1, ...]. With `gauged`, the priors are the zero-mean Gaussians that let
    components be rotated; otherwise they are updated one after another.
    """

    height: int
    frames: int
    width: int
    gauged: bool = True
    offsets: bool = False

    sums_residual = False
    """Whether `adjoint` leaves the sums that `gather_residual` would."""

    @property
    def keeps_residual(self) -> bool:
        """Whether a tile's Residual is small enough to keep, so that a search needs no passes."""
        return False

    @property
    def pinned(self) -> int:  # type: ignore[override]
        return 2 * self.offsets

    @property
    def adjusted_priors(self) -> tuple[str, ...]:
        return ("b", "c") if self.gauged else ()

    def unknowns(self) -> dict[str, Unknown]:
        """A length of 0 stands for the rank, which changes."""
        return {"b": Unknown((self.height, 0)), "c": Unknown((self.frames, 0), tiled=True)}

    def tiles(self) -> list[slice]:
        return ranges(self.frames, self.width)

    def frames_in(self, tile: int) -> int:
        return min(self.width, self.frames - tile * self.width)

    def rank_in(self, means: dict[str, Array]) -> int:
        return np.shape(means["b"])[1] - self.pinned

    def most_components(self, given: int | None) -> int:
        """Nearer to full rank, variances per entry would fail to describe the error."""
        return given or (min(self.height, self.frames) + 1) // 2

    def offered_start(self, setup: Setup, summary: Summary) -> Start:
        from .start import SpectralStart

        return SpectralStart(setup, summary)

    def offered_search(self, setup: Setup) -> RankSearch | None:
        from .rank import SpectralSearch

        return SpectralSearch(setup, self) if self.gauged and not setup.guess else None

    def residuals(self, shard: Shard, s: Array, s_var: Array) -> list[Residual]:
        """One shard's term of the Residual of each of its tiles.

        Only learning the rank needs it.
        """
        raise NotImplementedError

    def gather_residual(self, shard: Shard, s: Array, s_var: Array, sums: list[Totals]) -> None:
        """Where `keeps_residual`: collect what `residual` needs.

        By default a tile has one shard.
        """
        sums[0]["residual"] = self.residuals(shard, s, s_var)[0]

    def residual(self, sums: Totals) -> Residual:
        return sums["residual"]

    def factor_pulls(self, view: View, residual: Residual) -> dict[str, AdjointSums]:
        gradient, precision = residual
        b, c = view["b"], view["c"]
        return {
            "b": self._pull(gradient.transposed(), precision.transposed(), c),
            "c": self._pull(gradient, precision, b),
        }

    def _pull(self, gradient: Matrix, precision: Matrix, other: Belief) -> AdjointSums:
        rank = other.damped_mean.shape[1]
        both = precision.apply(
            module(other.var).concatenate([power(other.damped_mean), other.var], axis=1)
        )
        coupling = None if self.gauged else conj(other.damped_mean).T @ other.damped_mean
        return AdjointSums(
            gradient.apply(conj(other.damped_mean)), both[:, :rank], both[:, rank:], coupling
        )

    def current(self, view: View, notes: dict[str, Any]) -> View:
        if "pending" not in notes or "c" not in view:
            return view
        return view | {"c": notes["pending"].apply(view["c"])}

    def statistics(self, view: View, pulls: dict[str, AdjointSums]) -> Any:
        c, precision = view["c"], pulls["c"].precision if "c" in pulls else None
        return gauge.statistics(c, precision, weighted=self.gauged)

    def adjust(self, shared: Shared, totals: Gathered, given: dict[str, Prior]) -> Shared:
        b, of_c = shared.blocks["b"], totals["model"]
        of_b = gauge.statistics(
            b, totals["pulls"]["b"].precision if "b" in totals["pulls"] else None
        )
        (for_b, b_side), (for_c, c_side) = gauge.fix(of_b, of_c, self.gauged, self.offsets)
        notes: dict[str, Any] = {"pending": for_c, "sides": {"b": b_side, "c": c_side}}
        if totals.get("bold") and "sparse" in given:
            sides = (for_b, of_b), (for_c, of_c)
            freedoms = sum(change.var_share * x.weighted_var.sum() for change, x in sides)
            notes["shares"] = {"sparse": self._left_to_outliers(float(freedoms))}
        adjusted = Shared(shared.blocks | {"b": for_b.apply(b)}, shared.priors, notes)
        return self.with_component_priors(adjusted, given) if self.gauged else adjusted

    def _left_to_outliers(self, freedoms: float) -> float:
        """The factors bend towards any one entry by their leverage, and hide that much of it.

        Outliers that ignored this would miss true ones and cling to false ones at a high rank.
        """
        return max(1 - freedoms / (self.height * self.frames), tuning.LEAST_LEFT)

    def with_component_priors(self, shared: Shared, given: dict[str, Prior]) -> Shared:
        """b's components have variance 1, and c's are learned one by one unless they are given."""
        b, c = shared.notes["sides"]["b"], shared.notes["sides"]["c"]
        count, fixed = len(c.energy), vars(given["c"])["var"]
        b_mean, c_mean = np.zeros(count, shared.blocks["b"].mean.dtype), np.zeros(count)
        b_var, c_var = np.ones(count), c.energy + c.var
        if fixed is not None:
            c_var[self.pinned :] = fixed if np.isscalar(fixed) else fixed[: count - self.pinned]
        if self.offsets:
            rows = shared.blocks["b"].mean[:, 1]
            b_mean[:2], b_var[:2] = (1, rows.mean()), (0, double(rows).var() + b.var[1])
            c_mean[1], c_var[1] = 1, 0
        priors = {
            "b": Gaussian().replace(mean=b_mean, var=b_var),
            "c": Gaussian().replace(mean=c_mean, var=c_var),
        }
        return shared.replace(priors=shared.priors | priors)

    def strengths(self, shared: Shared) -> np.ndarray:
        """Each component's energy over the least that can be told from noise, so at least 1.

        By state evolution, that follows from how much of each factor's second moment is variance.
        """
        b, c = (
            1 + x.energy / (x.measured_var + gauge.TINY) for x in shared.notes["sides"].values()
        )
        return (np.sqrt(b) * np.sqrt(c))[self.pinned :]

    def energies(self, shared: Shared) -> np.ndarray:
        b, c = shared.notes["sides"].values()
        return (b.energy * c.energy)[self.pinned :]

    def components(self, shared: Shared) -> np.ndarray:
        """b's columns, each in proportion to the size of its component. None have one at first."""
        sizes = self.energies(shared) ** 0.5 if "sides" in shared.notes else np.zeros(0)
        return shared.blocks["b"].mean[:, : len(sizes)] * (sizes / (sizes.max(initial=0) or 1))

    def keeping(self, shared: Shared, alive: np.ndarray, given: dict[str, Prior]) -> Shared:
        """Drop the components that are not `alive`."""
        keep = np.flatnonzero(np.r_[[True] * self.pinned, alive])
        b = Belief(*(x[:, keep] for x in vars(shared.blocks["b"]).values()))
        notes = shared.notes | {
            "pending": shared.notes["pending"].then(np.eye(self.pinned + len(alive))[:, keep]),
            "sides": {name: side.columns(keep) for name, side in shared.notes["sides"].items()},
        }
        return self.with_component_priors(
            Shared(shared.blocks | {"b": b}, shared.priors, notes), given
        )
