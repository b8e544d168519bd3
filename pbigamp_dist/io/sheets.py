"""What the columns of a text or Parquet file mean: a vector, a grid, or triplets."""

import itertools
import re
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from .delimited import Delimited, is_whole
from .variable import Batch, Variable, from_array, pick

Sheet = Any
"""A Delimited or a Parquet."""

_INDEX_NAME = re.compile(r"|unnamed: 0|index|idx|id|.*[_ ]id|row|rowname|no\.?", re.IGNORECASE)
_ID_NAME = re.compile(r".*(id|user|item|movie|book|row|col|column)s?|[ij]", re.IGNORECASE)
# Whole numbers this large, in a fourth column, are most likely times.
TIMESTAMP = 10**8


def _column(sheet: Sheet, n: int, skip: int = 0) -> list[str]:
    return [cells[n].strip() for _, cells in sheet.head[skip:]]


def _counts(cells: list[str], start: int = 0) -> bool:
    return cells == [str(n) for n in range(start, start + len(cells))]


def _has_words(sheet: Sheet, cells: list[str]) -> bool:
    return 2 * sum(map(sheet.is_text, cells)) >= len(cells) > 0


def _are_ids(sheet: Sheet, cells: list[str]) -> bool:
    values = [x for x in map(sheet.number, cells) if x == x]
    whole = 2 * len(values) > len(cells) and all(
        isinstance(x, float) and x.is_integer() for x in values
    )
    return whole or _has_words(sheet, cells)


def _settle_header(sheet: Sheet) -> None:
    """A first row of numbers may be a header: pandas counts the columns, and people write years."""
    wanted = sheet.reading.header
    if sheet.names is not None or wanted is False or len(sheet.head) < 2:
        return
    line, first = sheet.head[0][0], [x.strip() for x in sheet.head[0][1]]
    corner, rest, side = first[0], first[1:], _column(sheet, 0, 1)
    below = [x.strip() for _, cells in sheet.head[1:20] for x in cells[1:] if x.strip()]
    labelled = _has_words(sheet, side)
    if wanted or (not corner and rest and (labelled or (_counts(rest) and _are_ids(sheet, side)))):
        sheet.take_header()
        return
    rising = (
        len(rest) > 1
        and all(map(is_whole, rest))
        and all(int(a) < int(b) for a, b in itertools.pairwise(rest))
    )
    indexed = not corner and len(set(side)) == len(side) and all(map(is_whole, side))
    if (len(first) > 1 and _counts(first)) or (rising and (labelled or indexed)):
        if sheet.width != 3 and not any(map(is_whole, below)):
            sheet.take_header()
            return
        raise InputError(
            f'{sheet.path}, line {line} ("{" ".join(first)[:60]}"), may be a header or data. '
            "Pass --header or --no-header."
        )


def _idle_columns(sheet: Sheet) -> set[int]:
    """Unnamed columns at either edge with nothing in them, as spreadsheets leave them."""
    idle: set[int] = set()
    for edge in (range(sheet.width), reversed(range(sheet.width))):
        idle |= set(
            itertools.takewhile(
                lambda n: not (sheet.names and sheet.names[n]) and not any(_column(sheet, n)), edge
            )
        )
    for _, columns in sheet.batches() if idle else ():
        idle = {n for n in idle if not any(str(x).strip() for x in columns[n])}
    return idle


def _used(sheet: Sheet, name: str | None) -> list[int]:
    """The columns that `name` lists, by their names or counted from 1; without it, all in use."""
    if name is None:
        return sorted(set(range(sheet.width)) - _idle_columns(sheet))
    names = sheet.names or []
    held = {key: "" for key in names if key} or {str(n + 1): "" for n in range(sheet.width)}
    found = []
    for key in [name] if name in names else name.split(","):
        if key not in names and key.isdecimal() and 1 <= int(key) <= sheet.width:
            found.append(int(key) - 1)
        else:
            found.append(names.index(pick(sheet.path, key, held, "columns")))
    return found


def _is_named_index(sheet: Sheet, n: int) -> bool:
    return sheet.names is not None and _INDEX_NAME.fullmatch(sheet.names[n]) is not None


