"""Finds the delimiter and the decimal mark of a text file. The `csv` module parts its cells.

csv.Sniffer and CleverCSV go by how evenly a character parts the lines, so they take a decimal comma
for the delimiter, and cannot call a file ambiguous. This goes by which reading gives numbers.
"""

import csv
import re
import statistics
from collections.abc import Iterable, Iterator

from ..errors import InputError
from . import text
from .variable import ReadOptions

DELIMITERS = ("\t", ";", "|", "::", ",", " ")
DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\s*[-+\u2212]?\d+(,\d+)?([eEdD][-+]?\d+)?\s*(?:[%€]\s*)?")
_NO_WHOLE_NUMBERS = re.compile(r",0\d|-0,|[%€]")
_UNIT_SEPARATOR = "\x1f"

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


def split(path: str, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Blank lines are left out."""
    if delimiter == " ":
        lines = (x.replace("\t", " ").strip() for x in lines)
    elif len(mark := delimiter) > 1:
        lines, delimiter = (x.replace(mark, _UNIT_SEPARATOR) for x in lines), _UNIT_SEPARATOR
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) > 1 or (cells and cells[0].strip()):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Is a quotation mark left open?"
        ) from None


def without_prose(lines: list[str]) -> list[str]:
    """The lines but for those at the end that read like a footer, which say nothing of the rest."""

    def numbers(line: str) -> int:
        tokens = re.split(r'[\s,;|:"]+', line[:4096])
        return sum(bool(x) and text.number(x) is not None for x in tokens)

    usual, end = statistics.median_high(map(numbers, lines[-40:] or [""])), len(lines)
    while end > 1:
        last = lines[end - 1]
        worded = re.match(r"\W*[^\W\d]", last) and len(last.split()) > 1
        if last.strip() and not (worded and (numbers(last) < max(usual, 1) or ": " in last)):
            break
        end -= 1
    return lines[:end] if 2 * end >= len(lines) or not usual else lines


def _is_one_column(lines: list[str], body: list[str], reading: ReadOptions) -> bool:
    """One column with decimal commas, or two of whole numbers? The first needs evidence."""
    if not body or reading.decimal == "." or not all(map(_DECIMAL_COMMA.fullmatch, body)):
        return False
    data = [x for x in lines if _DECIMAL_COMMA.fullmatch(x)]
    titles = lines[: lines.index(data[0])] if data else []
    return (
        reading.decimal == ","
        or any("," not in x for x in data + titles[-1:])
        or any(map(_NO_WHOLE_NUMBERS.search, data))
    )


def find_delimiter(path: str, lines: list[str], reading: ReadOptions) -> str:
    if reading.delimiter:
        return reading.delimiter
    lines = [x for x in lines if x.strip() and x.lstrip()[0] not in "#%"]
    if lines and (declared := DECLARATION.fullmatch(lines[0])):
        return declared[1]
    body = [x[:4096] for x in lines[len(lines) // 2 :]]
    if _is_one_column(lines, body, reading):
        return ";"

    def merit(delimiter: str) -> tuple[float, ...]:
        rows = [cells for _, cells in split(path, body, delimiter)]
        parted = sum(len(row) > 1 for row in rows)
        if delimiter not in ", ":
            return 2 * (parted >= 0.9 * len(rows) > 0), 0
        cells = [x for row in rows for x in row[:20]]
        numbers = sum(any(text.number(x, mark) is not None for mark in ".,") for x in cells)
        likely = numbers and 2 * parted >= len(rows)
        return 1 if likely else -1, round(numbers / max(len(cells), 1), 1)

    best = max(DELIMITERS, key=merit)
    # In "1 + 2i" and "12 €", the spaces part nothing.
    single = all(isinstance(text.number(x), complex) or text.is_amount(x) for x in body)
    return "\t" if best == " " and single else best


def find_decimal(path: str, cells: list[str]) -> str:
    readings = [
        (x, text.number(x, "."), text.number(x, ",")) for x in cells if "," in x or "." in x
    ]
    point = sum(a is not None and b is None for _, a, b in readings)
    comma = sum(a is None and b is not None for _, a, b in readings)
    doubtful = [x for x, a, b in readings if "," in x and a is not None and b is not None]
    if doubtful and not point and not comma:
        raise InputError(
            f'{path} has "{doubtful[0]}", where the comma may be a decimal mark or may part '
            "thousands. Pass --decimal , or --decimal ."
        )
    return "," if comma > point else "."
