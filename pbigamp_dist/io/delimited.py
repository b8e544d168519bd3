"""Delimited text as rows of data, with the names of its columns."""

import collections
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from . import dialect, text
from .dialect import Row
from .margins import COMMENT, SPOILT, Margins, filled
from .variable import ReadOptions

HEAD_LINES, HEAD_CHARACTERS = 400, 1 << 16
BATCH_CELLS = 1 << 16
MOST_FOOTER_LINES = 50
GAP = "NA"


class Delimited:
    """`names` is the header or None, and `head` has the first rows of data.

    `source` is the file to read, if `path` only names it in messages.
    """

    indexed = False
    """Whether the format itself says that the first column labels the rows."""

    def __init__(self, path: str, reading: ReadOptions, source: str | None = None) -> None:
        self.path, self.reading, self._source = path, reading, source or path
        self._gaps = {x.strip().lower() for x in reading.missing}
        lines = self._first_lines()
        sample = dialect.without_prose(lines)
        self.delimiter = dialect.find_delimiter(path, sample, reading)
        if lines and dialect.DECLARATION.fullmatch(lines[0]):
            lines[0] = "\n"
        self._lone = not any(self.delimiter in x for x in sample[len(sample) // 2 :])
        rows = [row for row in self._split(lines) if filled(row[1])]
        if not rows:
            raise InputError(f"{path} is empty.")
        typical = [cells for line, cells in rows if line <= len(sample)] or [rows[-1][1]]
        self.decimal = reading.decimal or dialect.find_decimal(
            path, [x for cells in typical for x in cells[:200]]
        )
        body = typical[len(typical) // 2 :]
        self.width = len(body[-1]) if len(typical) < 6 else _commonest(map(len, body))
        body = [cells for cells in body if len(cells) == self.width][:40]
        self._margins = Margins(body, self.width, self.is_text)
        if not any(self._margins.numeric):
            line = rows[-1][0]
            raise InputError(
                f"{path} has no column of numbers. "
                f'Line {line} reads "{lines[line - 1].strip()[:60]}".'
            )
        self.names: list[str] | None = None
        self._named = 0
        rows = self._skip_titles(rows)
        data = [row for row in self._data(rows, quiet=True) if filled(row[1])] or rows
        self.head = [(line, self._padded(cells)) for line, cells in data]

    def _first_lines(self) -> list[str]:
        lines, size = [], 0
        for line in itertools.islice(text.lines(self._source, self.reading), HEAD_LINES):
            lines.append(line)
            size += len(line)
            if len(lines) > 30 and size > HEAD_CHARACTERS:
                break
        return lines

    def _split(self, lines: Iterable[str]) -> Iterator[Row]:
        if self._lone:  # this is how pandas writes a gap in a single column
            lines = (GAP + "\n" if x == '""\n' else x for x in lines)
        return dialect.split(self.path, lines, self.delimiter)

    def number(self, cell: str) -> float | complex | None:
        found = text.number(cell, self.decimal)
        return np.nan if found is None and cell.strip().lower() in self._gaps else found

    def is_text(self, cell: str) -> bool:
        return self.number(cell) is None

    def _skip_titles(self, rows: list[Row]) -> list[Row]:
        first, below_header = 0, False
        while first < len(rows) - 1:
            # In a single column, a gap above a title is only an empty line.
            judged = rows[first + (rows[first][1] == [GAP])][1]
            if not self._margins.is_title(judged, below_header):
                break
            joined = rows[first + 1][0] == rows[first][0] + 1
            below_header = joined and self._margins.is_header(rows[first][1])
            first += 1
        self._first_line = rows[first][0]
        names = self._margins.header_among(rows[:first], self._first_line)
        if names and self.reading.header is not False:
            self.names, self._named = names[: self.width], len(names)
        if first > bool(self.names):
            self.reading.note(f"{self.path}: the data begin at line {self._first_line}")
        return rows[first:]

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

    def _data(self, rows: Iterable[Row], quiet: bool = False) -> Iterator[Row]:
        """Without titles, comments, and the empty rows and the footer at the end."""
        held: list[Row] = []
        footer: list[int] = []
        last = self._first_line
        for row in rows:
            line, cells = row
            lead = cells[0][:1]
            if line < self._first_line or (lead == "#" and self._is_comment(cells)):
                continue
            if not lead.isdigit() and line > self._first_line and len(footer) < MOST_FOOTER_LINES:
                if lead in ("", " ") and not filled(cells):
                    held.append(row)
                    continue
                if self._margins.may_be_footer(cells, line > last + 1):
                    held.append(row)
                    footer.append(line)
                    continue
            if held:
                yield from held
                held, footer = [], []
            last = line
            yield row
        if footer and not quiet:
            self.reading.note(f"{self.path}: the footer from line {footer[0]} on was left out")
        elif held and not quiet:
            self.reading.note(f"{self.path}: {len(held):,} empty rows at the end were left out")

    def _is_comment(self, cells: list[str]) -> bool:
        if text.is_missing(cells[0]):
            return False
        return len(cells) != self.width or COMMENT.match(cells[0]) is not None

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        """Some programs leave out the empty cells at the end of a line, and others add them."""
        if len(cells) < self.width:
            absent = [x for _, row in self.head for x in filled(row[len(cells) :])]
            fits = all(self.is_text(x) and not SPOILT.match(x) for x in absent)
        else:
            spare = filled(cells[self.width :])
            remarked = self._named > self.width or not self._margins.numeric[-1] and self.width > 3
            fits = not spare or (remarked and self.is_text(spare[0]))
            if spare and fits:
                self.reading.note(f"{self.path}: remarks at the ends of lines were left out")
        if not fits:
            raise InputError(
                f"{self.path}, line {line}, has {len(cells)} cells, but other lines have "
                f"{self.width}. If {self.delimiter!r} is not the delimiter, pass --delimiter."
            )
        return self._padded(cells)

    def batches(self, keep_empty: bool = False) -> Iterator[tuple[list[int], list[Any]]]:
        """Line numbers and columns. A line of delimiters alone is a row only with `keep_empty`."""
        held: list[Row] = []
        for line, cells in self._data(self._split(text.lines(self._source, self.reading))):
            full = len(cells) == self.width
            if cells[0][:1] in ("", " ") and not filled(cells) and not (keep_empty and full):
                continue
            held.append((line, cells if full else self._fitted(line, cells)))
            if len(held) * self.width >= BATCH_CELLS:
                yield _by_columns(held)
                held = []
        if held:
            yield _by_columns(held)

    def numbers(self, lines: list[int], cells: Any) -> np.ndarray:
        """One column, or several one after another."""
        if self.decimal == ".":
            try:
                if "_" not in "".join(cells):  # Python reads 1_0 as ten
                    return np.array([float(x) if x else np.nan for x in cells])
            except ValueError:
                pass
        values = list(map(self.number, cells))
        if None not in values:
            return np.array(values)
        n = values.index(None)
        cell, line = cells[n].strip(), lines[n % len(lines)]
        if self.names is None and line == self._first_line:
            hint = " If this line names the columns, pass --header."
        elif re.fullmatch(r"[-+\d]*[.,][\d.,]+", cell):
            hint = " If a comma or a point in it is the decimal mark, pass --decimal."
        elif re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
            hint = " If it is negative, write it with a minus in front."
        else:
            hint = " If it marks a missing value, pass it to --missing."
        raise InputError(f'{self.path}, line {line}: "{cell[:40]}" is not a number.{hint}')


def _by_columns(rows: list[Row]) -> tuple[list[int], list[Any]]:
    lines, cells = zip(*rows)
    return list(lines), list(zip(*cells))


def _commonest(values: Iterable[int]) -> int:
    return collections.Counter(values).most_common(1)[0][0]
