"""A sensing operator as the user gave it: its kind, its diagnosis, and its shards."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from ..arrays import real_dtype
from ..errors import InputError
from ..kernels.blocking import Grid
from ..likelihoods import Gaussian, Likelihood
from ..operators import arguments, cutting, diagnosis
from ..operators.base import Operator
from ..operators.diagnosis import Diagnosis
from ..operators.generated import Generated, RandomSparse
from ..operators.matrices import Implicit
from ..operators.measurements import Measurements, check_values
from ..operators.packing import Packer, require_columns
from ..operators.per_frame import Flattened
from ..operators.real_parts import RealParts, interleaved
from ..operators.rows import RealRows, RowMatrix
from ..operators.sweeps import Parted, Stored, Sweep
from ..runtime import chunks
from ..shard import as_it_is

# An instrument's shards are built only when needed if X has more entries than this.
EAGER_ENTRIES = 1 << 24


class Given:
    """`typed` has what sets the precision, and `nonzeros` is an estimate."""

    def __init__(
        self,
        phi: Any,
        y: Any,
        likelihood: Likelihood,
        shape: tuple[int, ...],
        grid: Grid,
        real: bool,
    ) -> None:
        self.grid, self.nonzeros, self.shape = grid, math.inf, shape
        self._sample: Any = None
        if isinstance(phi, Operator) and not isinstance(phi, Generated) and y is not None:
            y = cutting.flat_measurements(phi, y)
        self.measured = Measurements.vector(y, likelihood)
        self.typed = [self.measured.arrays["y"]] if self.measured.arrays else []
        if hasattr(phi, "shape") or not isinstance(phi, Iterable) or _is_nested_list(phi):
            self._examine(phi)
        else:
            self._peek(phi)
        if real and any(np.iscomplexobj(x) for x in self.typed):
            self._declare_real()

    @property
    def lazy(self) -> bool:
        large = self.kind == "instrument" and math.prod(self.shape) > EAGER_ENTRIES
        return large or self.kind in ("dask", "stream", "delayed", "file")

    def _examine(self, phi: Any) -> None:
        measured, grid = self.measured, self.grid
        if not measured.arrays:
            raise InputError("y is None, which only a stream of (block, y) pairs allows.")
        if isinstance(phi, Operator):
            count = self._examine_operator(phi)
        else:
            count, columns = arguments.shape_of(phi, "phi")
            if math.isnan(count + columns):
                raise InputError(
                    "phi has chunks of unknown size. Call its compute_chunk_sizes() first."
                )
            require_columns(columns, grid)
            self.typed.append(phi)
        if count != len(measured):
            raise InputError(f"y has {len(measured):,} values, but phi has {count:,} rows.")
        if isinstance(phi, RowMatrix):
            self.kind, self.nonzeros = "file", phi.indptr[-1]
        elif arguments.is_dask(phi):
            sample = arguments.csr(phi.blocks[0, 0].compute(), "A chunk of phi")
            self.kind, self._sample = "dask", sample if sample.shape[1] == columns else None
            self.nonzeros = sample.nnz * (count * columns) / max(math.prod(sample.shape), 1)
        elif arguments.is_implicit(phi):
            self.kind = "implicit"
        elif not isinstance(phi, Operator):
            phi = RowMatrix(arguments.csr(phi, "phi"))
            self.kind, self.nonzeros = "matrix", phi.indptr[-1]
        if self.kind != "dask" and arguments.is_dask(measured.arrays["y"]):
            measured.arrays["y"] = np.asarray(measured.arrays["y"])
            check_values(measured.arrays["y"], measured.likelihood)
        self.phi = phi

    def _examine_operator(self, phi: Operator) -> int:
        seeded, own = isinstance(phi, Generated), tuple(phi.shape)
        as_matrix = self.grid.by_rows and (math.prod(own[:-1]), own[-1]) == self.shape
        if own != (self.grid[:2] if seeded else self.shape) and not as_matrix:
            raise InputError(
                f"The operator measures a matrix of shape {own}, but X is "
                f"{self.grid[:2] if seeded else self.shape}."
            )
        self.kind = "generated" if seeded else "instrument"
        self.typed += [np.zeros(0, np.complex64)] * phi.is_complex
        return phi.count

    def _peek(self, stream: Any) -> None:
        blocks, grid = iter(stream), self.grid
        if (first := next(blocks, None)) is None:
            raise InputError("The stream of phi is empty: there are no measurements.")
        self.kind, self.phi = "stream", itertools.chain([first], blocks)
        if arguments.is_dask(first):
            if self.measured.arrays:
                raise InputError(
                    "Delayed blocks of phi must each give a (block, y) pair, with y=None."
                )
            self.kind, self.phi, first = "delayed", list(self.phi), first.compute(scheduler="sync")
        self.typed += list(first) if isinstance(first, tuple) else [first]
        sample = arguments.csr(first[0] if isinstance(first, tuple) else first, "A block of phi")
        require_columns(sample.shape[1], grid)
        self._sample = sample
        if self.measured.arrays:
            self.nonzeros = sample.nnz * len(self.measured) / max(sample.shape[0], 1)
        elif self.kind == "delayed":
            self.nonzeros = sample.nnz * len(self.phi)
        elif grid.height * grid.frames > 1 << 28:  # the length is unknown, and such an X is costly
            self.nonzeros = 1 << 27

    def _declare_real(self) -> None:
        """Each measurement becomes two real ones, with half of its noise each."""
        measured = self.measured
        if not isinstance(measured.likelihood, Gaussian):
            raise InputError("real=True needs the Gaussian likelihood when y is complex.")
        if self.kind in ("matrix", "file"):
            self.phi, self.nonzeros = RealRows(self.phi), 2 * self.nonzeros
        elif self.kind == "instrument":
            self.phi = RealParts(self.phi)
        elif self.kind in ("implicit", "generated"):
            whole = self.phi if self.kind == "generated" else self._flattened(np.complex128)
            self.kind, self.phi = "instrument", RealParts(whole)
        else:
            raise InputError(
                "real=True takes phi as a matrix or an operator. In a stream or a Dask array, "
                "give the real and the imaginary part of each row, and of y, as two rows."
            )
        measured.arrays = {
            name: interleaved(x + 0j) if name == "y" else np.repeat(x / 2, 2)
            for name, x in measured.arrays.items()
        }
        if (var := measured.likelihood.var) is not None:
            measured.likelihood = measured.likelihood.replace(var=var / 2)
        types = (np.dtype(x.dtype) if hasattr(x, "dtype") else np.dtype(float) for x in self.typed)
        self.typed = [np.zeros(0, real_dtype(x) if x.kind == "c" else x) for x in types]

    def _flattened(self, dtype: Any) -> Operator:
        matrix = Implicit.of(self.phi, np.dtype(dtype), "phi")
        return Flattened(matrix, self.shape, "C" if self.grid.by_rows else "F")

    def diagnose(self, dtype: np.dtype) -> Diagnosis:
        if self.kind == "implicit":
            self.kind, self.phi = "instrument", self._flattened(dtype)
        if self.kind == "instrument":
            self._found, self._squared = cutting.diagnose(self.phi, dtype)
            return self._found
        if self.kind == "generated":
            return Diagnosis(orthogonal=not isinstance(self.phi, RandomSparse), per_frame=True)
        phi = self.phi if self._sample is None else RowMatrix(self._sample)
        if not isinstance(phi, RowMatrix):
            return Diagnosis()
        runs = [phi.take(span) for span in diagnosis.sampled_runs(phi.indptr, self.grid.frames)]
        rate = len(self.measured) / math.prod(self.shape) if self.measured.arrays else math.inf
        return diagnosis.of_rows(scipy.sparse.vstack(runs, format="csr"), self.grid, rate)

    def tile_width(self, wide: bool, count: int | None) -> int:
        """An instrument's tile is its shard too, so it has whole runs of frames."""
        width = cutting.wide_tiles(self.shape) if wide else self.grid.width
        if self.kind != "instrument":
            return width
        run, frames = self.phi.frames_per_part, self.grid.frames
        if wide and not count:
            return cutting.wide_tiles(self.shape, run)
        return int(run * -(-(-(-frames // count) if count else width) // run))

    def cut(self, packer: Packer, count: int | None) -> tuple[Sweep, Any, Any]:
        """The sweep for `Sensing`, the pieces, and the function that packs one."""
        phi, measured = self.phi, self.measured
        match self.kind:
            case "matrix" | "file":
                return Stored(), packer.pieces(phi, measured.arrays, count), packer.shard
            case "dask":
                return Stored(), chunks.pieces(packer, phi, measured, count), packer.blocks
            case "stream":
                return Stored(), packer.from_stream(phi, measured), packer.blocks
            case "delayed":
                return Stored(), [([block], {}, 0, None) for block in phi], packer.blocks
            case "generated":
                return phi, cutting.generated_shards(phi, measured, packer), as_it_is
        sweep, width = (
            Parted(packer.dtype.name, "C" if self.grid.by_rows else "F"),
            packer.grid.width,
        )
        with_mean = self._found.mean and self._found.suits_message_passing
        pack = functools.partial(
            cutting.shards, phi, sweep, measured.arrays, width, with_mean, self._squared
        )
        return sweep, [(tile,) for tile in range(len(phi.spans(width)))], pack


def _is_nested_list(phi: Any) -> bool:
    return isinstance(phi, list | tuple) and bool(phi) and isinstance(phi[0], list)
