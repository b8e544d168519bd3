"""What the columns of text, a workbook or Parquet mean: a vector, a grid, or triplets."""

import re

import numpy as np

from ..errors import InputError
from ..problems import headings
from . import columns, edges, entries
from .columns import Sheet
from .margins import is_whole
from .variable import Variable, from_array, pick

_REAL = re.compile(r"(.*[\W_])?(re|real|i)([\W_].*)?", re.IGNORECASE)
_IMAGINARY = re.compile(r"(.*[\W_])?(im|imag|imaginary|q)([\W_].*)?", re.IGNORECASE)


def _complex_parts(sheet: Sheet, used: list[int]) -> list[int] | None:
    """The real and the imaginary column, if their names or --complex say so."""
    if len(used) != 2:
        return None
    for pair in (used, used[::-1]):
        real, imaginary = (columns.name(sheet, n) for n in pair)
        if _REAL.fullmatch(real) and _IMAGINARY.fullmatch(imaginary):
            return pair
    return used if sheet.reading.complex else None


def _without_labels(sheet: Sheet, used: list[int]) -> list[int]:
    """The columns of a vector's file that hold values."""
    side, index = columns.cells(sheet, used[0]), sheet.reading.index
    if index is None and not _complex_parts(sheet, used):
        counted = len(side) > 1 and (columns.counts(side) or columns.counts(side, 1))
        named = columns.is_named_index(sheet, used[0]) and columns.are_ids(sheet, side)
        index = counted or named or columns.has_words(sheet, side) or edges.holds_times(sheet, used)
    used = used[bool(index) :]
    return columns.leave_out(sheet, used, columns.asides(sheet, used)) if len(used) > 1 else used


def _refuse_several(sheet: Sheet, used: list[int]) -> None:
    commas = getattr(sheet, "delimiter", None) == "," and sheet.width == 2
    if commas and not sheet.names and all(map(is_whole, columns.cells(sheet, 1))):
        raise InputError(
            f"{sheet.path} has two columns of whole numbers, or one with decimal commas. Pass "
            f"--decimal , or choose a column, as in {sheet.path}:2. For the real and the imaginary "
            "part, pass --complex."
        )
    try:
        pick(sheet.path, None, {columns.title(sheet, n): "" for n in used}, "columns")
    except InputError as error:
        hint = ". If they are the real and the imaginary part, pass --complex." * (len(used) == 2)
        raise InputError(f"{error}{hint}") from None
    raise InputError(f"{sheet.path} has several columns of one name. Choose one by its number.")


def vector(sheet: Sheet, name: str | None, length: int | None) -> Variable:
    """`length` is the expected one, if any. It tells pandas' header "0" from a value."""
    if sheet.width > 1 or sheet.reading.header:
        edges.settle_header(sheet)
    used = columns.chosen(sheet, name)
    if name is None and len(used) > 1:
        used = _without_labels(sheet, used)
    pair = _complex_parts(sheet, used)
    if len(used) > 1 and len(sheet.head) > 1 and not pair:
        _refuse_several(sheet, used)
    columns.check_amounts(sheet, used)
    parts, first = [np.zeros(0)], sheet.head[0][1][used[0]].strip()
    for lines, batch in sheet.batches():
        if len(skips := np.flatnonzero(np.diff(lines) > 1)) and len(parts) == 1:
            sheet.reading.note(f"{sheet.path}: line {lines[skips[0]] + 1} holds no value")
        found = columns.numbers(sheet, lines, batch, pair or used)
        if not np.all(good := np.isfinite(found).all(axis=1)):
            raise InputError(
                f"{sheet.path}, line {lines[np.argmin(good)]}: "
                "a value is missing or infinite, but every one is needed."
            )
        parts.append(found[:, 0] + 1j * found[:, 1] if pair else found.ravel())
    values = np.concatenate(parts)
    unnamed = sheet.names is None and sheet.reading.header is None
    if unnamed and first == "0" and len(values) - 1 == length:
        sheet.reading.note(
            f'{sheet.path}: the first line, "0", was read as the header that pandas writes'
        )
        values = values[1:]
    elif length is not None and len(values) != length:
        blame = (
            f'Its header is "{" ".join(sheet.names).strip()[:40]}".'
            if sheet.names
            else f'Its first value ("{first}") was read as data.'
        )
        raise InputError(
            f"{sheet.path} has {len(values):,} values, but {length:,} are needed, one for "
            f"each row of the operator. {blame}"
        )
    return from_array(sheet.path, values)


def _named_ids(sheet: Sheet, used: list[int]) -> list[int]:
    named = [n for n in used if sheet.names and headings.names_ids(sheet.names[n])]
    return [n for n in named if columns.are_ids(sheet, columns.cells(sheet, n))]


