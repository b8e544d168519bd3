"""Finds numbers such as -9999, which stand for a missing value and would be fitted as data."""

import numpy as np

_NINES = [10.0**digits - 1 for digits in range(3, 10)]
MARKERS = np.array(
    [
        *(sign * x for x in [*_NINES, 999.9, 999.99, 9999.9, 9999.99] for sign in (1, -1)),
        *(-99, -99.9, -99.99, -999.25, -7777, -8888, -32767, -32768, 32767, 65535),
        *(-(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1),
    ]
)
MARKERS = np.union1d(MARKERS, MARKERS.astype(np.float32))
# From this size on any number is suspect, such as 1e20 and the largest float.
HUGE = 1e19
# Fewer ordinary values than this say nothing about their range.
LEAST_VALUES = 4


class MarkerSearch:
    """Sees a table in parts. With `columns`, each column is judged by its own range."""

    def __init__(self, columns: int = 1) -> None:
        self._low, self._high = np.full(columns, np.inf), np.full(columns, -np.inf)
        self._count = np.zeros(columns, int)
        self._least, self._most = np.full(columns, np.inf), np.full(columns, -np.inf)

    def see(self, values: np.ndarray) -> None:
        """`values` has whole rows."""
        if values.dtype.itemsize == 1 or not values.size:
            return
        values = values.real.reshape(-1, len(self._count)).astype(float)
        finite, size = np.isfinite(values), abs(values)
        suspect = finite & (size >= abs(MARKERS).min())
        suspect[suspect] = np.isin(values[suspect], MARKERS) | (size[suspect] >= HUGE)
        usual = finite & ~suspect
        self._count += usual.sum(axis=0)
        for lows, highs, chosen in (
            (self._low, self._high, usual),
            (self._least, self._most, suspect),
        ):
            if chosen.any():
                np.minimum(lows, values.min(axis=0, where=chosen, initial=np.inf), out=lows)
                np.maximum(highs, values.max(axis=0, where=chosen, initial=-np.inf), out=highs)

    def found(self) -> float | None:
        """A marker that lies well outside the range of the other values."""
        known = self._count >= min(LEAST_VALUES, max(self._count.max(), 1))
        low, high, least, most = (
            x[known] for x in (self._low, self._high, self._least, self._most)
        )
        # No quantity that is never negative has a negative value, however wide its range.
        below = (least < 0) & ((low >= 0) | (least < 1.5 * low))
        reach = np.maximum(abs(low), abs(high))
        above = most > 3 * reach
        if len(self._count) > 1:  # a column has few values, and its extremes vary more
            below = (least < -5 * reach) | ((least <= -999) & (low >= 0))
            above = most > 5 * reach
        real_giants = reach > HUGE / 1e4
        suspects = np.r_[least[below & ~real_giants], most[above & ~real_giants]]
        return float(suspects[0]) if len(suspects) else None
