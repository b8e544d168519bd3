"""Matrix compressive sensing: y = phi @ X.ravel(), with X low-rank, or low-rank plus sparse."""

import math
from typing import Any

import numpy as np

from ..amp.damping import Guarded
from ..amp.strategy import Strategy
from ..errors import InputError
from ..kernels.blocking import Grid
from ..likelihoods import Gaussian, Likelihood, Magnitude
from ..limits import checked_shape, require_proportion
from ..models.base import tile_width
from ..models.iterate import Setup
from ..models.product import Product
from ..models.sensing import Sensing
from ..operators.diagnosis import Diagnosis
from ..operators.packing import Packer
from ..operators.sweeps import Stored
from ..priors import BernoulliGaussian, Prior
from ..runtime import chunks
from . import inputs
from .base import Problem, SolverDefaults
from .factored import factor_priors
from .given import Given
from .layout import Layout

# Up to this size, X is formed for an operator that needs it, however few its nonzeros.
FORMED_ENTRIES = 1 << 26


class Sensed(Problem):
    _may_be_listed = True
    """Whether X may stay unformed, where phi has fewer nonzeros than X has entries."""
    _released: tuple[Any, ...] | None = None
    """The arguments, if format 1 laid this problem out in another way."""

    def _as_released(self) -> Problem:
        if self._released is None:
            return self
        twin = object.__new__(type(self))
        twin._sense(*self._released, as_released=True)  # type: ignore[misc]
        return twin

    def _sense(
        self,
        phi: Any,
        y: Any,
        shape: Any,
        order: str,
        rank: int | None,
        likelihood: Likelihood | None,
        priors: tuple[Prior | None, ...],
        shards: int | None,
        dtype: Any,
        real: bool,
        as_released: bool = False,
    ) -> None:
        """A third prior makes it low-rank plus sparse."""
        shape, likelihood = checked_shape(shape, order), inputs.checked_likelihood(likelihood)
        height, frames, outliers = math.prod(shape[:-1]), shape[-1], len(priors) == 3
        grid = Grid(height, frames, tile_width(frames, height * frames), order == "C")
        rank = inputs.checked_rank(rank, height, frames)
        count = None if shards is None else inputs.whole_number(shards, "shards")
        given = Given(phi, y, likelihood, shape, grid, real)
        dtype = inputs.working_dtype(dtype, likelihood, *given.typed)
        if real and dtype.kind == "c":
            raise InputError(f"real=True declares X real, so dtype cannot be {dtype}.")
        self._diagnosis = given.diagnose(dtype)
        chosen, gauged = factor_priors(*priors[:2], height, frames, rank, dtype)  # type: ignore[call-arg, arg-type]

        require_proportion(shape, given.nonzeros, outliers)
        few = self._may_be_listed and not outliers and given.nonzeros < height * frames
        width = grid.width
        splits = not (
            self._diagnosis.suits_message_passing or as_released or given.kind == "stream"
        )
        listed = few and not (splits and height * frames <= FORMED_ENTRIES)
        if listed:
            grid = grid._replace(width=tile_width(frames, int(given.nonzeros), 1 << 22))
        else:
            grid = grid._replace(width=given.tile_width(splits and len(shape) == 3, count))
        if given.kind != "instrument" and not listed and (few or grid.width != width):
            self._released = (phi, y, shape, order, rank, likelihood, priors, shards, dtype, real)
        layout = Layout(shape, order, dense=not listed or height * frames <= 1 << 22)
        if outliers:
            prior = inputs.checked_prior(
                priors[2], BernoulliGaussian(), "prior_sparse", shape, dtype
            )
            chosen["sparse"] = inputs.map_arrays(
                lambda x: layout.folded(np.broadcast_to(x, shape)).T, prior
            )
        packer = Packer(grid, dtype, likelihood, listed)
        operator, pieces, pack = given.cut(packer, count)
        model = (
            Product(*grid[:3], gauged)
            if listed
            else Sensing(*grid[:3], gauged, False, outliers, operator)
        )
        setup = Setup(model, chosen, given.measured.likelihood, dtype.name, rank)
        self._define(setup, layout, pieces, pack, lazy=given.lazy)

    def _strategy(self) -> Strategy:
        """Priors of the user's own are for message passing, so it goes first and is not refined."""
        setup, layout, found = self._setup, self._layout, self._diagnosis or Diagnosis()
        if not isinstance(setup.model, Sensing) or isinstance(setup.likelihood, Magnitude):
            return Strategy()
        sparse = setup.priors.get("sparse", BernoulliGaussian())
        usual = type(sparse) is BernoulliGaussian and {"rate", "var"} <= set(sparse.learned_names())
        frame, usual = layout.shape[:-1], usual and setup.model.gauged
        return Strategy(True, found, frame, layout.order, usual, plain=self._is_plain())

    def _is_plain(self) -> bool:
        return vars(self._setup.model)["gauged"] and isinstance(self._setup.likelihood, Gaussian)

    def _defaults(self) -> SolverDefaults:
        return (
            SolverDefaults()
            if self._is_plain()
            else SolverDefaults(Guarded(0.6, roams=True), 2000, restarts=9, attempt_passes=200)
        )

    def operator(self) -> Any:
        """Return phi as a lazy Dask array, with a `sparse` chunk for each shard.

        Its rows are in the same order as `measurements`.
        """
        model = vars(self._setup.model)
        if not isinstance(model.get("operator", Stored()), Stored):
            raise InputError(
                "This problem's operator is never stored, so it has no entries to open."
            )
        grid = Grid(model["height"], model["frames"], model["width"], self._layout.order == "C")
        return chunks.lazy_rows(
            self._shards(), self._setup.model.load, grid, np.dtype(self._setup.dtype)
        )

    def measurements(self) -> np.ndarray:
        """Return y in its stored order, in which the rows may have been sorted by frame or tile."""
        source = self._shards()
        return np.concatenate([source.read(n).arrays["y"].copy() for n in range(len(source.infos))])


