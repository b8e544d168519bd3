"""Reads a sheet as a grid or as triplets, once the meaning of its columns is settled."""

import re
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems.markers import MarkerSearch
from ..problems.metadata import Coordinate, Metadata
from . import columns, missing
from .columns import Sheet
from .margins import TOTAL
from .variable import Batch, Variable


class _Spool:
    """Parsed batches in a scratch file, because the shape is known only at the end."""

    def __init__(self, sheet: Sheet) -> None:
        self._file = tempfile.TemporaryFile(dir=sheet.reading.scratch)  # noqa: SIM115
        self._batches, self.count, self.dtype = 0, 0, np.dtype(np.float32)

    def add(self, rows: np.ndarray, across: np.ndarray, values: np.ndarray) -> None:
        for x in (rows, across, values):
            np.save(self._file, x)
        self._batches, self.count = self._batches + 1, self.count + len(values)
        self.dtype = np.result_type(self.dtype, values)

    def read(self, for_rows: Any = np.asarray, for_columns: Any = np.asarray) -> Iterator[Batch]:
        self._file.seek(0)
        for _ in range(self._batches):
            rows, across, values = (np.load(self._file) for _ in range(3))
            yield (for_rows(rows), for_columns(across)), values.astype(self.dtype)


def _as_labels(sheet: Sheet, ids: list[str]) -> np.ndarray:
    """Whole numbers if all are, however they are written. "007" and "10%" stay text."""
    if all(re.fullmatch(r"-?(0|[1-9][0-9]{0,18})", x) and abs(int(x)) < 2**63 for x in ids):
        return np.array([int(x) for x in ids])
    values = [
        sheet.number(x) if re.fullmatch(r"(?!0\d)[-+\d].*(?<=[\d.])", x) else None for x in ids
    ]
    if all(isinstance(x, float) and x.is_integer() and abs(x) < 2**53 for x in values):
        return np.array(values).astype(np.int64)
    return np.array(ids)


def _metadata(sheet: Sheet, names: list[str], labels: dict[str, np.ndarray]) -> Metadata:
    """Labels such as 400.5 are text, and their coordinate has them as numbers."""
    dims = [name or usual for name, usual in zip(names, ("row", "column"))]
    dims, coordinates = dims if dims[0] != dims[1] else ["row", "column"], {}
    for dim, axis in zip(dims, ("rows", "columns")):
        found = labels[axis].tolist() if axis in labels and labels[axis].dtype.kind == "U" else []
        if found and all(re.fullmatch(r"-?(0|[1-9]\d{0,9})([.,]\d+)?", x) for x in found):
            values = columns.floats(sheet, found)
            if len(np.unique(values)) == len(values):
                coordinates[dim] = Coordinate((dim,), values)
    return Metadata.of(dims, coordinates=coordinates)


def _is_total(row: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> bool:
    """Whether a row has the sums or the means of those above it."""
    seen = ~np.isnan(row)
    means = sums / np.maximum(counts, 1)
    return any(np.allclose(row[seen], x[seen], 0.02, 0.01) for x in (sums, means))


def grid(sheet: Sheet, used: list[int], side: list[int], table: bool) -> Variable:
    """`side` has the columns that label the rows."""
    spool, height, names = _Spool(sheet), 0, list[str]()
    marks, search = missing.markers(sheet.reading) * table, MarkerSearch(len(used))
    sums, counts = np.zeros(len(used)), np.zeros(len(used))
    for lines, batch in sheet.batches(keep_empty=not side):
        values = missing.blanked(columns.numbers(sheet, lines, batch, used), marks)
        own = [" / ".join(str(x).strip() for x in row) for row in zip(*(batch[n] for n in side))]
        kept = len(values) - bool(own and TOTAL.fullmatch(own[-1].strip(" /")))
        with np.errstate(all="ignore"):
            sums = sums + np.nansum(values[:kept], axis=0)
        counts += np.sum(~np.isnan(values[:kept]), axis=0)
        if kept < len(values):
            total = height + kept > 1 and _is_total(values[-1], sums, counts)
            fate = "left out" if total else "read as data"
            sheet.reading.note(f'{sheet.path}: the row "{own[-1]}" was {fate}')
            values, own = (values[:-1], own[:-1]) if total else (values, own)
        rows, places = np.indices(values.shape).reshape(2, -1)
        spool.add(rows + height, places, values.ravel())
        search.see(values)
        height += len(values)
        names += own
    if not height:
        raise InputError(f"{sheet.path} has no rows of data.")
    if table:
        missing.refuse_marker(sheet.path, search, sheet.reading)
    labels = {"rows": _as_labels(sheet, names)} if side else {}
    labels |= {"columns": _as_labels(sheet, [sheet.names[n] for n in used])} if sheet.names else {}
    corner = " / ".join(filter(None, (columns.name(sheet, n) for n in side)))
    return Variable(
        sheet.path,
        (height, len(used)),
        spool.dtype,
        spool.count,
        spool.read,
        dense=True,
        labels=labels,
        metadata=_metadata(sheet, [corner, ""], labels) if labels else None,
    )


def _note_twins(sheet: Sheet, ids: Iterable[str]) -> None:
    spellings: dict[str, str] = {}
    for x in (x for x in ids if not x.isdigit()):
        twin = spellings.setdefault(unicodedata.normalize("NFKC", x).casefold().rstrip("."), x)
        if twin != x:
            return sheet.reading.note(
                f"{sheet.path}: the ids {twin!a} and {x!a} look alike, but were kept apart"
            )


def labelled_triplets(sheet: Sheet, used: list[int]) -> Variable:
    spool, known = _Spool(sheet), (dict[str, int](), dict[str, int]())
    for lines, batch in sheet.batches():
        codes = []
        for n, seen in zip(used, known):
            ids = [str(x).strip() for x in batch[n]]
            codes.append(np.array([seen.setdefault(x, len(seen)) for x in ids]))
            for gap in ("", "-", "nan", "NaN", "None", "#N/A"):
                if gap in seen:
                    raise InputError(
                        f"{sheet.path}, line {lines[ids.index(gap)]}: an id is missing."
                    )
        spool.add(codes[0], codes[1], sheet.numbers(lines, batch[used[2]]))
    if not spool.count:
        raise InputError(f"{sheet.path} has no rows of data.")
    for seen in known:
        _note_twins(sheet, seen)
    (rows, for_rows), (names, for_columns) = (
        np.unique(_as_labels(sheet, list(x)), return_inverse=True) for x in known
    )
    labels = {"rows": rows, "columns": names}
    return Variable(
        sheet.path,
        (len(rows), len(names)),
        spool.dtype,
        spool.count,
        lambda: spool.read(for_rows.take, for_columns.take),
        labels=labels,
        metadata=_metadata(sheet, [columns.name(sheet, n) for n in used[:2]], labels),
    )


def indexed_triplets(sheet: Sheet, used: list[int], shape: tuple[int, ...]) -> Variable:
    spool, possible = _Spool(sheet), {0, 1} if sheet.reading.base is None else {sheet.reading.base}
    for lines, batch in sheet.batches():
        places = columns.numbers(sheet, lines, batch, used[:2]).real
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
            sheet.numbers(lines, batch[used[2]]),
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