def vector(sheet: Sheet, name: str | None, length: int | None) -> Variable:
    """`length` is the expected one, if any. It tells pandas' header "0" from a value."""
    if sheet.width > 1 or sheet.reading.header:
        _settle_header(sheet)
    used, single_row = _used(sheet, name), len(sheet.head) == 1
    if name is None and len(used) > 1:
        side, index = _column(sheet, used[0]), sheet.reading.index
        counted = len(side) > 1 and (_counts(side) or _counts(side, 1))
        named = _is_named_index(sheet, used[0]) and _are_ids(sheet, side)
        used = used[index or (index is None and (counted or named or _has_words(sheet, side))) :]
    if len(used) > 1 and not single_row:
        if (
            isinstance(sheet, Delimited)
            and sheet.delimiter == ","
            and sheet.width == 2
            and all(map(is_whole, _column(sheet, 1)))
        ):
            raise InputError(
                f"{sheet.path} has two columns of whole numbers, or one with decimal commas. "
                f"Pass --decimal , or choose a column, as in {sheet.path}:2"
            )
        pick(
            sheet.path,
            None,
            {(sheet.names and sheet.names[n]) or str(n + 1): "" for n in used},
            "columns",
        )
    parts, first = [], sheet.head[0][1][used[0]].strip()
    for lines, columns in sheet.batches():
        parts.append(_numbers(sheet, lines, columns, used).ravel())
        if not np.all(good := np.isfinite(parts[-1])):
            n = int(np.argmin(good))
            raise InputError(
                f"{sheet.path}, line {lines[n // len(used)]}: "
                "a value is missing or infinite, but every one is needed."
            )
    values = np.concatenate(parts)
    if (
        sheet.names is None
        and sheet.reading.header is None
        and first == "0"
        and len(values) - 1 == length
    ):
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


def _numbers(sheet: Sheet, lines: list[int], columns: list[Any], used: list[int]) -> np.ndarray:
    cells = (
        columns[used[0]]
        if len(used) == 1
        else list(itertools.chain.from_iterable(columns[n] for n in used))
    )
    return sheet.numbers(lines, cells).reshape(len(used), -1).T


def _layout(sheet: Sheet, used: list[int], chosen: bool) -> tuple[str, list[int]]:
    """ "grid" or "triplets", and the columns that it uses."""
    layout, index = sheet.reading.layout, sheet.reading.index
    if len(used) == 4 and not chosen and layout != "grid" and index is not False:
        lead = sheet.names and sheet.names[used[0]].lower() in ("", "unnamed: 0", "index")
        pairs = [_column(sheet, n) for n in used[1:3]]
        if (lead or index or _counts(_column(sheet, used[0]))) and all(
            _are_ids(sheet, x) for x in pairs
        ):
            used = used[1:] if layout or any(len(set(x)) < len(x) for x in pairs) else used
    if layout == "triplets" and len(used) != 3:
        raise InputError(
            f"Triplets are three columns, but {sheet.path} has {len(used)}. "
            f"Choose them, as in {sheet.path}:1,2,3"
        )
    if len(used) == 3 and sheet.names and not chosen and layout != "grid":
        by_name = sorted(used, key=lambda n: not _ID_NAME.fullmatch(sheet.names[n]))
        used = by_name if _ID_NAME.fullmatch(sheet.names[by_name[1]]) else used
    ids = [_column(sheet, n) for n in used[:2]]
    if layout or len(used) < 3 or not all(_are_ids(sheet, x) for x in ids):
        return layout or "grid", used
    named = sheet.names is not None and all(_ID_NAME.fullmatch(sheet.names[n]) for n in used[:2])
    repeats = any(len(set(x)) < len(x) for x in ids)
    if len(used) == 3 and (
        named
        or repeats
        or _has_words(sheet, ids[1])
        or not _are_ids(sheet, _column(sheet, used[2]))
    ):
        return "triplets", used
    timed = len(used) == 4 and all(
        is_whole(x) and int(x) > TIMESTAMP for x in _column(sheet, used[3])
    )
    if len(used) == 3 or named or timed or _has_words(sheet, ids[1]):
        raise InputError(
            f"{sheet.path} may be a grid, or triplets of row, column and value. "
            "Pass --layout grid, "
            f"or --layout triplets with their columns, as in {sheet.path}:1,2,3"
        )
    return "grid", used


def matrix(
    sheet: Sheet, name: str | None, table: bool, shape: tuple[int, ...] | None = None
) -> Variable:
    """A table's triplets may have any ids.

    Others' are indices into `shape`. Without either, it is a grid.
    """
    _settle_header(sheet)
    used = _used(sheet, name)
    if shape is not None and name is None and sheet.width == shape[1] != 3:
        used = list(range(sheet.width))
    layout = "grid"
    if table or (shape is not None and (len(used) != shape[1] or sheet.reading.layout)):
        layout, used = _layout(sheet, used, name is not None)
    sheet.reading.note(f"{sheet.path} was read as {'a grid' if layout == 'grid' else 'triplets'}")
    if layout == "triplets":
        return (
            _labelled_triplets(sheet, used)
            if shape is None
            else _indexed_triplets(sheet, used, shape)
        )
    if name is None and len(used) < sheet.width:
        sheet.reading.note(
            f"{sheet.path}: empty columns at the edge were left out; --shape keeps them"
        )
    return _grid(sheet, used, name is None and _has_index(sheet, used, shape))


def _has_index(sheet: Sheet, used: list[int], shape: tuple[int, ...] | None) -> bool:
    side = _column(sheet, used[0])
    if sheet.reading.index is not None or len(used) == 1:
        return bool(sheet.reading.index)
    if shape is not None:
        return len(used) == shape[1] + 1
    if _has_words(sheet, side) or _is_named_index(sheet, used[0]):
        return True
    others_whole = all(is_whole(x) or not x for x in _column(sheet, used[1]))
    if len(side) > 2 and (_counts(side) or (_counts(side, 1) and not others_whole)):
        raise InputError(
            f"The first column of {sheet.path} counts the rows, so it may be an index. "
            "Pass --index or --no-index."
        )
    return False


