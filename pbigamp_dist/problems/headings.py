"""What a column's name and its numbers say about it: ids, times, or a scale such as wavelengths."""

import re
from collections.abc import Sequence

import numpy as np

_INDEX = re.compile(r"|unnamed: 0|index|idx|id|.*[_ ]id|row|rowname|no\.?|nr\.?", re.IGNORECASE)
_ID = re.compile(
    r".*(id|user|item|movie|book|customer|product|row|col|column)s?|[ij]", re.IGNORECASE
)
_TIME_WORD = re.compile(
    "time|timestamp|datetime|date|day|week|month|quarter|year|yr|hour|epoch|ts|t|period|"
    "wavelength|wavenumber|zeit|datum|jahr|monat|fecha|año|année"
)
# Seconds since 1970, from 1973 to 2065.
EPOCH = 1e8, 3e9
YEARS = 1700, 2200
# Days since 1900, as spreadsheets count them, from 1954 to 2064.
SERIAL_DAYS = 20_000, 60_000

Numbers = Sequence[float] | np.ndarray


def names_an_index(name: str) -> bool:
    return _INDEX.fullmatch(name) is not None


def names_ids(name: str) -> bool:
    return _ID.fullmatch(name) is not None


def names_a_time(name: str) -> bool:
    """Such as "Year", "time (s)", "created_at" and "unixTime"."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return any(map(_TIME_WORD.fullmatch, words)) or words[1:][-1:] == ["at"]


def _within(values: np.ndarray, low: float, high: float) -> bool:
    return bool(np.all((low <= values) & (values <= high)))


def _are_dates(values: np.ndarray) -> bool:
    """Digits of the year and the month, and perhaps of the day, the hour, minute and second."""
    digits = len(f"{values[0]:.0f}")
    if digits not in (6, 8, 10, 12, 14) or np.any(values % 1):
        return False
    ranges = [YEARS, (1, 12), (1, 31), (0, 24), (0, 59), (0, 60)]
    fields = [values // 10 ** (digits - 4)]
    fields += [values // 10**place % 100 for place in range(digits - 6, -1, -2)]
    return all(_within(x, *limits) for x, limits in zip(fields, ranges))


def kind_of_times(numbers: Numbers) -> str | None:
    """One of "dates", "timestamps", "years" and "days", if all the numbers could be such."""
    values = np.asarray(numbers, float)
    if not len(values) or not np.isfinite(values).all():
        return None
    if _are_dates(values):
        return "dates"
    if any(_within(values / unit, *EPOCH) for unit in (1, 1e3, 1e6, 1e9)):
        return "timestamps"
    whole = not np.any(values % 1)
    if _within(values, *YEARS) and (whole or is_even(values)):
        return "years"
    return "days" if _within(values, *SERIAL_DAYS) and (whole or is_even(values)) else None


def is_ordered(numbers: Numbers) -> bool:
    """Whether they rise throughout, or fall."""
    with np.errstate(all="ignore"):
        steps = np.diff(np.asarray(numbers, float))
    return len(steps) > 0 and bool(np.all(steps > 0) or np.all(steps < 0))


def is_even(numbers: Numbers) -> bool:
    """Whether they rise or fall in equal steps, but for rounding."""
    if len(numbers) < 3 or not is_ordered(numbers):
        return False
    with np.errstate(all="ignore"):
        steps = abs(np.diff(np.asarray(numbers, float)))
        return bool(np.ptp(steps) <= 0.05 * steps.mean())
