"""Problems of the form Y = A(b) @ C. Y is a vector, or has a column for each snapshot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ..amp.damping import Guarded
from ..errors import InputError
from ..likelihoods import Likelihood
from ..models import Shard, cross_relations, gains
from ..models.base import ranges, tile_width
from ..models.convolution import Convolution
from ..models.iterate import Setup
from ..models.snapshots import Combination
from ..operators import arguments
from ..operators.matrices import Dense, EntryMatrix, Matrix
from ..operators.measurements import Measurements, stored
from ..priors import Alphabet, BernoulliGaussian, Gaussian, Known, Prior
from ..runtime.local import thread_pools
from ..shard import as_it_is
from . import inputs
from .base import Problem, SolverDefaults
from .layout import Layout

TILE_ENTRIES = 1 << 18


class _Snapshots(Problem):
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
        self._define(
            setup.replace(guess=self._start(y, setup)),
            Layout(single=y.ndim == 1),
            pieces,
            as_it_is,
        )

    def _start(self, y: np.ndarray, setup: Setup) -> dict[str, Any]:
        model = setup.model
        if not isinstance(model, Convolution) or model.period < model.b_size + model.c_size - 1:
            return {}
        with thread_pools().limit(limits=1):
            return cross_relations.start(
                y.astype(setup.dtype), model.b_size, model.c_size, setup.priors["c"]
            )

    def _defaults(self) -> SolverDefaults:
        return SolverDefaults(Guarded(0.3, roams=True), 20000, restarts=99, attempt_passes=200)


def _require_rows(rows: int, label: str, y: np.ndarray) -> None:
    if rows != len(y):
        raise InputError(f"y has {len(y):,} rows, but {label} has {rows:,}.")


class MultiSnapshot(_Snapshots):
    """Recover b and C from Y ~ (known + sum_i b[i] * matrices[i]) @ C.

    The matrices are dense, sparse or LinearOperators. By default b is Gaussian and C is sparse.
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
            _require_rows(shape[0], label, y)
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
    """Compressive sensing with an uncertain matrix: Y ~ (a + sum_i b[i] * perturbations[i]) @ C."""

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


class InputGains(_Snapshots):
    """Compressive sensing with unknown gains on the inputs: Y ~ a @ (b[:, None] * C).

    Only the products b[n] * C[n] are measured, so the priors alone share the size out between them.
    By default the gains lie around 1, and C is sparse.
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
        _require_rows(rows, "a", y)
        fields = (arguments.matrix(a, "a", dtype),)
        defaults = (Gaussian(1.0, 0.1), BernoulliGaussian())
        self._finish(
            gains.InputGains, fields, y, (size, size), (prior_b, prior_c), defaults, shards, dtype
        )


class SelfCalibration(_Snapshots):
    """Recover gains and a signal from Y ~ (h @ b)[:, None] * (a @ C). By default C is sparse."""

    def __init__(
        self,
        h: Any,
        a: Any,
        y: Any,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        *,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        (h_rows, b_size), (a_rows, c_size) = arguments.shape_of(h, "h"), arguments.shape_of(a, "a")
        y, dtype = self._begin(y, likelihood, dtype, h, a)
        _require_rows(h_rows, "h", y)
        _require_rows(a_rows, "a", y)
        fields = arguments.matrix(h, "h", dtype), arguments.matrix(a, "a", dtype)
        defaults = Gaussian(0.0, 1.0), BernoulliGaussian()
        self._finish(
            gains.OutputGains,
            fields,
            y,
            (b_size, c_size),
            (prior_b, prior_c),
            defaults,
            shards,
            dtype,
        )


class BlindDeconvolution(_Snapshots):
    """Recover a filter b of `taps` taps, and signals C, from their convolutions: the columns of y.

    A linear convolution is given in full, so C has len(y) - taps + 1 rows; a `circular` one has
    len(y). By default C is sparse.
    """

    def __init__(
        self,
        y: Any,
        taps: int,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        *,
        circular: bool = False,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        y, dtype = self._begin(y, likelihood, dtype)
        if inputs.whole_number(taps, "taps") > len(y):
            raise InputError(f"A filter of {taps} taps is longer than y, which has {len(y)} rows.")
        sizes = (int(taps), len(y) if circular else len(y) - taps + 1)
        defaults = (Gaussian(0.0, 1.0), BernoulliGaussian())
        self._finish(Convolution, (len(y),), y, sizes, (prior_b, prior_c), defaults, shards, dtype)


class ChannelAndSymbols(_Snapshots):
    """Recover a channel b and symbols C from blocks that each end in a guard interval of zeros.

    y has a column for each block, of len(y) - guard symbols and `guard` >= taps - 1 zeros.
    `alphabet` is a prior, or a list of equally likely points. `pilots` has C's shape, with NaN
    where the symbol is unknown.
    """

    def __init__(
        self,
        y: Any,
        taps: int,
        guard: int,
        alphabet: Any,
        *,
        pilots: Any = None,
        prior_b: Prior | None = None,
        likelihood: Likelihood | None = None,
        shards: int | None = None,
        dtype: Any = None,
    ) -> None:
        y, dtype = self._begin(y, likelihood, dtype)
        taps, guard = inputs.whole_number(taps, "taps"), inputs.whole_number(guard, "guard", 0)
        if not taps - 1 <= guard < len(y):
            raise InputError(
                f"The guard must be at least taps - 1 = {taps - 1}, and shorter than a block "
                f"of {len(y)}, but is {guard}."
            )
        symbols = alphabet if isinstance(alphabet, Prior) else Alphabet.uniform(alphabet)
        if pilots is not None:
            pilots = arguments.numeric(pilots, "pilots")
            symbols = Known(pilots, ~np.isnan(pilots), symbols)
        defaults = Gaussian(0.0), symbols
        self._finish(
            Convolution,
            (len(y),),
            y,
            (taps, len(y) - guard),
            (prior_b, symbols),
            defaults,
            shards,
            dtype,
        )
