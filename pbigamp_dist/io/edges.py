"""Whether the first row and the first column of a sheet hold labels, where those are numbers."""

import re

import numpy as np

from ..errors import InputError
from ..problems import headings
from . import columns
from .columns import Sheet
from .margins import is_whole

# So many numbers do not fall in equal steps by chance. Small whole ones do so more easily.
EVEN_RUN, EVEN_WHOLE_RUN = 4, 7
# So many do not rise throughout by chance.
ORDERED_RUN = 8
# The rows or columns that the first one is compared with.
NEIGHBOURS = 20
_SUBJECT = re.compile(r"(?i:user|item|customer|subject|patient|sample|station)|.*[a-z]I[dD]")
_QUANTITY = re.compile(r"[<>~]\s?\d.*|[-+]?\d+(?:[.,]\d+\s?|\s)([^\W\d]|°)[^\d\s]{0,7}")


def _is_even_alone(first: np.ndarray, others: np.ndarray) -> bool:
    """Whether `first` goes in equal steps, unlike the rows of `others`."""
    small = not np.any(first % 1) and abs(first).max() < 100
    long = len(first) >= (EVEN_WHOLE_RUN if small else EVEN_RUN)
    return long and headings.is_even(first) and not any(map(headings.is_even, others))


def _is_apart(first: np.ndarray, others: np.ndarray) -> bool:
    """Whether `first` lies far outside the range of the others."""
    others = others[np.isfinite(others)]
    if len(others) < 2:
        return False
    gap = max(first.min() - others.max(), others.min() - first.max())
    return bool(gap > max(np.ptp(others), np.ptp(first) / 10))


def _is_scale(sheet: Sheet, start: int) -> bool | None:
    """Whether the first row, from column `start` on, is a scale such as wavelengths, or None."""
    first, *rest = (columns.floats(sheet, row[start:]) for _, row in sheet.head[: NEIGHBOURS + 1])
    kept = ~np.isnan([first, *rest]).all(axis=0)
    first, others = first[kept], np.array(rest)[:, kept]
    if len(first) < 3 or not np.isfinite(first).all() or not headings.is_ordered(first):
        return False
    apart, even = _is_apart(first, others), _is_even_alone(first, others)
    alone = not any(map(headings.is_ordered, others))
    if apart and len(first) >= EVEN_RUN and headings.is_even(first) and len(others) > 2:
        return True
    regular = headings.is_even(first) or headings.kind_of_times(first)
    doubtful = (alone and len(first) >= ORDERED_RUN) or (apart and (regular or len(first) > 3))
    return None if even or doubtful else False


def settle_header(sheet: Sheet, table: bool = False) -> None:
    """A first row of numbers may be a header: pandas counts the columns, and people write years."""
    wanted = sheet.reading.header
    if sheet.names is not None or wanted is False or len(sheet.head) < 2:
        return
    line, first = sheet.head[0][0], [x.strip() for x in sheet.head[0][1]]
    corner, rest, side = first[0], first[1:], columns.cells(sheet, 0, 1)
    labelled = columns.has_words(sheet, side)
    counted = columns.counts(rest) and columns.are_ids(sheet, side)
    if wanted or (not corner and rest and (labelled or counted)):
        return sheet.take_header()
    scale: bool | None = False
    if table and sheet.reading.layout != "triplets":
        cornered = not corner or sheet.is_text(corner)
        scale = _is_scale(sheet, int(cornered))
        if scale is False and not cornered and sheet.width > EVEN_RUN:
            scale = None if _is_scale(sheet, 1) is True else False
        if scale is None and corner and cornered and not labelled:
            scale = True
    rising = len(rest) > 1 and all(map(is_whole, rest)) and np.all(np.diff(np.float64(rest)) > 0)  # type: ignore[arg-type]
    indexed = not corner and not columns.repeats(side) and all(map(is_whole, side))
    if not scale and ((rest and columns.counts(first)) or (rising and (labelled or indexed))):
        below = [x for _, cells in sheet.head[1:NEIGHBOURS] for x in cells[1:]]
        listed = sheet.width == 3 and labelled and columns.repeats([corner, *side])
        if not (listed and corner in side):
            scale = (sheet.width != 3 and not any(map(is_whole, below))) or None
    if scale is None:
        raise InputError(
            f'{sheet.path}, line {line} ("{" ".join(first)[:60]}"), may be a header or data. '
            "Pass --header or --no-header."
        )
    if scale:
        sheet.take_header()


