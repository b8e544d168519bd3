"""Matrix compressive sensing: y = phi @ X.ravel(), with X low-rank, or low-rank plus sparse."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import real_dtype
from ..errors import InputError
from ..inference.damping import Guarded
from ..inference.state import Setup
from ..kernels.blocking import MANY_FRAMES, Grid
from ..likelihoods import Gaussian, Likelihood
from ..models import Shard
from ..models.base import ranges, tile_width
from ..models.generated import Fourier, Generated, RandomSparse
from ..models.matrices import Implicit
from ..models.operators import Operator, Stored, Whole
from ..models.product import Product
from ..models.sensing import Sensing
from ..priors import BernoulliGaussian, Prior
from . import building, inputs, means, rows
from .base import Habits, Problem
from .factored import factor_priors
from .layout import Layout
from .limits import checked_shape, require_proportion


class _Sensed(Problem):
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
    ) -> None:
        """A third prior makes it low-rank plus sparse."""
        shape, likelihood = checked_shape(shape, order), inputs.checked_likelihood(likelihood)
        height, frames, outliers = math.prod(shape[:-1]), shape[-1], len(priors) == 3
        grid = Grid(height, frames, tile_width(frames, height * frames), order == "C")
        rank = inputs.checked_rank(rank, height, frames)
        count = None if shards is None else inputs.whole_number(shards, "shards")
        measured = inputs.Measurements.vector(y, likelihood)
        given = _Given(phi, measured, grid)
        dtype = inputs.working_dtype(dtype, likelihood, *given.typed)
        chosen, gauged = factor_priors(*priors[:2], height, frames, rank, dtype)  # type: ignore[call-arg, arg-type]

        require_proportion(shape, given.nonzeros, outliers)
        listed = not outliers and given.nonzeros < height * frames
        if listed:
            grid = grid._replace(width=tile_width(frames, int(given.nonzeros), 1 << 22))
        elif given.kind == "implicit":
            grid = grid._replace(width=frames)
        layout = Layout(shape, order, dense=not listed or height * frames <= 1 << 22)
        if outliers:
            prior = inputs.checked_prior(
                priors[2], BernoulliGaussian(), "prior_sparse", shape, dtype
            )
            chosen["sparse"] = inputs.map_arrays(
                lambda x: layout.folded(np.broadcast_to(x, shape)).T, prior
            )
        packer = rows.Packer(grid, dtype, likelihood, listed)
        operator, pieces, pack = given.cut(packer, count)
        model = (
            Product(*grid[:3], gauged)
            if listed
            else Sensing(*grid[:3], gauged, False, outliers, operator)
        )
        setup = Setup(model, chosen, measured.likelihood, dtype.name, rank)
        self._define(
            setup, layout, pieces, pack, lazy=given.kind in ("dask", "stream", "delayed", "file")
        )

    def _habits(self) -> Habits:
        plain = vars(self._setup.model)["gauged"] and isinstance(self._setup.likelihood, Gaussian)
        return (
            Habits()
            if plain
            else Habits(Guarded(0.6, roams=True), 2000, restarts=9, attempt_passes=200)
        )

    def operator(self) -> Any:
        """phi, lazily, as a Dask array with a `sparse` chunk for each shard.

        Its rows are in the stored order, which is that of `measurements`.
        """
        model = vars(self._setup.model)
        if not isinstance(model.get("operator", Stored()), Stored):
            raise InputError(
                "This problem's operator is never stored, so it has no entries to open."
            )
        grid = Grid(model["height"], model["frames"], model["width"], self._layout.order == "C")
        return rows.lazy_rows(
            self._shards(), self._setup.model.load, grid, np.dtype(self._setup.dtype)
        )

    def measurements(self) -> np.ndarray:
        """y, in the stored order: as given, unless rows were sorted by their frame."""
        source = self._shards()
        return np.concatenate([source.read(n).arrays["y"].copy() for n in range(len(source.infos))])


class LowRankPlusSparse(_Sensed):
    """Recover X = L + S, low-rank plus sparse, from y = phi @ X.ravel(order).

    phi is a NumPy, SciPy or `sparse` matrix, a Dask array of those, an iterable of row blocks, a
    LinearOperator, or one of `pbigamp_dist.operators`. With y=None, the blocks are (block, y)
    pairs. The last axis of `shape` counts the columns of the matrix (frames or bands), and the
    others are flattened into its rows. Whatever is None gets learned or chosen.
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
    ) -> None:
        self._sense(
            phi, y, shape, order, rank, likelihood, (prior_b, prior_c, prior_sparse), shards, dtype
        )


