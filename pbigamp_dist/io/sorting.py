"""Entries in any order, sorted by row on disk, with only a few batches in memory."""

import itertools
import os
import tempfile
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
import scipy.sparse

from ..operators.rows import RowMatrix
from ..shard import even_cuts
from ..store import files
from .variable import BATCH, Batch

# Entries that are sorted in memory at once.
BUCKET = 1 << 20


class SortedRows(RowMatrix):
    """Within a row, entries keep the order in which they came."""

    on_disk = True

    def __init__(
        self, batches: Iterable[Batch], shape: tuple[int, int], dtype: Any, scratch: str
    ) -> None:
        self.shape = shape
        self.dtype = np.result_type(dtype, np.float32 if np.dtype(dtype).kind in "fc" else float)
        index = np.uint32 if max(shape) < 2**32 else np.int64
        self._record = np.dtype([("row", index), ("column", index), ("value", self.dtype)])
        self.indptr, in_order, last = np.zeros(shape[0] + 1, np.int64), True, 0
        with files.blamed(scratch, "used as scratch space"):
            self._file: IO[bytes] = tempfile.TemporaryFile(dir=scratch)  # noqa: SIM115
            for (rows, columns), values in batches:
                records = np.empty(len(values), self._record)
                records["row"], records["column"], records["value"] = rows, columns, values
                self._file.write(records.data)
                np.add.at(self.indptr, rows + 1, 1)
                in_order = in_order and not np.any(np.diff(rows, prepend=last) < 0)
                last = rows[-1] if len(rows) else last
            self._file.flush()
            np.cumsum(self.indptr, out=self.indptr)
            if not in_order:
                self._sort(scratch)

    def _read(self, starts: Any, stops: Any) -> np.ndarray:
        size = self._record.itemsize
        records = np.empty(int(np.sum(np.subtract(stops, starts))), self._record)
        space, done = records.view(np.uint8).data, 0
        for start, stop in zip(starts, stops):
            first, end = start * size - done, done + (stop - start) * size
            while done < end:
                done += os.preadv(self._file.fileno(), [space[done:end]], first + done)
        return records

    def _write(self, file: IO[bytes], start: int, records: np.ndarray) -> None:
        file.seek(start * self._record.itemsize)
        file.write(records.data)

    def _sort(self, scratch: str) -> None:
        """Deal the entries into buckets of consecutive rows, then sort each."""
        count = int(self.indptr[-1])
        cuts = even_cuts(self.indptr, -(-count // BUCKET))
        ends, dealt = self.indptr[cuts[:-1]], tempfile.TemporaryFile(dir=scratch)  # noqa: SIM115
        for start in range(0, count, BATCH):
            records = self._read([start], [min(start + BATCH, count)])
            buckets = (np.searchsorted(cuts, records["row"], "right") - 1).astype(
                np.min_scalar_type(len(cuts))
            )
            sizes = np.bincount(buckets, minlength=len(ends))
            for end, part in zip(
                ends, np.split(records[np.argsort(buckets, kind="stable")], np.cumsum(sizes))
            ):
                if len(part):
                    self._write(dealt, end, part)
            ends += sizes
        self._file.close()
        self._file = dealt
        for start, stop in itertools.pairwise(self.indptr[cuts].tolist()):
            dealt.flush()
            records = self._read([start], [stop])
            self._write(dealt, start, records[np.argsort(records["row"], kind="stable")])
        dealt.flush()

    def entries(self, rows: slice | np.ndarray) -> np.ndarray:
        """Records of row, column and value."""
        if isinstance(rows, slice):
            return self._read([self.indptr[rows.start]], [self.indptr[rows.stop]])
        return self._read(self.indptr[rows].tolist(), self.indptr[rows + 1].tolist())

    def take(self, rows: slice | np.ndarray) -> Any:
        numbers = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        indptr = np.r_[0, np.cumsum(self.indptr[numbers + 1] - self.indptr[numbers])]
        index = np.int32 if max(self.shape[1], indptr[-1]) < 2**31 else np.int64
        records = self.entries(rows)
        parts = records["value"].copy(), records["column"].astype(index), indptr.astype(index)
        block = scipy.sparse.csr_array(parts, shape=(len(numbers), self.shape[1]))
        block.sum_duplicates()
        return block

    def close(self) -> None:
        self._file.close()
