"""Delimited text: finds the delimiter, the decimal mark, and what stands above the data."""

import collections
import csv
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from . import text
from .variable import ReadOptions

DELIMITERS = ("\t", ";", "|", ",", " ")
HEAD_LINES, HEAD_CHARACTERS = 400, 1 << 16
BATCH_CELLS = 1 << 16
_DECIMAL_COMMA = re.compile(r"\s*[-+\u2212]?\d+(,\d+)?([eEdD][-+]?\d+)?\s*")
_NO_WHOLE_NUMBERS = re.compile(r",0\d|-0,")
_COMMENT = re.compile(r"\s*(#+\s|%)")
_SPOILT = re.compile(r"\s*([-+.(]?\d|#[A-Z/0]+[!?])")

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


def is_whole(cell: Any) -> bool:
    return re.fullmatch(r"[-+]?\d+", str(cell).strip()) is not None


class Delimited:
    """`names` is the header or None, and `head` has the first rows of data."""

    def __init__(self, path: str, reading: ReadOptions) -> None:
        self.path, self.reading, self._first_line = path, reading, 0
        sizes = itertools.accumulate(map(len, text.lines(path, reading)))
        count = next(
            (
                n
                for n, size in enumerate(sizes, 1)
                if n >= HEAD_LINES or (n > 30 and size > HEAD_CHARACTERS)
            ),
            None,
        )
        self._lines = list(itertools.islice(text.lines(path, reading), count))
        self.delimiter = self._find_delimiter(
            [x for x in self._lines if x.strip() and x.lstrip()[0] not in "#%"]
        )
        rows = [
            row for row in self._split(self._lines, self.delimiter) if any(map(str.strip, row[1]))
        ]
        if not rows:
            raise InputError(f"{path} is empty.")
        self.decimal = reading.decimal or self._find_decimal(
            [x for _, cells in rows for x in cells[:200]]
        )
        self.width = (
            len(rows[-1][1])
            if len(rows) < 6
            else _commonest([len(cells) for _, cells in rows[len(rows) // 2 :]])
        )
        self.names: list[str] | None = None
        self.head = self._skip_titles(rows)

    def _split(self, lines: Any, delimiter: str) -> Iterator[Row]:
        if delimiter == " ":
            lines = (x.replace("\t", " ").strip() for x in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if len(cells) > 1 or (cells and cells[0].strip()):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {reader.line_num}: {error}. Is a quotation mark left open?"
            ) from None

    def _find_delimiter(self, lines: list[str]) -> str:
        if self.reading.delimiter:
            return self.reading.delimiter
        if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
            return declared[1]
        body = [x[:4096] for x in lines[len(lines) // 2 :]]
        if body and all(map(_DECIMAL_COMMA.fullmatch, body)) and self.reading.decimal != ".":
            # One column with decimal commas, or two of whole numbers? The first needs evidence.
            data = [x for x in lines if _DECIMAL_COMMA.fullmatch(x)]
            titles = lines[: lines.index(data[0])]
            single = any("," not in x for x in data + titles[-1:]) or any(
                map(_NO_WHOLE_NUMBERS.search, data)
            )
            if self.reading.decimal == "," or single:
                return ";"

        def merit(delimiter: str) -> tuple[float, ...]:
            rows = [cells for _, cells in self._split(body, delimiter)]
            cells = [x for row in rows for x in row[:20]]
            numbers = sum(any(text.number(x, mark) is not None for mark in ".,") for x in cells)
            parts = bool(rows) and sum(len(row) > 1 for row in rows) >= 0.9 * len(rows)
            if delimiter in ("\t", ";", "|"):
                return 2 * parts, 0
            return 1 if numbers and 2 * sum(len(row) > 1 for row in rows) >= len(
                rows
            ) else -1, round(numbers / max(len(cells), 1), 1)

        merits = {x: merit(x) for x in DELIMITERS}
        best = max(DELIMITERS, key=merits.__getitem__)
        # In "1 + 2i", the spaces part nothing.
        return (
            "\t" if best == " " and all(isinstance(text.number(x), complex) for x in body) else best
        )

    def _find_decimal(self, cells: list[str]) -> str:
        readings = [
            (x, text.number(x, "."), text.number(x, ",")) for x in cells if "," in x or "." in x
        ]
        point = sum(a is not None and b is None for _, a, b in readings)
        comma = sum(a is None and b is not None for _, a, b in readings)
        doubtful = [x for x, a, b in readings if "," in x and a is not None and b is not None]
        if doubtful and not point and not comma:
            raise InputError(
                f'{self.path} has "{doubtful[0]}", where the comma may be a decimal '
                "mark or may part "
                "thousands. Pass --decimal , or --decimal ."
            )
        return "," if comma > point else "."

    def number(self, cell: str) -> float | complex | None:
        return text.number(cell, self.decimal)

    def is_text(self, cell: str) -> bool:
        return self.number(cell) is None

    def _skip_titles(self, rows: list[Row]) -> list[Row]:
        """Data begin at the first full line that has no words in a column of numbers."""
        body = [cells for _, cells in rows[len(rows) // 2 :] if len(cells) == self.width][:40]
        numeric = (
            [2 * sum(map(self.is_text, column)) < len(column) for column in zip(*body)]
            if self.width < 5000
            else [True] * self.width
        )

        def is_title(cells: list[str]) -> bool:
            if len(cells) != self.width or _COMMENT.match(cells[0]):
                return any(map(self.is_text, cells))
            filled = [x for x, wanted in zip(cells, numeric) if wanted and x.strip()]
            words = [x for x in filled if self.is_text(x)]
            if not numeric[0] and self.width > 2 and not any(map(str.strip, cells[1:])):
                return True
            numbers = [
                x for x in filled if x not in words and x.strip().lower() not in text.MISSING
            ]
            if len(words) == 1 and (_SPOILT.match(words[0]) or (numbers and words[0] != cells[0])):
                return False  # data with a slip, which must not vanish as a header
            return bool(words) and (len(words) > len(numbers) or all(map(is_whole, numbers)))

        if not any(numeric):
            raise InputError(
                f"{self.path} has no column of numbers. "
                f'Line {rows[-1][0]} reads "{self._lines[rows[-1][0] - 1].strip()[:60]}".'
            )
        first = next((n for n, (_, cells) in enumerate(rows) if not is_title(cells)), len(rows) - 1)
        titles, rows = rows[:first], rows[first:]
        headers = [cells for _, cells in titles if self.width - 1 <= len(cells) <= self.width + 1]
        named = [
            cells
            for cells in headers
            if sum(bool(x.strip()) for x in cells) >= min(2, self.width - 1)
        ]
        if named and self.reading.header is not False:
            cells = [
                x.strip()
                for x in named[0]
                if x.strip() not in ("#", "%") or len(named[0]) <= self.width
            ]
            if len(cells) >= self.width or len(cells) > 1:
                self.names = ([""] * (self.width - len(cells)) + cells)[: self.width]
                self.names[0] = self.names[0].lstrip("#% ")
        if titles:
            self.reading.note(f"{self.path}: the data begin at line {rows[0][0]}")
        self._first_line = rows[0][0]
        return [(line, self._padded(cells)) for line, cells in rows]

    def _padded(self, cells: list[str]) -> list[str]:
        return (cells + [""] * self.width)[: self.width]

    def take_header(self) -> None:
        """The first row holds names, though they look like numbers."""
        (line, cells), *self.head = self.head
        self.names, self._first_line = [x.strip() for x in cells], line + 1
        if not self.head:
            raise InputError(f"{self.path} has a header, but no data.")
        self.reading.note(
            f"{self.path}: line {line} was read as a header; --no-header makes it data"
        )

    def batches(self, keep_empty: bool = False) -> Iterator[tuple[list[int], list[Any]]]:
        """Line numbers and columns.

        A line of delimiters alone is a row only with `keep_empty`, and not at the end.
        """
        held: list[Row] = []
        empty: list[Row] = []
        for row in self._split(text.lines(self.path, self.reading), self.delimiter):
            line, cells = row
            lead = cells[0][:1]
            if line < self._first_line or (
                lead == "#" and (len(cells) != self.width or _COMMENT.match(cells[0]))
            ):
                continue
            if lead in ("", " ") and not any(map(str.strip, cells)):
                empty += [(line, [""] * self.width)] * (keep_empty and len(cells) == self.width)
                continue
            if len(cells) != self.width:
                if (
                    len(cells) < self.width
                    and self._ends_idly(len(cells))
                    or len(cells) > self.width
                    and not any(map(str.strip, cells[self.width :]))
                ):
                    row = line, self._padded(cells)
                else:
                    raise InputError(
                        f"{self.path}, line {line}, has {len(cells)} cells, but other lines "
                        f"have {self.width}. "
                        f"If {self.delimiter!r} is not the delimiter, pass --delimiter."
                    )
            if empty:
                held, empty = held + empty, []
            held.append(row)
            if len(held) * self.width >= BATCH_CELLS:
                yield _by_columns(held)
                held = []
        if empty:
            self.reading.note(f"{self.path}: {len(empty):,} empty rows at the end were left out")
        if held:
            yield _by_columns(held)

    def _ends_idly(self, length: int) -> bool:
        return not any(x.strip() for _, cells in self.head for x in cells[length:])

    def numbers(self, lines: list[int], cells: Any) -> np.ndarray:
        """One column, or several one after another."""
        if self.decimal == ".":
            try:
                if "_" not in "".join(cells):  # Python reads 1_0 as ten
                    return np.array([float(x) if x else np.nan for x in cells])
            except ValueError:
                pass
        values = list(map(self.number, cells))
        if None in values:
            n = values.index(None)
            hint = " If a comma or a point in it is the decimal mark, pass --decimal." * bool(
                re.search(r"\d[.,]\d", cells[n])
            )
            if self.names is None and lines[n % len(lines)] == self._first_line:
                hint = " If this line names the columns, pass --header."
            raise InputError(
                f"{self.path}, line {lines[n % len(lines)]}: "
                f'"{cells[n].strip()[:40]}" is not a number.{hint}'
            )
        return np.array(values)


def _by_columns(rows: list[Row]) -> tuple[list[int], list[Any]]:
    lines, cells = zip(*rows)
    return list(lines), list(zip(*cells))


def _commonest(values: list[int]) -> int:
    return collections.Counter(values).most_common(1)[0][0]
