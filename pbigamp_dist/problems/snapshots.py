"""Problems of the form Y = A(b) @ C. Y is a vector, or has a column for each snapshot."""

import copy
import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ..amp.damping import Guarded
from ..errors import InputError
from ..likelihoods import Likelihood
from ..models import Shard, gains
from ..models.base import ranges, tile_width
from ..models.iterate import Setup
from ..models.snapshots import Combination
from ..operators import arguments
from ..operators.matrices import Dense, EntryMatrix, Matrix
from ..operators.measurements import Measurements, stored
from ..priors import BernoulliGaussian, Gaussian, Prior
from ..shard import as_it_is
from . import inputs
from .base import Problem, SolverDefaults
from .layout import Layout

TILE_ENTRIES = 1 << 18


class SnapshotProblem(Problem):
    _y: np.ndarray | None = None
    """As it was given, unless the problem came from a store."""

    def _begin(
        self, y: Any, likelihood: Likelihood | None, dtype: Any, *known: Any
    ) -> tuple[np.ndarray, np.dtype]:
        self._likelihood = inputs.checked_likelihood(likelihood)
        y = arguments.dense(y, "y", (1, 2))
        self._likelihood.check(y, 0)
        return y, inputs.working_dtype(dtype, self._likelihood, y, *known)

    def _finish(
        self,
        kind: Any,
        fields: tuple[Any, ...],
        y: np.ndarray,
        sizes: tuple[int, int],
        priors: tuple[Any, Any],
        defaults: tuple[Prior, Prior],
        shards: int | None,
        dtype: np.dtype,
    ) -> None:
        count = y.size // len(y)
        width = tile_width(count, count * max(len(y), sizes[1]), TILE_ENTRIES)
        if shards is not None:
            width = -(-count // inputs.whole_number(shards, "shards"))
        b = inputs.checked_prior(priors[0], defaults[0], "prior_b", sizes[:1], dtype)
        c = inputs.checked_prior(priors[1], defaults[1], "prior_c", (sizes[1], *y.shape[1:]), dtype)
        c = inputs.map_arrays(lambda x: x.reshape(len(x), -1).T, c)
        measured = Measurements(y, self._likelihood)
        columns = {name: x.reshape(len(y), -1).T for name, x in measured.arrays.items()}
        pieces = []
        for tile, span in enumerate(ranges(count, width)):
            arrays = stored({name: x[span] for name, x in columns.items()}, dtype)
            pieces.append(
                (Shard(arrays, (tile,), {"nonzeros": len(arrays["y"]) * max(sizes[1] // 8, 1)}),)
            )
        setup = Setup(
            kind(*sizes, count, width, *fields), {"b": b, "c": c}, measured.likelihood, dtype.name
        )
        self._define(setup, Layout(single=y.ndim == 1), pieces, as_it_is)
        self._y = y

    def _as_released(self) -> Problem:
        if self._y is None:
            return self
        twin = copy.copy(self)
        twin._setup = self._released_setup(self._y)
        return twin

    def _released_setup(self, y: np.ndarray) -> Setup:
        """What formats 1 and 2 made of the same arguments."""
        return self._setup

    def _defaults(self) -> SolverDefaults:
        return SolverDefaults(Guarded(0.3, roams=True), 20000, restarts=99, attempt_passes=200)


def require_rows(rows: int, label: str, y: np.ndarray) -> None:
    if rows != len(y):
        raise InputError(f"y has {len(y):,} rows, but {label} has {rows:,}.")


class MultiSnapshot(SnapshotProblem):
    """Recover sparse signals that were measured through an unknown mix of known matrices.

    ::

        Y = (known + sum_i b[i] * matrices[i]) @ C + noise

    Without `known`, b and C are determined only up to a common factor.

    Parameters
    ----------
    matrices : sequence of matrices of shape (M, N)
        The matrices that b weighs: dense, sparse or LinearOperators.
    y : array_like of shape (M,) or (M, snapshots)
        The measurements, with a column for each snapshot.
    prior_b : Prior, optional
        What is known of the weights b. By default they are zero-mean Gaussian.
    prior_c : Prior, optional
        What is known of the signals C, of shape (N, snapshots). By default they are sparse.
    known : matrix of shape (M, N), optional
        A part of the matrix whose weight is 1. By default there is none.
    likelihood : Likelihood, optional
        How noise enters the measurements: one of `pb.likelihoods`. The default is Gaussian
        noise of learned variance.
    shards : int, optional
        The most pieces to cut the measurements into. By default it suits their size.
    dtype : dtype, optional
        The type to compute in. By default it has single precision only if all floating-point
        input has.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> matrices, b = rng.standard_normal((3, 50, 60)), rng.standard_normal(3)
    >>> c = rng.standard_normal((60, 4)) * (rng.random((60, 4)) < 0.1)
    >>> result = pb.solve(pb.MultiSnapshot(matrices, np.tensordot(b, matrices, 1) @ c))
    >>> pb.metrics.up_to_scale_db(result.c, c) < -60
    True
    """

    def __init__(
        self,
        matrices: Sequence[Any],
        y: Any,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        *,
        known: Any = None,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        if not np.iterable(matrices) or not len(given := list(matrices)):
            raise InputError("matrices must be a sequence of at least one matrix.")
        labels = ["known"] * (known is not None) + [f"matrices[{i}]" for i in range(len(given))]
        every = [known] * (known is not None) + given
        shapes = [arguments.shape_of(x, label) for x, label in zip(every, labels)]
        y, dtype = self._begin(y, likelihood, dtype, *every)
        for shape, label in zip(shapes, labels):
            require_rows(shape[0], label, y)
            if shape != shapes[0]:
                raise InputError(f"{label} has shape {shape}, but {labels[0]} has {shapes[0]}.")
        parts = [arguments.matrix(x, label, dtype) for x, label in zip(every, labels)]
        fields = _combined(parts, shapes[0], known is not None, dtype)
        defaults = Gaussian(0.0, 1.0 if known is None else None), BernoulliGaussian()
        self._finish(
            Combination,
            fields,
            y,
            (len(given), shapes[0][1]),
            (prior_b, prior_c),
            defaults,
            shards,
            dtype,
        )


def _combined(
    parts: list[Matrix], shape: tuple[int, int], affine: bool, dtype: np.dtype
) -> tuple[Any, ...]:
    """The fields of a Combination.

    Dense matrices join sparse ones, so that their sum has one pattern.
    """
    if all(isinstance(x, Dense) for x in parts) or not all(
        isinstance(x, Dense | EntryMatrix) for x in parts
    ):
        return tuple(parts), affine
    lists = [
        x
        if isinstance(x, EntryMatrix)
        else arguments.listed(scipy.sparse.coo_array(vars(x)["values"]), dtype)
        for x in parts
    ]
    places = np.concatenate([x.rows.astype(np.int64) * shape[1] + x.columns for x in lists])
    joint, slots = np.unique(places, return_inverse=True)
    owners = np.repeat(np.arange(len(lists), dtype=np.uint32), [len(x.rows) for x in lists])
    rows, columns = (x.astype(np.uint32) for x in np.divmod(joint, shape[1]))
    members = EntryMatrix(
        slots.astype(np.uint32),
        owners,
        np.concatenate([x.values for x in lists]),
        (len(joint), len(lists)),
    )
    return tuple(parts), affine, EntryMatrix(rows, columns, np.zeros(0), shape), members


class MatrixUncertainty(MultiSnapshot):
    """Recover sparse signals through a matrix that is known up to a few perturbations.

    ::

        Y = (a + sum_i b[i] * perturbations[i]) @ C + noise

    Parameters
    ----------
    a : matrix of shape (M, N)
        The nominal matrix: dense, sparse or a LinearOperator.
    perturbations : sequence of matrices of shape (M, N)
        The ways in which the true matrix may differ from it.
    y : array_like of shape (M,) or (M, snapshots)
        The measurements, with a column for each snapshot.
    prior_b : Prior, optional
        What is known of the weights b. The default is a zero-mean Gaussian of learned variance.
    prior_c : Prior, optional
        What is known of the signals C, of shape (N, snapshots). By default they are sparse.
    likelihood : Likelihood, optional
        How noise enters the measurements: one of `pb.likelihoods`. The default is Gaussian
        noise of learned variance.
    shards : int, optional
        The most pieces to cut the measurements into. By default it suits their size.
    dtype : dtype, optional
        The type to compute in. By default it has single precision only if all floating-point
        input has.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> a, changes = rng.standard_normal((50, 60)), 0.3 * rng.standard_normal((3, 50, 60))
    >>> b, c = rng.standard_normal(3), rng.standard_normal(60) * (rng.random(60) < 0.1)
    >>> y = (a + np.tensordot(b, changes, 1)) @ c
    >>> pb.metrics.nmse_db(pb.solve(pb.MatrixUncertainty(a, changes, y)).b, b) < -60
    True
    """

    def __init__(
        self,
        a: Any,
        perturbations: Sequence[Any],
        y: Any,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        *,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        arguments.shape_of(a, "a")
        super().__init__(
            perturbations,
            y,
            prior_b,
            prior_c,
            known=a,
            likelihood=likelihood,
            shards=shards,
            dtype=dtype,
        )


class InputGains(SnapshotProblem):
    """Recover sparse signals whose entries each pass through an unknown gain.

    ::

        Y = a @ (b[:, None] * C) + noise

    Only the products ``b[n] * C[n]`` are measured, so the priors alone share the size out.

    Parameters
    ----------
    a : matrix of shape (M, N)
        The known matrix: dense, sparse or a LinearOperator.
    y : array_like of shape (M,) or (M, snapshots)
        The measurements, with a column for each snapshot.
    prior_b : Prior, optional
        What is known of the N gains. The default is a Gaussian of mean 1 and variance 0.1.
    prior_c : Prior, optional
        What is known of the signals C, of shape (N, snapshots). By default they are sparse.
    likelihood : Likelihood, optional
        How noise enters the measurements: one of `pb.likelihoods`. The default is Gaussian
        noise of learned variance.
    shards : int, optional
        The most pieces to cut the measurements into. By default it suits their size.
    dtype : dtype, optional
        The type to compute in. By default it has single precision only if all floating-point
        input has.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> a, gains = rng.standard_normal((40, 50)), 1 + 0.1 * rng.standard_normal((50, 1))
    >>> signals = gains * rng.standard_normal((50, 6)) * (rng.random((50, 6)) < 0.1)
    >>> result = pb.solve(pb.InputGains(a, a @ signals))
    >>> pb.metrics.nmse_db(result.b[:, None] * result.c, signals) < -40
    True
    """

    def __init__(
        self,
        a: Any,
        y: Any,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        *,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        rows, size = arguments.shape_of(a, "a")
        y, dtype = self._begin(y, likelihood, dtype, a)
        require_rows(rows, "a", y)
        fields = (arguments.matrix(a, "a", dtype),)
        defaults = (Gaussian(1.0, 0.1), BernoulliGaussian())
        self._finish(
            gains.InputGains, fields, y, (size, size), (prior_b, prior_c), defaults, shards, dtype
        )


def __getattr__(name: str) -> Any:
    if name == "SelfCalibration":
        return importlib.import_module(".calibration", __package__).SelfCalibration
    if name in ("BlindDeconvolution", "ChannelAndSymbols"):
        return getattr(importlib.import_module(".deconvolution", __package__), name)
    raise AttributeError(name)