class _Spool:
    """Parsed batches in a scratch file, because the shape is known only at the end."""

    def __init__(self, sheet: Sheet) -> None:
        self._file = tempfile.TemporaryFile(dir=sheet.reading.scratch)  # noqa: SIM115
        self._batches, self.count, self.dtype = 0, 0, np.dtype(np.float32)

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        for x in (rows, columns, values):
            np.save(self._file, x)
        self._batches, self.count = self._batches + 1, self.count + len(values)
        self.dtype = np.result_type(self.dtype, values)

    def read(self, for_rows: Any = np.asarray, for_columns: Any = np.asarray) -> Iterator[Batch]:
        self._file.seek(0)
        for _ in range(self._batches):
            rows, columns, values = (np.load(self._file) for _ in range(3))
            yield (for_rows(rows), for_columns(columns)), values.astype(self.dtype)


def _grid(sheet: Sheet, used: list[int], indexed: bool) -> Variable:
    spool, height, names, cells = _Spool(sheet), 0, list[str](), used[indexed:]
    for lines, columns in sheet.batches(keep_empty=not indexed):
        rows, places = np.indices((len(lines), len(cells))).reshape(2, -1)
        spool.add(rows + height, places, _numbers(sheet, lines, columns, cells).ravel())
        height += len(lines)
        names += [str(x).strip() for x in columns[used[0]]] if indexed else []
    if names and names[-1].lower() in ("total", "sum", "mean", "average"):
        sheet.reading.note(f'{sheet.path}: the last row, "{names[-1]}", was read as data')
    labels = {"rows": _as_labels(sheet, names)} if indexed else {}
    labels |= {"columns": _as_labels(sheet, [sheet.names[n] for n in cells])} if sheet.names else {}
    return Variable(
        sheet.path, (height, len(cells)), spool.dtype, spool.count, spool.read, True, labels=labels
    )


def _as_labels(sheet: Sheet, ids: list[str]) -> np.ndarray:
    """Whole numbers if all are, however they are written. "007" stays text."""
    if all(re.fullmatch(r"-?(0|[1-9][0-9]{0,17})", x) for x in ids):
        return np.array([int(x) for x in ids])
    values = [None if re.match(r"0\d", x) else sheet.number(x) for x in ids]
    if all(isinstance(x, float) and x.is_integer() and abs(x) < 2**53 for x in values):
        return np.array(values).astype(np.int64)
    return np.array(ids)


def _labelled_triplets(sheet: Sheet, used: list[int]) -> Variable:
    spool, known = _Spool(sheet), (dict[str, int](), dict[str, int]())
    for lines, columns in sheet.batches():
        codes = []
        for n, seen in zip(used, known):
            ids = [str(x).strip() for x in columns[n]]
            codes.append(np.array([seen.setdefault(x, len(seen)) for x in ids]))
            for gap in ("", "-", "nan", "NaN", "None"):
                if gap in seen:
                    raise InputError(
                        f"{sheet.path}, line {lines[ids.index(gap)]}: an id is missing."
                    )
        spool.add(codes[0], codes[1], sheet.numbers(lines, columns[used[2]]))
    (rows, for_rows), (names, for_columns) = (
        np.unique(_as_labels(sheet, list(x)), return_inverse=True) for x in known
    )
    return Variable(
        sheet.path,
        (len(rows), len(names)),
        spool.dtype,
        spool.count,
        lambda: spool.read(for_rows.take, for_columns.take),
        labels={"rows": rows, "columns": names},
    )


def _indexed_triplets(sheet: Sheet, used: list[int], shape: tuple[int, ...]) -> Variable:
    spool, possible = _Spool(sheet), {0, 1} if sheet.reading.base is None else {sheet.reading.base}
    for lines, columns in sheet.batches():
        places = _numbers(sheet, lines, columns, used[:2]).real
        fits = {
            x: np.all((places >= x) & (places - x < shape) & (places == np.rint(places)), axis=1)
            for x in possible
        }
        if not (possible := {x for x in possible if fits[x].all()}):
            n = max(int(np.argmin(x)) for x in fits.values())
            raise InputError(
                f"{sheet.path}, line {lines[n]}: ({places[n, 0]:g}, {places[n, 1]:g}) is no "
                f"entry of a matrix of shape {shape}."
            )
        spool.add(
            places[:, 0].astype(np.int64),
            places[:, 1].astype(np.int64),
            sheet.numbers(lines, columns[used[2]]),
        )
    if len(possible) > 1:
        raise InputError(
            f"The indices in {sheet.path} may count from 0 or from 1. Pass --base 0 or --base 1."
        )
    base = possible.pop()
    sheet.reading.note(f"{sheet.path}: indices count from {base}")
    return Variable(
        sheet.path, shape, spool.dtype, spool.count, lambda: spool.read(*[lambda x: x - base] * 2)
    )