class LowRank(_Sensed):
    """Recover a low-rank X from y = phi @ X.ravel(order). The arguments are LowRankPlusSparse's.

    If phi has fewer nonzeros than X has entries, X is never formed.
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
    ) -> None:
        self._sense(phi, y, shape, order, rank, likelihood, (prior_b, prior_c), shards, dtype)


class _Given:
    """An operator as the user gave it: its kind, its types, and an estimate of its nonzeros."""

    def __init__(self, phi: Any, measured: inputs.Measurements, grid: Grid) -> None:
        self.measured, self.nonzeros = measured, math.inf
        self.typed = [measured.arrays["y"]] if measured.arrays else []
        is_matrix = hasattr(phi, "shape") or not isinstance(phi, Iterable) or _is_nested_list(phi)
        if not is_matrix:
            self._peek(phi, grid)
            return
        if not measured.arrays:
            raise InputError("y is None, which only a stream of (block, y) pairs allows.")
        if isinstance(phi, Generated):
            if phi.shape != grid[:2]:
                raise InputError(
                    f"The operator measures a matrix of shape {phi.shape}, but X is {grid[:2]}."
                )
            self.kind, count = "generated", phi.rows
            self.typed += [np.zeros(0, np.complex64)] * isinstance(phi, Fourier)
        else:
            count, columns = inputs.shape_of(phi, "phi")
            if math.isnan(count + columns):
                raise InputError(
                    "phi has chunks of unknown size. Call its compute_chunk_sizes() first."
                )
            rows.require_columns(columns, grid)
            self.typed.append(phi)
        if count != len(measured):
            raise InputError(f"y has {len(measured):,} values, but phi has {count:,} rows.")
        if isinstance(phi, rows.RowMatrix):
            self.kind, self.nonzeros = "file", phi.indptr[-1]
        elif inputs.is_dask(phi):
            sample = inputs.csr(phi.blocks[0, 0].compute(), "A chunk of phi")
            self.kind = "dask"
            self.nonzeros = sample.nnz * (count * columns) / max(math.prod(sample.shape), 1)
        elif inputs.is_implicit(phi):
            self.kind = "implicit"
        elif not isinstance(phi, Generated):
            phi = rows.RowMatrix(inputs.csr(phi, "phi"))
            self.kind, self.nonzeros = "matrix", phi.indptr[-1]
        if self.kind != "dask" and inputs.is_dask(measured.arrays["y"]):
            measured.arrays["y"] = np.asarray(measured.arrays["y"])
            inputs.check_values(measured.arrays["y"], measured.likelihood)
        self.phi = phi

    def _peek(self, stream: Any, grid: Grid) -> None:
        blocks = iter(stream)
        if (first := next(blocks, None)) is None:
            raise InputError("The stream of phi is empty: there are no measurements.")
        self.kind, self.phi = "stream", itertools.chain([first], blocks)
        if inputs.is_dask(first):
            if self.measured.arrays:
                raise InputError(
                    "Delayed blocks of phi must each give a (block, y) pair, with y=None."
                )
            self.kind, self.phi, first = "delayed", list(self.phi), first.compute(scheduler="sync")
        self.typed += list(first) if isinstance(first, tuple) else [first]
        sample = inputs.csr(first[0] if isinstance(first, tuple) else first, "A block of phi")
        rows.require_columns(sample.shape[1], grid)
        if self.measured.arrays:
            self.nonzeros = sample.nnz * len(self.measured) / max(sample.shape[0], 1)
        elif self.kind == "delayed":
            self.nonzeros = sample.nnz * len(self.phi)
        elif grid.height * grid.frames > 1 << 28:  # the length is unknown, and such an X is costly
            self.nonzeros = 1 << 27

    def cut(self, packer: rows.Packer, count: int | None) -> tuple[Operator, Any, Any]:
        """The operator for `Sensing`, the pieces, and the function that packs one."""
        phi, measured = self.phi, self.measured
        match self.kind:
            case "matrix" | "file":
                return Stored(), packer.pieces(phi, measured.arrays, count), packer.shard
            case "dask":
                return Stored(), packer.from_dask(phi, measured, count), packer.blocks
            case "stream":
                return Stored(), packer.from_stream(phi, measured), packer.blocks
            case "delayed":
                return Stored(), [([block], {}, 0, None) for block in phi], packer.blocks
            case "generated":
                return phi, _generated_shards(phi, measured, packer), building.as_it_is
        operator = Whole(Implicit.of(phi, packer.dtype, "phi"), packer.grid.by_rows)
        return operator, [(_implicit_shard(operator, measured, packer),)], building.as_it_is


def _is_nested_list(phi: Any) -> bool:
    return isinstance(phi, list | tuple) and bool(phi) and isinstance(phi[0], list)


def _generated_shards(
    phi: Generated, measured: inputs.Measurements, packer: rows.Packer
) -> list[Any]:
    pieces, width = [], packer.grid.width
    # A transform works on whole tiles. Sparse rows are kept to a shard's worth.
    each = (
        max(packer.rows_per_shard(False) // phi.per_frame, 1)
        if isinstance(phi, RandomSparse)
        else width
    )
    for tile in ranges(phi.shape[1], width):
        for start in range(tile.start, tile.stop, each):
            frames = slice(start, min(start + each, tile.stop))
            shard = phi.blank(frames, width)
            span = slice(frames.start * phi.per_frame, frames.stop * phi.per_frame)
            shard.arrays.update(inputs.stored(measured.take(span), packer.dtype))
            pieces.append((shard,))
    return pieces


def _implicit_shard(operator: Whole, measured: inputs.Measurements, packer: rows.Packer) -> Shard:
    size, dtype = packer.grid.height * packer.grid.frames, packer.dtype
    norms = (
        operator.matrix.squared().times(np.ones((size, 1), real_dtype(dtype)))[:, 0].astype(float)
    )
    sums = operator.matrix.times(np.ones((size, 1), dtype))[:, 0]
    starts = means.group_starts(np.full(len(sums), MANY_FRAMES))
    arrays = means.arrays(sums, norms, starts, np.full(len(starts), size), dtype) | {
        "row_norm": norms
    }
    return Shard(arrays | inputs.stored(measured.arrays, dtype), (0,), {"nonzeros": size})
