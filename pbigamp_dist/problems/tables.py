"""Problems on the entries of a matrix product b @ c.

A table is an array, a DataFrame or a DataArray with NaN for what is missing, a masked array, a
sparse array (its stored entries, zeros too, are the observed ones), or triplets: a tuple
(rows, columns, values), or a DataFrame with such columns.
Triplets may use any ids, unless `shape` is given: then they count from 0.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..amp.damping import Guarded
from ..errors import InputError
from ..likelihoods import GaussianMixture, Likelihood
from ..limits import checked_shape, require_proportion
from ..models.base import ranges, tile_width
from ..models.dictionary import Dictionary
from ..models.iterate import Setup
from ..models.product import Product
from ..models.product_shards import DENSE_SHARE, complete_tile, tile_shards
from ..priors import BernoulliGaussian, Gaussian, NonNegative, Prior
from . import inputs, labelled, observed
from .base import Problem, SolverDefaults
from .factored import factor_priors
from .layout import Layout

# A whole tile's temporaries should stay in the cache. Listed entries gain from large tiles.
DENSE_TILE, LISTED_TILE = 1 << 18, 1 << 21


class _Table(Problem):
    def _tabulate(
        self,
        table: Any,
        shape: Any,
        rank: int | None,
        likelihood: Likelihood | None,
        priors: tuple[Any, Any],
        shards: int | None,
        dtype: Any,
        *,
        offsets: bool = False,
        outliers: bool = False,
        model: type[Product] = Product,
    ) -> None:
        likelihood = inputs.checked_likelihood(likelihood)
        seen, remaining, self._metadata = labelled.observe(table, shape, likelihood, once=outliers)
        if not seen.count:
            raise InputError("The table is empty: none of its entries is observed.")
        height, frames = checked_shape(seen.shape)
        require_proportion(seen.shape, seen.count, outliers)
        if model is Dictionary:  # it may have more atoms than dimensions
            rank = inputs.whole_number(rank, "atoms")
        else:
            rank = inputs.checked_rank(rank, height, frames)
        dtype = inputs.working_dtype(dtype, likelihood, seen)
        chosen, gauged = factor_priors(*priors, height, frames, rank, dtype)
        offsets = offsets and gauged and min(height, frames) > 1

        dense = outliers or seen.distinct and seen.count > DENSE_SHARE * height * frames
        width = tile_width(
            frames, *((height * frames, DENSE_TILE) if dense else (seen.count, LISTED_TILE))
        )
        if shards is not None:
            width = -(-frames // inputs.whole_number(shards, "shards"))
        small = dense or height * frames <= max(8 * seen.count, 1 << 22)
        layout = Layout(
            seen.unfolded or (height, frames),
            seen.order,
            dense=small,
            outliers=outliers,
            offsets=offsets,
            labels=seen.labels,
        )
        product = (Product if gauged else model)(height, frames, width, gauged, offsets, dense)
        setup = Setup(product, chosen, remaining, dtype.name, rank)
        if seen.grid is not None and seen.count == height * frames:
            pieces: Any = [
                (seen.grid, tile, span, dtype) for tile, span in enumerate(ranges(frames, width))
            ]
            self._define(setup, layout, pieces, complete_tile)
        else:
            self._define(setup, layout, _pieces(seen, width, dense, dtype), tile_shards, seen.lazy)

    def _defaults(self) -> SolverDefaults:
        if vars(self._setup.model)["gauged"]:
            return SolverDefaults(Guarded(0.95), 500)
        return SolverDefaults(Guarded(0.8, roams=True), 3000, restarts=4, attempt_passes=600)


def _pieces(seen: observed.Observed, width: int, whole: bool, dtype: np.dtype) -> Iterator[Any]:
    height, frames = seen.shape
    measured = {"rows": np.zeros(height, bool), "columns": np.zeros(frames, bool)}
    for tile, span in enumerate(ranges(frames, width)):
        entries = seen.columns(span)
        measured["rows"][entries[0]] = measured["columns"][span][entries[1]] = True
        yield entries, tile, (height, span.stop - span.start), whole, dtype
    for name, flags in measured.items():
        if len(empty := np.flatnonzero(~flags)):
            first = seen.labels[name][empty[0]] if name in seen.labels else empty[0]
            warnings.warn(
                f"{len(empty):,} of the table's {name} have no data at all (the first is {first}). "
                "Their values are guesses from the rest, with a wide variance.",
                stacklevel=1,
            )


class Completion(_Table):
    """Fill in a table that is close to low rank.

    `offsets` adds a level for each row and each column.
    """

    def __init__(
        self,
        table: Any,
        rank: int | None = None,
        *,
        shape: tuple[int, int] | None = None,
        offsets: bool = True,
        likelihood: Likelihood | None = None,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        self._tabulate(
            table, shape, rank, likelihood, (prior_b, prior_c), shards, dtype, offsets=offsets
        )


class RobustPCA(_Table):
    """Split a table into a low-rank part and sparse outliers. Entries may be missing.

    The outliers are part of the likelihood, a GaussianMixture. With another, there is no `sparse`.
    """

    def __init__(
        self,
        table: Any,
        rank: int | None = None,
        *,
        shape: tuple[int, int] | None = None,
        likelihood: Likelihood | None = None,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        likelihood = likelihood or GaussianMixture()
        outliers = isinstance(likelihood, GaussianMixture)
        self._tabulate(
            table, shape, rank, likelihood, (prior_b, prior_c), shards, dtype, outliers=outliers
        )


class DictionaryLearning(_Table):
    """Find `atoms` columns b of which each column of the table combines few: table ~ b @ c."""

    def __init__(
        self,
        table: Any,
        atoms: int,
        *,
        shape: tuple[int, int] | None = None,
        likelihood: Likelihood | None = None,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        priors = prior_b or Gaussian(0.0, 1.0), prior_c or BernoulliGaussian()
        self._tabulate(table, shape, atoms, likelihood, priors, shards, dtype, model=Dictionary)

    def _defaults(self) -> SolverDefaults:
        return SolverDefaults(
            Guarded(0.4, roams=True), 8000, restarts=9, attempt_passes=600, annealing=400
        )


class NonNegativeFactorisation(_Table):
    """Find b and c with no negative entries such that table ~ b @ c."""

    def __init__(
        self,
        table: Any,
        rank: int,
        *,
        shape: tuple[int, int] | None = None,
        likelihood: Likelihood | None = None,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        priors = prior_b or NonNegative(1.0, 1.0), prior_c or NonNegative(1.0)
        self._tabulate(
            table, shape, inputs.whole_number(rank, "rank"), likelihood, priors, shards, dtype
        )
