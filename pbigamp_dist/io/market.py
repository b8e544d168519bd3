"""Lists of entries as text, counted from 1: Matrix Market, and FROSTT's tensors."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from . import text
from .variable import Batch, ReadOptions, Variable

BANNER = re.compile(r"""[\s"']*%%?MatrixMarket""", re.IGNORECASE)
# Lines that may stand above the banner.
MOST_TITLES = 20
VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
MIRRORS = {
    "general": None,
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conj,
}
# No packer gets a list of distinct entries smaller than this.
MOST_PACKED = 10_000
# Below this many characters, loading Arrow takes longer than parsing without it.
WORTH_ARROW = 1 << 17


def _cells(line: str, width: int) -> list[str]:
    """Spaces or semicolons part them, and commas too unless those are decimal."""
    if ',"' in line:
        line = " ".join(next(csv.reader([line])))
    line = line.replace('"', " ").replace(";", " ").strip(", \t\n")
    cells = line.split()
    if len(cells) != width or any(x.endswith(",") for x in cells):
        cells = line.replace(",", " ").split()
    return [] if line.startswith(("%", "#")) else cells


@dataclass
class _Listing:
    """The lines after the first `skip`, each with `indices` whole numbers and `values` others."""

    path: str
    reading: ReadOptions
    skip: int
    indices: int
    values: int

    def tables(self, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
        seen = 0
        for block in text.blocks(self.path, self.reading):
            first, seen = seen, seen + block.count("\n")
            if seen > self.skip:
                block = block.split("\n", max(self.skip - first, 0))[-1]
                first = max(first, self.skip)
                table = self._quickly(block) if len(block) > WORTH_ARROW else None
                if table is None or not self._fits(table[:, : self.indices], shape):
                    table = self._carefully(block, first + 1, shape)
                if len(table):
                    yield table

    @staticmethod
    def _fits(places: np.ndarray, shape: tuple[int, ...]) -> bool:
        return all(np.all((x >= 1) & (x <= n) & (x == np.rint(x))) for x, n in zip(places.T, shape))

    def _quickly(self, block: str) -> np.ndarray | None:
        import pyarrow
        from pyarrow import csv as arrow

        names = [str(n) for n in range(self.indices + self.values)]
        try:
            table = arrow.read_csv(
                io.BytesIO(block.encode()),
                arrow.ReadOptions(column_names=names, use_threads=False),
                arrow.ParseOptions(delimiter="\t" if "\t" in block else " ", quote_char=False),
                arrow.ConvertOptions(
                    column_types=dict.fromkeys(names, pyarrow.float64()), null_values=[]
                ),
                memory_pool=pyarrow.system_memory_pool(),
            )
            return np.stack([column.to_numpy() for column in table.columns]).T
        except pyarrow.ArrowInvalid:
            pass
        try:
            found = np.loadtxt(io.StringIO(block), comments="%", ndmin=2)
        except ValueError:
            return None
        return found if found.shape[1] == len(names) else None

    def _carefully(self, block: str, first: int, shape: tuple[int, ...]) -> np.ndarray:
        rows, width = [], self.indices + self.values
        for count, line in enumerate(block.split("\n"), first):
            if not (cells := _cells(line, width)):
                continue
            where = f'{self.path}, line {count} ("{line.strip()[:60]}"):'
            row = [text.number(x, "," if "," in x and "." not in x else ".") for x in cells]
            if self.values == 2 and len(row) == width - 1 and isinstance(row[-1], complex):
                row[-1:] = row[-1].real, row[-1].imag
            if len(row) != width or not all(isinstance(x, float) for x in row):
                raise InputError(
                    f"{where} this line should have {self.indices} indices and "
                    f"{self.values} real numbers."
                )
            if 0 in row[: self.indices]:
                raise InputError(
                    f"{where} an index is 0, but this format counts from 1. "
                    "It was probably written "
                    "with indices that count from 0: add 1 to all of them."
                )
            if not all(
                isinstance(x, float) and x.is_integer() and 1 <= x <= n
                for x, n in zip(row[: self.indices], shape)
            ):
                raise InputError(f"{where} these indices do not fit the shape {shape}.")
            rows.append(row)
        return np.array(rows, float).reshape(-1, width)

    def split(self, table: np.ndarray) -> Batch:
        coords = tuple(x.astype(np.int64) - 1 for x in table.T[: self.indices])
        if self.values == 2:
            return coords, table[:, -2] + 1j * table[:, -1]
        return coords, table[:, -1] if self.values else np.ones(len(table))


def _head(path: str, reading: ReadOptions) -> tuple[list[str], list[int], int]:
    """The banner's words, the sizes, and the line that they stand on."""
    lines = enumerate(text.lines(path, reading), 1)
    banner = next((x for _, x in itertools.islice(lines, MOST_TITLES) if BANNER.match(x)), None)
    if banner is None:
        raise InputError(
            f"{path} lacks its first line, such as %%MatrixMarket matrix coordinate real general"
        )
    words = re.findall(r"[a-z-]+", banner.lower())[1:]
    words += ["general"] * (len(words) == 3)
    kinds: Any = ("matrix", "vector"), ("coordinate", "array"), VALUES, MIRRORS
    if (
        len(words) != 4
        or any(x not in kind for x, kind in zip(words, kinds))
        or words[1:3] == ["array", "pattern"]
    ):
        raise InputError(
            f'{path} has the banner "{banner.strip()[:80]}", which Matrix Market does not define.'
        )
    width = 1 + (words[0] == "matrix") + (words[1] == "coordinate")
    for count, line in lines:
        if cells := _cells(line, width):
            if len(cells) != width or not all(
                re.fullmatch(r"\+?[0-9]{1,30}(\.0*)?", x) for x in cells
            ):
                raise InputError(
                    f'{path}, line {count} ("{line.strip()[:60]}"): '
                    f"this line should give the {width} sizes of the array."
                )
            return words, [int(x.split(".")[0]) for x in cells], count
    raise InputError(f"{path} ends before the line with its sizes.")


def matrix_market(path: str, name: str | None, reading: ReadOptions) -> Variable:
    (kind, layout, field, symmetry), sizes, skip = _head(path, reading)
    shape = tuple(sizes[: 1 + (kind == "matrix")])
    dense = layout == "array"
    mirror = MIRRORS[symmetry]
    skew = int(symmetry == "skew-symmetric")
    if mirror and shape != shape[:1] * 2:
        raise InputError(f"{path} says that it is {symmetry}, but its shape {shape} is not square.")
    triangle = (shape[0] - skew) * (shape[0] - skew + 1) // 2
    count = sizes[-1] if not dense else triangle if mirror else shape[0] * (shape[1:] or (1,))[0]
    with text.unpacked(path) as file:
        room = (
            os.path.getsize(path) * (1 if isinstance(file, io.BufferedReader) else MOST_PACKED) // 2
        )
    if count > room:
        raise InputError(
            f"{path} claims {count:,} entries, but is far too small to hold them. Is it cut short?"
        )
    listing = _Listing(path, reading, skip, 0 if dense else len(shape), VALUES[field])

    def places(numbers: np.ndarray) -> tuple[np.ndarray, ...]:
        """An array's values go down each column, or down its part in the lower triangle."""
        if not mirror:
            return np.unravel_index(numbers, shape, order="F")
        starts = np.r_[0, np.cumsum(np.arange(shape[0] - skew, 0, -1))]
        columns = np.searchsorted(starts, numbers, "right") - 1
        return numbers - starts[columns] + columns + skew, columns

    def batches() -> Iterator[Batch]:
        seen, sides = 0, set()
        for coords, values in map(listing.split, listing.tables(shape)):
            if (seen := seen + len(values)) > count:
                raise InputError(
                    f"{path} has more entries than the {count:,} that line {skip} announces."
                )
            coords = places(np.arange(seen - len(values), seen)) if dense else coords
            yield coords, values
            if mirror:
                side = np.sign(coords[0] - coords[1])
                sides |= set(np.unique(side).tolist())
                if {-1, 1} <= sides:
                    raise InputError(
                        f"{path} says that it is {symmetry}, but lists more than one triangle. "
                        f'In its first line, replace "{symmetry}" by "general".'
                    )
                yield (coords[1][side != 0], coords[0][side != 0]), mirror(values[side != 0])
        if seen < count:
            raise InputError(
                f"{path} has {seen:,} entries, but line {skip} announces {count:,}. "
                "Is it cut short?"
            )

    return Variable(
        path,
        shape,
        np.dtype(complex if field == "complex" else float),
        count * (1 + bool(mirror)),
        batches,
        dense,
    )


def frostt(path: str, name: str | None, reading: ReadOptions) -> Variable:
    """It states no shape, so each axis ends at its largest index."""
    listing, shape, count = _Listing(path, reading, 0, 3, 1), np.zeros(3, np.int64), 0
    for table in listing.tables((2**40,) * 3):
        shape = np.maximum(shape, table[:, :3].max(axis=0).astype(np.int64))
        count = count + len(table)
    if not count:
        raise InputError(f"{path} has no entries.")
    sizes = tuple(shape.tolist())
    return Variable(
        path, sizes, np.dtype(float), count, lambda: map(listing.split, listing.tables(sizes))
    )
