"""The shapes that a problem may have. This imports nothing heavy, so that a refusal is quick."""

import math
from typing import Any

from .errors import InputError
from .parts import whole_number

# Places in X are computed in double-precision floats, and a factor's rows are 32-bit numbers.
MOST_ENTRIES, MOST_ALONG_AN_AXIS = 2**50, 2**31
# Beyond these sizes, the unknowns must be in some proportion to the data.
FREE_LENGTH, LENGTH_PER_VALUE = 2**22, 100
FREE_ENTRIES, ENTRIES_PER_VALUE = 2**33, 10_000


def checked_shape(shape: Any, order: str = "C") -> tuple[int, ...]:
    if not hasattr(shape, "__len__") or len(shape) < 2:
        raise InputError(
            f"shape needs two axes or more, such as (pixels, frames), but is {shape!r}."
        )
    shape = tuple(whole_number(length, "Each length in shape") for length in shape)
    if (
        math.prod(shape) > MOST_ENTRIES
        or max(math.prod(shape[:-1]), shape[-1]) > MOST_ALONG_AN_AXIS
    ):
        raise InputError(
            f"The shape {shape} is too large: X may have 2^31 rows or columns, and 2^50 entries."
        )
    if order not in ("C", "F"):
        raise InputError(
            "order must be 'C' (by rows, as in NumPy) or 'F' (by columns, as in MATLAB), "
            f"not {order!r}."
        )
    return shape


def require_proportion(shape: tuple[int, ...], values: float, formed: bool) -> None:
    """Refuse a shape that only a slip explains. `formed`: every entry of X is an unknown."""
    values = float(values)
    length, entries = math.prod(shape[:-1]) + shape[-1], math.prod(shape) * formed
    if length > max(FREE_LENGTH, LENGTH_PER_VALUE * values) or entries > max(
        FREE_ENTRIES, ENTRIES_PER_VALUE * values
    ):
        raise InputError(
            f"The shape {shape} is too large for data of {values:,.0f} values: almost none of it "
            "would be measured, and it would not fit in memory. Check the shape."
        )