def _listed_columns(sheet: Sheet, used: list[int]) -> list[int]:
    """The ids and then the value, if that is all there is beside a count, remarks and times."""
    if len(used) >= 4 and sheet.reading.index is not False:
        lead = sheet.names and sheet.names[used[0]].lower() in ("", "unnamed: 0", "index", "id")
        counted = lead or sheet.reading.index or columns.counts(columns.cells(sheet, used[0]))
        pairs = [columns.cells(sheet, n) for n in used[1:3]]
        repeated = sheet.reading.layout or any(map(columns.repeats, pairs))
        indexed = counted and repeated and all(columns.are_ids(sheet, x) for x in pairs)
        if indexed and len(found := _listed_columns(sheet, used[1:])) == 3:
            return found
    named = _named_ids(sheet, used)
    ids = named if len(named) == 2 else used[:2]
    rest = [n for n in used if n not in ids]
    if len(used) == 3:
        return ids + rest
    sides = [columns.cells(sheet, n) for n in ids]
    listed = ids == named or columns.repeats(sides[0]) or sheet.reading.layout
    if not 3 < len(used) <= 8 or not listed or not all(columns.are_ids(sheet, x) for x in sides):
        return used
    unwanted = columns.asides(sheet, rest)
    unwanted += [n for n in rest[1:] if n not in unwanted and columns.holds_times(sheet, n)]
    if len(rest) - len(unwanted) != 1:
        return used
    return ids + columns.leave_out(sheet, rest, unwanted)


def _triplets(sheet: Sheet, used: list[int], chosen: bool) -> list[int] | None:
    """Their three columns, or None for a grid."""
    layout = sheet.reading.layout
    if layout == "grid":
        return None
    used = used if chosen else _listed_columns(sheet, used)
    if layout and len(used) != 3:
        raise InputError(
            f"Triplets are three columns, but {sheet.path} has {len(used)}. "
            f"Choose them, as in {sheet.path}:1,2,3"
        )
    ids = [columns.cells(sheet, n) for n in used[:2]]
    if len(used) == 3 and all(headings.names_ids(columns.name(sheet, n)) for n in used[:2]):
        layout = layout or (None if all(map(any, ids)) else "triplets")  # its ids are missing
    if layout or len(used) < 3 or not all(columns.are_ids(sheet, x) for x in ids):
        return used if layout else None
    named, worded = len(_named_ids(sheet, used[:2])) == 2, columns.has_words(sheet, ids[1])
    distinct = not columns.repeats(ids[0])
    if distinct and not (named or worded) and edges.holds_times(sheet, used):
        return None
    if len(used) == 3:
        values = columns.cells(sheet, used[2])
        if columns.has_words(sheet, values) and not (named or worded):
            return None
        if named or worded or any(map(columns.repeats, ids)) or not columns.are_ids(sheet, values):
            return used
    timed = len(used) == 4 and columns.holds_times(sheet, used[3]) and not sheet.names
    if len(used) == 3 or named or timed or (worded and not distinct):
        raise InputError(
            f"{sheet.path} may be a grid, or triplets of row, column and value. Pass --layout "
            f"grid, or --layout triplets with their columns, as in {sheet.path}:1,2,3"
        )
    return None


def matrix(
    sheet: Sheet, name: str | None, table: bool, shape: tuple[int, ...] | None = None
) -> Variable:
    """A table's triplets may have any ids.

    Others' are indices into `shape`. Without either, it is a grid.
    """
    edges.settle_header(sheet, table and shape is None)
    used = columns.chosen(sheet, name)
    paired = not table and shape is None and sheet.names and _complex_parts(sheet, used[-2:])
    if paired and (len(used) == 2 or len(_without_labels(sheet, used)) == 2):
        return vector(sheet, name, None)
    if shape is not None and name is None and sheet.width == shape[1] != 3:
        used = list(range(sheet.width))
    listed = None
    if table or (shape is not None and (len(used) != shape[1] or sheet.reading.layout)):
        listed = _triplets(sheet, used, name is not None)
    sheet.reading.note(f"{sheet.path} was read as {'triplets' if listed else 'a grid'}")
    if listed:
        columns.check_amounts(sheet, listed[2:])
        if shape is None:
            return entries.labelled_triplets(sheet, listed)
        return entries.indexed_triplets(sheet, listed, shape)
    side = []
    if name is None:
        if len(used) < sheet.width:
            sheet.reading.note(
                f"{sheet.path}: empty columns at the edge were left out; --shape keeps them"
            )
        side = edges.label_columns(sheet, used, table, shape)
        used = used[len(side) :]
        # With --no-index, the first column is data whatever it holds.
        used = columns.leave_out(sheet, used, columns.asides(sheet, used[not side :]))
    columns.check_amounts(sheet, used)
    return entries.grid(sheet, used, side, table)
