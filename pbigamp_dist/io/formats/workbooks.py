"""Workbooks. A sheet is copied to text, so that it is understood exactly as a CSV file is."""

import csv
import dataclasses
import datetime
import os
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

import numpy as np

from ...errors import InputError
from .. import text
from ..delimited import Delimited
from ..extras import library
from ..lazy import require_size
from ..outgoing import Outgoing
from ..variable import ReadOptions, pick

MOST_ROWS, MOST_COLUMNS = 1 << 20, 1 << 14

Sheets = dict[str, Callable[[], Iterator[Iterable[Any]]]]
"""By the name of each sheet, what gives its rows."""


def _excel(path: str, file: IO[bytes]) -> Sheets:
    openpyxl = library("openpyxl", path)
    values, formulas = (
        openpyxl.load_workbook(file, read_only=True, data_only=x, keep_links=False)
        for x in (True, False)
    )

    def rows(name: str) -> Iterator[Iterable[Any]]:
        for book in (values, formulas):
            book[name].reset_dimensions()  # programs state them wrongly
        sources = enumerate(formulas[name].iter_rows(), 1)
        for line, row in enumerate(values[name].iter_rows(), 1):
            if line > MOST_ROWS:
                raise InputError(f"{path} is damaged: it has more rows than a sheet can.")
            # A cell that is stored, but has no value, may be a formula that never ran.
            blank = [n for n, x in enumerate(row) if x.value is None and x.data_type == "n"]
            if blank := [n for n in blank if hasattr(row[n], "coordinate")]:
                source = next(cells for n, cells in sources if n == line)
                if unknown := [source[n] for n in blank if source[n].data_type == "f"]:
                    raise InputError(
                        f"{path}, cell {unknown[0].coordinate}, has a formula that was never "
                        "worked out. Open the workbook in a spreadsheet program, and save it."
                    )
            yield (x.value for x in row)

    return {x.title: lambda name=x.title: rows(name) for x in values.worksheets}  # type: ignore[misc]


def _others(path: str, file: IO[bytes]) -> Sheets:
    """.xls, .xlsb and .ods, whose sheets are read whole."""
    book = library("python_calamine", path).CalamineWorkbook.from_filelike(file)

    def rows(name: str) -> Iterator[Iterable[Any]]:
        return iter(book.get_sheet_by_name(name).to_python(skip_empty_area=False))

    return {name: lambda name=name: rows(name) for name in book.sheet_names}  # type: ignore[misc]


def _cell(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, bool) or (
        isinstance(value, float) and value % 1 == 0 and abs(value) < 2**53
    ):
        value = int(value)
    return "" if value is None else " ".join(str(value).split("\n")).replace("\r", "")


def _has_numbers(rows: Iterator[Iterable[Any]]) -> bool:
    cells = (_cell(x) for _, row in zip(range(400), rows) for x in row)
    return sum(not text.is_missing(x) and text.number(x) is not None for x in cells) > 1


def _chosen(path: str, name: str | None, sheets: Sheets) -> tuple[str, str | None]:
    """`name` is SHEET, SHEET:COLUMNS, or COLUMNS if only one sheet has numbers."""
    title, _, listed = (name or "").partition(":")
    if title in sheets:
        return title, listed or None
    held = {x: "" for x, rows in sheets.items() if len(sheets) == 1 or _has_numbers(rows())}
    if len(held) == 1 and not listed:
        return next(iter(held)), name
    return pick(path, title or None, held or dict.fromkeys(sheets, ""), "sheets"), None


def sheet(path: str, name: str | None, reading: ReadOptions) -> tuple[Delimited, str | None]:
    """The sheet, and the rest of the name, which lists columns."""
    excel = zipfile.is_zipfile(path)
    if excel:
        with zipfile.ZipFile(path) as archive:
            excel = "xl/workbook.xml" in archive.namelist()
            size = sum(x.file_size for x in archive.infolist())
        require_size(path, (size,), size, os.path.getsize(path), packed=True)
    handle, ragged = tempfile.mkstemp(dir=reading.scratch)
    width, fractions = 0, False
    with (
        open(path, "rb") as file,
        os.fdopen(handle, "w+", encoding="utf-8", newline="") as copy,
        warnings.catch_warnings(action="ignore"),  # of styles and other things that hold no data
    ):
        sheets = (_excel if excel else _others)(path, file)
        title, name = _chosen(path, name, sheets)
        writer = csv.writer(copy, delimiter="\t")
        for row in map(list, sheets[title]()):
            fractions = fractions or any(isinstance(x, float) and x % 1 for x in row)
            cells = [_cell(x) for x in row]
            while cells and not cells[-1].strip():
                cells.pop()
            width = max(width, len(cells))
            writer.writerow(cells)
        copy.seek(0)
        with open(padded := ragged + ".tsv", "w", encoding="utf-8-sig", newline="") as target:
            rows = csv.reader(copy, delimiter="\t")
            full = (x and x + [""] * (width - len(x)) for x in rows)
            csv.writer(target, delimiter="\t").writerows(full)
    decimal = "." if fractions else reading.decimal
    style = dataclasses.replace(reading, delimiter="\t", decimal=decimal, encoding=None)
    return Delimited(f"{path}:{title}" if len(sheets) > 1 else path, style, padded), name


def write(path: str, outgoing: Outgoing) -> None:
    """A sheet for each array, and one with the verdict."""
    openpyxl = library("openpyxl", os.path.basename(path))
    for name, array in outgoing.arrays.items():
        width = array.shape[-1] if len(array.shape) > 1 else 1
        if np.prod(array.shape) >= MOST_ROWS * width or width >= MOST_COLUMNS:
            raise InputError(
                f"{name} has shape {tuple(array.shape)}, but a sheet holds {MOST_ROWS:,} rows and "
                f"{MOST_COLUMNS:,} columns with their labels. Write .csv or .nc."
            )
    book = openpyxl.Workbook(write_only=True)

    def cell(page: Any, value: Any) -> Any:
        if isinstance(value, datetime.datetime) and value.tzinfo is None:
            return value
        if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
            return value
        legal = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value))
        found = openpyxl.cell.WriteOnlyCell(page, legal)
        found.data_type = "s"  # text, even if it begins like a formula
        found.quotePrefix = legal.startswith(("=", "+", "-", "@"))
        return found

    for name in outgoing.arrays:
        page = book.create_sheet(name[:31])
        down, across = outgoing.margins(name, dates=True)
        if across is not None:
            heading = outgoing.axes[name][0]
            corner = None if heading == "row" else cell(page, heading)
            page.append([corner] * (down is not None) + [cell(page, x) for x in across])
        for n, row in enumerate(outgoing.rows(name)):
            values = [str(x).strip("()") for x in row] if row.dtype.kind == "c" else row.tolist()
            page.append(([] if down is None else [cell(page, down[n])]) + values)
    page = book.create_sheet("verdict")
    for key, value in outgoing.facts.items():
        page.append([cell(page, key), cell(page, str(value))])
    book.save(path)
