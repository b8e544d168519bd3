"""Problems on the entries of a matrix product b @ c."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..amp.damping import Guarded
from ..amp.outcomes import MethodName
from ..amp.strategy import Strategy
from ..errors import InputError
from ..likelihoods import GaussianMixture, Likelihood
from ..limits import checked_shape, require_proportion
from ..models.base import ranges, tile_width
from ..models.dictionary import Dictionary
from ..models.iterate import Setup
from ..models.product import Product
from ..models.product_shards import DENSE_SHARE, complete_tile, tile_shards
from ..models.tables.fitting import serves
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
        if min(height, frames) == 1:
            warnings.warn(
                f"The table has only one {'row' if height == 1 else 'column'}, so no entry says "
                "anything about another. Do not rely on the answer.",
                stacklevel=1,
            )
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

    def _strategy(self) -> Strategy:
        return Strategy(only=MethodName.ROWWISE if serves(self._setup) else None)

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

    ::

        table = b @ c + row_offsets[:, None] + column_offsets + noise

    The columns may have any units and levels, and each row and column may have its own noise.

    Parameters
    ----------
    table : array_like, DataFrame, DataArray, sparse array or tuple
        An array, a DataFrame or a DataArray has NaN in its holes, or a mask. The known entries
        of a sparse array are the stored ones, zeros too. Triplets are a tuple
        ``(rows, columns, values)``, or a DataFrame with three such columns.
    rank : int, optional
        The rank of ``b @ c``. By default it is learned.
    shape : tuple of two int, optional
        For triplets. With it, their ids count from 0. Without it, they may be any ids.
    offsets : bool, default True
        Whether each row and each column has a level of its own, apart from ``b @ c``.
    likelihood : Likelihood, optional
        How noise enters the entries: one of `pb.likelihoods`. The default is Gaussian noise
        of learned variance.
    prior_b, prior_c : Prior, optional
        What is known of the factors b and c. By default they are learned. With a prior that is
        no zero-mean Gaussian you must give the rank, and the columns must share their units.
    shards : int, optional
        The most pieces to cut the table into. By default it suits the table's size.
    dtype : dtype, optional
        The type to hold the entries in. By default it has single precision only if they have.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> truth = 20 + rng.standard_normal((60, 2)) @ rng.standard_normal((2, 12))
    >>> truth[:, 0] *= 1000
    >>> table = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    >>> np.allclose(pb.solve(pb.Completion(table)).low_rank, truth)
    True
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

    ::

        table = b @ c + sparse + noise

    For a video, the low-rank part is the background, and whatever moves is in `sparse`.

    Parameters
    ----------
    table : array_like, DataFrame, DataArray, sparse array or tuple
        The known entries, in any form that `Completion` takes.
    rank : int, optional
        The rank of ``b @ c``, in which levels count as a component. By default it is learned.
    shape : tuple of two int, optional
        For triplets. With it, their ids count from 0. Without it, they may be any ids.
    likelihood : Likelihood, optional
        How noise enters the entries: one of `pb.likelihoods`. The outliers are part of the
        default, a `GaussianMixture`. With any other, the result has no `sparse`.
    prior_b, prior_c : Prior, optional
        What is known of the factors b and c. By default they are learned. With a prior that is
        no zero-mean Gaussian you must give the rank, and the columns must share their units.
    shards : int, optional
        The most pieces to cut the table into. By default it suits the table's size.
    dtype : dtype, optional
        The type to hold the entries in. By default it has single precision only if they have.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.standard_normal((60, 2)) @ rng.standard_normal((2, 40))
    >>> errors = 10 * rng.standard_normal(truth.shape) * (rng.random(truth.shape) < 0.1)
    >>> result = pb.solve(pb.RobustPCA(truth + errors))
    >>> result.rank, np.allclose(result.sparse, errors, atol=1e-3)
    (2, True)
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
    """Find patterns, called atoms, of which each column of a table mixes a few.

    ::

        table = b @ c + noise,    with the atoms in b, and few nonzeros in c

    Parameters
    ----------
    table : array_like, DataFrame, DataArray, sparse array or tuple
        The known entries, in any form that `Completion` takes.
    atoms : int
        The number of columns of b. It may exceed the number of rows.
    shape : tuple of two int, optional
        For triplets. With it, their ids count from 0. Without it, they may be any ids.
    likelihood : Likelihood, optional
        How noise enters the entries: one of `pb.likelihoods`. The default is Gaussian noise
        of learned variance.
    prior_b, prior_c : Prior, optional
        What is known of the factors b and c. By default b is standard normal, and c is
        `BernoulliGaussian`.
    shards : int, optional
        The most pieces to cut the table into. By default it suits the table's size.
    dtype : dtype, optional
        The type to hold the entries in. By default it has single precision only if they have.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> atoms = rng.standard_normal((12, 12))
    >>> weights = rng.standard_normal((12, 500)) * (rng.random((12, 500)) < 0.15)
    >>> result = pb.solve(pb.DictionaryLearning(atoms @ weights, atoms=12))
    >>> pb.metrics.up_to_order_db(result.b, atoms) < -40
    True
    """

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
    """Split a table into non-negative parts and their non-negative weights.

    ::

        table = b @ c + noise,    b >= 0,    c >= 0

    Parameters
    ----------
    table : array_like, DataFrame, DataArray, sparse array or tuple
        The known entries, in any form that `Completion` takes.
    rank : int
        The number of parts.
    shape : tuple of two int, optional
        For triplets. With it, their ids count from 0. Without it, they may be any ids.
    likelihood : Likelihood, optional
        How noise enters the entries: one of `pb.likelihoods`. The default is Gaussian noise
        of learned variance.
    prior_b, prior_c : Prior, optional
        What is known of the factors b and c. Both are `NonNegative` by default.
    shards : int, optional
        The most pieces to cut the table into. By default it suits the table's size.
    dtype : dtype, optional
        The type to hold the entries in. By default it has single precision only if they have.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> table = rng.random((40, 3)) @ rng.random((3, 30))
    >>> result = pb.solve(pb.NonNegativeFactorisation(table, rank=3), max_passes=200)
    >>> pb.metrics.nmse_db(result.b @ result.c, table) < -30
    True
    """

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