def _is_named_time(sheet: Sheet, used: list[int]) -> bool:
    """Among "day 1" and "day 2", the first is no different."""
    timed = [headings.names_a_time(columns.name(sheet, n)) for n in used]
    return timed[0] and not all(timed) and not re.search(r"\d$", columns.name(sheet, used[0]))


def holds_times(sheet: Sheet, used: list[int]) -> bool | None:
    """Whether the first column has times, or another scale. None if it may."""
    first, *others = (
        columns.floats(sheet, columns.cells(sheet, n)) for n in used[: NEIGHBOURS + 1]
    )
    if len(first) < 2 or not others or not np.isfinite(first).all():
        return False
    kind, ordered = headings.kind_of_times(first), headings.is_ordered(first)
    if _is_named_time(sheet, used):
        long = len(first) >= EVEN_RUN and first[0] != first[-1]
        rising = long and (ordered or bool(np.all(np.diff(first) >= 0)))
        return bool(kind or rising or headings.is_even(first))
    sizes = [np.median(abs(x[np.isfinite(x)])) for x in others if np.isfinite(x).any()]
    alike = any(0.5 * size < abs(first[0]) < 2 * size for size in sizes)
    even, alone = headings.is_even(first), _is_even_alone(first, np.array(others))
    if not kind or len(first) < 3 or (alike and not alone):
        return False
    if even or (kind == "dates" and (ordered or len(first) >= EVEN_RUN)):
        return True
    narrow = np.ptp(first) < 0.1 * first.min()
    unnamed = not columns.name(sheet, used[0])
    if kind == "timestamps" and ordered and narrow:
        return unnamed or None
    return None if (narrow or kind == "years") and (ordered or unnamed) else False


def _doubt(sheet: Sheet, why: str) -> InputError:
    return InputError(
        f"The first column of {sheet.path} {why}, so it may label the rows. "
        "Pass --index if it does, or --no-index if it is data."
    )


def _first_is_labels(sheet: Sheet, used: list[int], table: bool) -> bool:
    side = columns.cells(sheet, used[0])
    if sheet.indexed or columns.is_named_index(sheet, used[0]):
        return True
    if columns.has_words(sheet, side):
        sizes = [x for x in side if _QUANTITY.fullmatch(x)]
        if 2 * len(sizes) >= len(side) and not _is_named_time(sheet, used):
            raise InputError(
                f'The first column of {sheet.path} has cells such as "{sizes[0]}". Pass --index if '
                "they label the rows. If they are data, write them as plain numbers."
            )
        return True
    if (timed := holds_times(sheet, used)) is None:
        raise _doubt(sheet, "looks like times")
    if timed:
        sheet.reading.note(
            f"{sheet.path}: the first column labels the rows; --no-index makes it data"
        )
        return True
    if _SUBJECT.fullmatch(name := columns.name(sheet, used[0])) and columns.are_ids(sheet, side):
        raise _doubt(sheet, f"is called {name}")
    others_whole = all(is_whole(x) or not x for x in columns.cells(sheet, used[1]))
    if len(side) > 2 and (columns.counts(side) or (columns.counts(side, 1) and not others_whole)):
        raise _doubt(sheet, "counts the rows")
    first, *others = (columns.floats(sheet, columns.cells(sheet, n)) for n in used[:NEIGHBOURS])
    if table and np.isfinite(first).all():
        rest = np.array(others)
        apart = len(first) >= EVEN_RUN and headings.is_even(first) and _is_apart(first, rest)
        if apart or _is_even_alone(first, rest):
            raise _doubt(sheet, "goes in equal steps")
    return False


def label_columns(
    sheet: Sheet, used: list[int], table: bool, shape: tuple[int, ...] | None
) -> list[int]:
    """Those at the left that label a grid's rows. Some take several, such as year and month."""
    if sheet.reading.index is not None or len(used) == 1:
        wanted = bool(sheet.reading.index) and len(used) > 1
    elif shape is not None:
        return used[: len(used) == shape[1] + 1]
    else:
        wanted = _first_is_labels(sheet, used, table)
    if not wanted:
        return []
    found = used[:1]
    for n in used[1:-1]:
        distinct = not columns.repeats(list(zip(*(columns.cells(sheet, k) for k in found))))
        side = columns.cells(sheet, n)
        timed = _is_named_time(sheet, [n, used[-1]]) and columns.are_ids(sheet, side)
        if not timed and (distinct or not columns.has_words(sheet, side)):
            break
        if distinct and not _is_named_time(sheet, [used[0], used[-1]]):
            break
        found.append(n)
    return found
