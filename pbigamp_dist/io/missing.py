"""Numbers that mark missing values: those that --missing names, and those that it should."""

import numpy as np

from ..errors import InputError
from ..problems.markers import MarkerSearch
from . import text
from .variable import ReadOptions


def markers(reading: ReadOptions) -> list[float]:
    found = [text.number(x) for x in reading.missing]
    return [x for x in found if isinstance(x, float) and x == x]


def blanked(values: np.ndarray, marks: list[float]) -> np.ndarray:
    """With NaN for the marks. A file may hold one in single precision."""
    if not marks:
        return values
    values = values.astype(np.result_type(values, np.float32))
    for mark in marks:
        # Only a huge one may be cut short in print, as 9.96921e36 is.
        slack = 1e-5 * abs(mark) if abs(mark) > 1e18 else 0
        with np.errstate(over="ignore", invalid="ignore"):
            values[(values == mark) | (abs(values - mark) <= slack)] = np.nan
    return values


def refuse_marker(
    label: str, search: MarkerSearch, reading: ReadOptions, gaps_allowed: bool = True
) -> None:
    if "none" in map(str.lower, reading.missing) or (marker := search.found()) is None:
        return
    shown = f"{marker:.0f}" if marker % 1 == 0 and abs(marker) < 1e18 else f"{marker:.6g}"
    cure = (
        f"pass --missing {shown}"
        if gaps_allowed
        else "leave those measurements out, with their rows of the operator"
    )
    raise InputError(
        f"{label} holds {shown}, far from its other values. If that marks a missing value, {cure}. "
        "If it is data, pass --missing none."
    )