class LowRankPlusSparse(Sensed):
    """Recover a video or a cube that is a low-rank background plus a few changes.

    ::

        y = phi @ X.ravel(order) + noise,    X = b @ c + sparse

    The result has `estimate`, which is X, and its two parts `low_rank` and `sparse`. If `shape`
    has three axes and the frames turn out to be images, the solver also uses what images look like.

    Parameters
    ----------
    phi : matrix of shape (M, X.size), or Operator
        What was measured, with a row for each measurement. It may be one of `pb.operators`, a
        NumPy, SciPy or `sparse` matrix, a Dask array of those, an iterable of blocks of rows, or
        a SciPy or PyLops `LinearOperator`.
    y : array_like of shape (M,), or None
        The measurements. Pass None if `phi` yields pairs of a block and its measurements.
    shape : tuple of int
        The shape of X. The last axis counts the L frames or bands, and the others are flattened
        into the K rows of the matrix.
    rank : int, optional
        The rank of ``b @ c``. By default it is learned, up to half of the shorter side.
    order : {"C", "F"}, default "C"
        How `phi` flattens X: by rows as in NumPy ("C"), or by columns as in MATLAB ("F").
    likelihood : Likelihood, optional
        How noise enters the measurements: one of `pb.likelihoods`. The default is Gaussian
        noise of learned variance.
    prior_b, prior_c : Prior, optional
        What is known of the factors b, of shape (K, rank), and c, of shape (rank, L). The
        defaults are zero-mean Gaussians. With any other prior you must give the rank.
    prior_sparse : Prior, optional
        What is known of the sparse part. The default is `BernoulliGaussian`, with a learned rate
        and variance.
    shards : int, optional
        The most pieces to cut the measurements into. By default it suits their size.
    dtype : dtype, optional
        The type to compute in. By default it has single precision only if all floating-point
        input has.
    real : bool, default False
        Declares that X is real, although `phi` is complex.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.standard_normal((64, 2)) @ rng.standard_normal((2, 40))
    >>> x[rng.random(x.shape) < 0.01] += 5
    >>> phi = pb.operators.Hadamard(x.shape, rate=0.6)
    >>> result = pb.solve(pb.LowRankPlusSparse(phi, phi.measure(x), x.shape))
    >>> result.rank, pb.metrics.nmse_db(result.estimate, x) < -60
    (2, True)
    """

    def __init__(
        self,
        phi: Any,
        y: Any,
        shape: tuple[int, ...],
        rank: int | None = None,
        *,
        order: str = "C",
        likelihood: Likelihood | None = None,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        prior_sparse: Prior | None = None,
        shards: int | None = None,
        dtype: Any = None,
        real: bool = False,
    ) -> None:
        self._sense(
            phi,
            y,
            shape,
            order,
            rank,
            likelihood,
            (prior_b, prior_c, prior_sparse),
            shards,
            dtype,
            real,
        )


class LowRank(Sensed):
    """Recover a low-rank matrix from linear measurements.

    ::

        y = phi @ X.ravel(order) + noise,    X = b @ c

    If `phi` has fewer nonzeros than X has entries, X is usually never formed, so it can be huge.

    Parameters
    ----------
    phi : matrix of shape (M, X.size), or Operator
        What was measured, with a row for each measurement. It may be one of `pb.operators`, a
        NumPy, SciPy or `sparse` matrix, a Dask array of those, an iterable of blocks of rows, or
        a SciPy or PyLops `LinearOperator`.
    y : array_like of shape (M,), or None
        The measurements. Pass None if `phi` yields pairs of a block and its measurements.
    shape : tuple of int
        The shape of X. The last axis counts the L frames or bands, and the others are flattened
        into the K rows of the matrix.
    rank : int, optional
        The rank of ``b @ c``. By default it is learned, up to half of the shorter side.
    order : {"C", "F"}, default "C"
        How `phi` flattens X: by rows as in NumPy ("C"), or by columns as in MATLAB ("F").
    likelihood : Likelihood, optional
        How noise enters the measurements: one of `pb.likelihoods`. The default is Gaussian
        noise of learned variance.
    prior_b, prior_c : Prior, optional
        What is known of the factors b, of shape (K, rank), and c, of shape (rank, L). The
        defaults are zero-mean Gaussians. With any other prior you must give the rank.
    shards : int, optional
        The most pieces to cut the measurements into. By default it suits their size.
    dtype : dtype, optional
        The type to compute in. By default it has single precision only if all floating-point
        input has.
    real : bool, default False
        Declares that X is real, although `phi` is complex.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.standard_normal((64, 2)) @ rng.standard_normal((2, 40))
    >>> phi = pb.operators.Hadamard(x.shape, rate=0.4)
    >>> result = pb.solve(pb.LowRank(phi, phi.measure(x), x.shape))
    >>> pb.metrics.nmse_db(result.low_rank, x) < -60
    True
    """

    def __init__(
        self,
        phi: Any,
        y: Any,
        shape: tuple[int, ...],
        rank: int | None = None,
        *,
        order: str = "C",
        likelihood: Likelihood | None = None,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        shards: int | None = None,
        dtype: Any = None,
        real: bool = False,
    ) -> None:
        self._sense(phi, y, shape, order, rank, likelihood, (prior_b, prior_c), shards, dtype, real)
