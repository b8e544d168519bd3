"""From users' files to a problem of any kind.

Headers are read and judged before the solver's modules are loaded, so that a refusal is quick.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import pbigamp_dist as pb

from .. import limits
from ..errors import InputError
from ..problems.metadata import Metadata
from . import axes, instruments, opening, paulis, tables
from .kinds import FOR_ALL, KINDS, SENSING
from .variable import Batch, ReadOptions, Variable, from_array

# Coverage is counted exactly up to this many entries of X, and on an even sample of more.
COVERAGE_SAMPLE = 1 << 22
# The files whose axes are those of X. The others keep the order in which they are stored.
ARRANGED = ("table", "masks", "measurements", "sensitivities")


@dataclass
class Importer:
    """`given` has the flags' values, with priors and the likelihood as objects.

    `lines` say what was understood.
    """

    kind: str
    given: dict[str, Any]
    reading: ReadOptions
    lines: dict[str, str] = field(default_factory=dict)
    _metadata: Metadata | None = None
    _arranged: list[Variable] = field(default_factory=list)

    def problem(self) -> Any:
        name, needed, _ = KINDS[self.kind]
        options = {
            key: x
            for key, x in self.given.items()
            if key in (*FOR_ALL, "rank", "prior_sparse", "circular", "real")
        }
        if "instrument" in self.given:
            arguments = self._instrument()
        elif needed == SENSING:
            arguments = self._sensing(options)
        elif "table" in needed:
            arguments = [self._table(), options.pop("rank", None)]
        elif "tensor" in needed:
            arguments = self._tensor(options)
        elif "paulis" in self.given:
            arguments = self._paulis()
        else:
            arguments = [self._small(flag) for flag in needed]
            if self.kind == "channel":
                arguments.append(options.pop("prior_c", None) or pb.priors.Alphabet.qpsk())
                options |= {"pilots": self._small("pilots")} if "pilots" in self.given else {}
        axes.refuse_unused(self._arranged, self.reading)
        problem = getattr(pb, name)(*arguments, **options)
        problem._metadata = problem._metadata or self._metadata
        return problem

    def _open(self, flag: str, spec: str | None = None, **hints: Any) -> Variable:
        found = opening.array(spec or self.given[flag], self.reading, **hints)
        if flag == "measurements":
            found = opening.paired(found, self.reading)
        if flag in ARRANGED:
            self._arranged.append(found)
            # A --shape that is the file's own says that its last axis counts the frames.
            if self.reading.axes or found.shape != tuple(self.given.get("shape", ())):
                found = axes.arranged(found, self.reading)
        storage = "dense" if found.dense else "sparse"
        self.lines[flag] = (
            f"{found.label}, {' x '.join(map(str, found.shape))}, {storage} {found.dtype}"
        )
        if flag in ARRANGED and (len(found.shape) > 2 or self.reading.axes):
            self.lines["axes" if flag == "table" else f"axes of {flag}"] = axes.described(found)
        return found

    def _vector(self, flag: str, length: int | None) -> np.ndarray:
        values = opening.vector(self.given[flag], self.reading, length)
        self.lines[flag] = (
            f"{self.given[flag]}, {len(values):,} values, {values.dtype}, the first is "
            f"{values[0]:.6g}"
        )
        return values

    def _rows(self, batches: Iterator[Batch], shape: tuple[int, int], dtype: np.dtype) -> Any:
        from .sorting import SortedRows

        return SortedRows(batches, shape, dtype, self.reading.scratch)

    def _instrument(self) -> list[Any]:
        given, masks = self.given, self._open("masks")
        shape = limits.checked_shape(given["shape"]) if "shape" in given else None
        if opening.is_sheet(spec := given["measurements"], self.reading) and len(masks.shape) > 2:
            y = from_array(spec, self._vector("measurements", None))
        else:
            y = self._open("measurements")
        maps = self._open("sensitivities") if "sensitivities" in given else None
        if given["instrument"] in ("k-space", "pixels"):
            masks = instruments.spread_over(masks, y)
        options = given.get("per_snapshot"), given.get("step"), instruments.frames_from(y, shape)
        phi = instruments.operator(given["instrument"], masks, maps, *options)
        if given["instrument"] == "coded-exposure" and "per_snapshot" not in given and not shape:
            each, snapshots = phi.per_snapshot, phi.measured_shape[2]
            if snapshots > 1 and each % snapshots == 0 and each > snapshots:
                self.reading.note(
                    f"Each of the {snapshots} snapshots is taken to use all {each} masks. If there "
                    f"is one mask for each frame, pass --per-snapshot {each // snapshots}."
                )
        self.lines["instrument"] = (
            f"{given['instrument']}, {phi.count / math.prod(phi.shape):.3g} measurements per entry"
        )
        values = instruments.measurements(phi, y, self.reading, given.get("likelihood"))
        self._metadata = axes.inherited(y, shape or tuple(phi.shape))
        return [phi, values, shape or phi.shape]

    def _sensing(self, options: dict[str, Any]) -> list[Any]:
        spec, shape = self.given["operator"], limits.checked_shape(self.given["shape"])
        size, y = math.prod(shape), None
        if opening.is_sheet(spec, self.reading):
            y = self._vector("measurements", None)
        phi = self._open("operator", shape=None if y is None else (len(y), size))
        if len(phi.shape) != 2 or phi.shape[1] != size:
            turned = " It seems to be transposed." * (phi.shape[0] == size)
            raise InputError(
                f"{phi.label} has shape {phi.shape}, but needs a row for each measurement "
                "and a column "
                f"for each of the {size:,} entries that --shape gives X.{turned}"
            )
        limits.require_proportion(shape, phi.count, self.kind != "low-rank")
        if y is None or len(y) != phi.shape[0]:
            try:
                y = self._vector("measurements", phi.shape[0])
            except InputError as error:
                raise InputError(str(error).replace("of the operator", f"of {phi.label}")) from None
        matlab = opening.is_matlab(spec, self.reading)
        options["order"] = order = self.given.get("order") or ("F" if matlab else "C")
        why = (
            "as asked"
            if "order" in self.given
            else f"the default for {'a .mat file' if matlab else 'this format'}; --order changes it"
        )
        self.lines["order"] = (
            "X is flattened by "
            f"{'columns, as in MATLAB' if order == 'F' else 'rows, as in NumPy'} ({why})"
        )
        seen = np.zeros(min(size, COVERAGE_SAMPLE), bool)
        stride = -(-size // len(seen)) | 1

        def watched() -> Iterator[Batch]:
            for (rows, columns), values in _nonzero(phi):
                seen[columns[columns % stride == 0] // stride if stride > 1 else columns] = True
                yield (rows, columns), values

        rows = self._rows(watched(), (len(y), size), phi.dtype)
        share, empty = seen.sum() / -(-size // stride), int(np.sum(np.diff(rows.indptr) == 0))
        self.lines["coverage"] = (
            f"{len(y) / size:.3g} measurements per entry; {share:.1%} of X is measured; "
            f"{empty:,} empty rows"
        )
        return [rows, y, shape]

    def _table(self) -> Any:
        wanted = self.given.get("shape")
        flat = wanted and (math.prod(limits.checked_shape(wanted)[:-1]), wanted[-1])
        table = self._open("table", table=True, shape=flat)
        whole = limits.checked_shape(table.shape)
        height, frames = math.prod(whole[:-1]), whole[-1]
        if flat and flat != (height, frames):
            raise InputError(f"{table.label} has shape {table.shape}, but --shape says {wanted}.")
        limits.require_proportion(whole, table.count, self.kind == "robust-pca")
        order = "F" if opening.is_matlab(self.given["table"], self.reading) else "C"
        if len(wanted or whole) > 2:
            self.lines["order"] = (
                "a frame is flattened by "
                f"{'columns, as in MATLAB' if order == 'F' else 'rows, as in NumPy'}"
            )
        seen = tables.observed(table, order, self.given.get("likelihood"), self.reading)
        self.lines["coverage"] = (
            f"{seen.count:,} observations, {seen.count / (height * frames):.3%} of the entries"
        )
        seen.labels, seen.unfolded = table.labels, wanted or whole
        seen.metadata = table.metadata if tuple(seen.unfolded) == whole else None
        return seen

    def _tensor(self, options: dict[str, Any]) -> list[Any]:
        tensor = self._open("tensor")
        if len(tensor.shape) != 3:
            raise InputError(f"{tensor.label} must have shape (M, Nb, Nc), but has {tensor.shape}.")
        stated = not self.given["tensor"].lower().removesuffix(".gz").endswith(".tns")
        y = self._vector("measurements", tensor.shape[0] if stated else None)
        shape = (len(y), *self.given.get("shape", tensor.shape)[-2:])
        if any(a != b if stated else a < b for a, b in zip(shape, tensor.shape)):
            raise InputError(
                f"{tensor.label} has shape {tensor.shape}, but the measurements and --shape "
                f"make it {shape}."
            )
        limits.require_proportion(shape[1:], tensor.count, False)
        options |= {
            flag: self._open(flag).load() for flag in ("linear_b", "linear_c") if flag in self.given
        }
        options |= {"offset": self._vector("offset", len(y))} if "offset" in self.given else {}
        if tensor.array is not None:
            return [tensor.array, y]
        from ..problems.bilinear import SparseTensor

        flat = (((m, i * shape[2] + j), values) for (m, i, j), values in _nonzero(tensor))
        return [
            SparseTensor(self._rows(flat, (len(y), shape[1] * shape[2]), tensor.dtype), shape),
            y,
        ]

    def _paulis(self) -> list[Any]:
        strings, values = paulis.read(spec := self.given["paulis"], self.reading)
        self.lines["paulis"] = (
            f"{spec}, {len(strings):,} strings, the first is {strings[0]} with {values[0]:.6g}"
        )
        return [strings, values]

    def _small(self, flag: str) -> Any:
        """The structured problems' matrices are known to every worker, so they are read whole."""
        value: Any = self.given.get(flag)
        if flag == "camera":
            return [
                tuple(
                    None if x == "-" else self._open(f"camera {n + 1} {part}", x).load()
                    for part, x in zip("FGY", specs)
                )
                for n, specs in enumerate(value)
            ]
        if flag == "matrices":
            found = [self._open(f"matrices {n + 1}", spec).load() for n, spec in enumerate(value)]
            return [matrix for x in found for matrix in (x if x.ndim == 3 else [x])]
        if not isinstance(value, str):
            return value
        array = self._open(flag).load()
        if flag == "measurements" and isinstance(array, np.ndarray) and np.isfinite(array).all():
            opening.require_all(value, array, self.reading)
        return (
            array.reshape(-1) if flag in ("measurements", "pilots") and 1 in array.shape else array
        )


def _nonzero(variable: Variable) -> Iterator[Batch]:
    for coords, values in variable.batches():
        if not np.all(good := np.isfinite(values)):
            place = tuple(int(x[np.argmin(good)]) for x in coords)
            raise InputError(
                f"{variable.label} has {values[np.argmin(good)]} at {place}, counted from 0, "
                "but every value must be finite."
            )
        kept = values != 0
        yield (coords, values) if kept.all() else (tuple(x[kept] for x in coords), values[kept])
