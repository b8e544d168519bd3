"""A Parquet file, behind the same few members as delimited text."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from . import text
from .variable import BATCH, ReadOptions, blamed


class Parquet:
    def __init__(self, path: str, reading: ReadOptions) -> None:
        import pyarrow.parquet

        self.path, self.reading, self._file = path, reading, pyarrow.parquet.ParquetFile(path)
        schema = self._file.schema_arrow
        indices = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
        self._order = sorted(schema.names, key=lambda name: name not in indices)
        self.names: list[str] | None = [
            "" if x.startswith("__index_level_") else x for x in self._order
        ]
        self.width, self.indexed = len(self._order), self._order[0] in indices
        lines, columns = next(self.batches(), ([], []))
        if not lines:
            raise InputError(f"{path} is empty.")
        self.head = [
            (line, ["" if x[n] is None else str(x[n]) for x in columns])
            for n, line in enumerate(lines[:400])
        ]

    def number(self, cell: str) -> float | complex | None:
        return text.number(cell)

    def is_text(self, cell: str) -> bool:
        return self.number(cell) is None

    def batches(self, keep_empty: bool = False) -> Iterator[tuple[list[int], list[Any]]]:
        seen = 0
        with blamed(self.path):
            for batch in self._file.iter_batches(max(BATCH // self.width, 1), use_threads=False):
                lines, seen = list(range(seen + 1, seen + len(batch) + 1)), seen + len(batch)
                yield (
                    lines,
                    [batch.column(name).to_numpy(zero_copy_only=False) for name in self._order],
                )

    def numbers(self, lines: list[int], cells: Any) -> np.ndarray:
        values = np.asarray(cells)
        try:
            return values if values.dtype.kind == "f" else values.astype(float)
        except (TypeError, ValueError):  # text, such as prices
            found = [np.nan if x is None else self.number(str(x)) for x in values]
        if None in found:
            n = found.index(None)
            raise InputError(
                f'{self.path}, row {lines[n % len(lines)]}: "{values[n]}" is not a number.'
            )
        return np.array(found)
