"""The columns of a sheet: what their first cells hold, and which of them are in use."""

import itertools
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems import headings
from . import text
from .margins import SPOILT, filled
from .variable import pick

Sheet = Any
"""A Delimited or a Parquet."""


def cells(sheet: Sheet, n: int, skip: int = 0) -> list[str]:
    return [row[n].strip() for _, row in sheet.head[skip:]]


def name(sheet: Sheet, n: int) -> str:
    return sheet.names[n] if sheet.names else ""


def title(sheet: Sheet, n: int) -> str:
    """How messages call a column."""
    return name(sheet, n) or str(n + 1)


def floats(sheet: Sheet, found: list[str]) -> np.ndarray:
    """NaN for all that is no real number."""
    return np.array([x if isinstance(x, float) else np.nan for x in map(sheet.number, found)])


def counts(found: list[str], start: int = 0) -> bool:
    return found == [str(n) for n in range(start, start + len(found))]


def repeats(found: list[Any]) -> bool:
    return len(set(found)) < len(found)


def has_words(sheet: Sheet, found: list[str]) -> bool:
    return 2 * sum(map(sheet.is_text, found)) >= len(found) > 0


def are_ids(sheet: Sheet, found: list[str]) -> bool:
    """Whole numbers, words, or both."""
    values = [x for x in map(sheet.number, found) if x == x]
    whole = all(x is None or (isinstance(x, float) and x.is_integer()) for x in values)
    plain = not any(map(text.is_amount, found))
    return (whole and plain and 2 * len(values) > len(found)) or has_words(sheet, found)


def is_named_index(sheet: Sheet, n: int) -> bool:
    return sheet.names is not None and headings.names_an_index(sheet.names[n])


def numbers(sheet: Sheet, lines: list[int], batch: list[Any], used: list[int]) -> np.ndarray:
    """(rows, columns)."""
    found = list(itertools.chain.from_iterable(batch[n] for n in used))
    return (
        sheet.numbers(lines, batch[used[0]] if len(used) == 1 else found).reshape(len(used), -1).T
    )


def _samples(sheet: Sheet, wanted: list[int]) -> dict[int, list[str]]:
    """Some filled cells of each column. For one that begins empty, the whole file is searched."""
    found = {n: [x for x in cells(sheet, n) if not text.is_missing(x)] for n in wanted}
    edges = {*wanted[:2], *wanted[-2:]}
    empty = {n for n, x in found.items() if not x and (n in edges or name(sheet, n))}
    for _, batch in sheet.batches() if empty else ():
        for n in empty:
            found[n] += [x for x in map(str, batch[n]) if not text.is_missing(x)][:100]
        if not (empty := {n for n in empty if not found[n]}):
            break
    return found


def _idle(sheet: Sheet) -> set[int]:
    """Unnamed columns at either edge with nothing in them, as spreadsheets leave them."""
    idle: set[int] = set()
    for edge in (range(sheet.width), reversed(range(sheet.width))):
        idle |= set(
            itertools.takewhile(lambda n: not any([name(sheet, n), *cells(sheet, n)]), edge)
        )
    for _, batch in sheet.batches() if idle else ():
        idle = {n for n in idle if not filled(list(map(str, batch[n])))}
    return idle


def chosen(sheet: Sheet, listed: str | None) -> list[int]:
    """The columns that `listed` has, by their names or counted from 1; without it, all in use."""
    if listed is None:
        if not (used := sorted(set(range(sheet.width)) - _idle(sheet))):
            raise InputError(f"{sheet.path} is empty.")
        return used
    names = sheet.names or []
    held = {key: "" for key in names if key} or {str(n + 1): "" for n in range(sheet.width)}
    found = []
    for key in [listed] if listed in names else listed.split(","):
        if key not in names and key.isdecimal() and 1 <= int(key) <= sheet.width:
            found.append(int(key) - 1)
        else:
            found.append(names.index(pick(sheet.path, key, held, "columns")))
    return found


def _is_date(cell: str) -> bool:
    return sum(map(cell.count, "-/.")) >= 2 or ":" in cell


def holds_times(sheet: Sheet, n: int) -> bool:
    """Timestamps, or dates written as numbers."""
    kind = headings.kind_of_times(floats(sheet, cells(sheet, n)))
    return kind in ("timestamps", "dates")


def asides(sheet: Sheet, used: list[int]) -> list[int]:
    """Columns of remarks or of times. One of numbers with units is none, so it is not lost."""
    found = []
    timed = [n for n in used if headings.names_a_time(name(sheet, n))]
    for n, sample in _samples(sheet, used).items():
        words = [
            x for x in sample[:40] if sheet.is_text(x) and (_is_date(x) or not SPOILT.match(x))
        ]
        remarks = 2 * len(words) > len(sample[:40])
        if remarks or (n in timed and len(timed) <= 2 and holds_times(sheet, n)):
            found.append(n)
    return found


def leave_out(sheet: Sheet, used: list[int], unwanted: list[int]) -> list[int]:
    if unwanted:
        listed = ", ".join(title(sheet, n) for n in unwanted)
        sheet.reading.note(f"{sheet.path}: columns of text or times were left out: {listed}")
    if not (kept := [n for n in used if n not in unwanted]):
        raise InputError(f"{sheet.path} has labels, but no column of values.")
    return kept


def check_amounts(sheet: Sheet, used: list[int]) -> None:
    """Beside 50%, a plain 0.5 may mean the same."""
    for n in used:
        found = [x for x in cells(sheet, n) if sheet.number(x) not in (None, 0)]
        shares = [x for x in found if x.endswith("%")]
        if not shares:
            continue
        if plain := [x for x in found if x not in shares and not text.is_missing(x)]:
            raise InputError(
                f'{sheet.path}: the column {title(sheet, n)} has both "{shares[0]}" and '
                f'"{plain[0]}", which may or may not be a percentage. Write them alike.'
            )
        sheet.reading.note(f"{sheet.path}: percentages were read as written, so 12% is 12")
