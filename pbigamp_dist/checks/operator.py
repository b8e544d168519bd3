"""An operator against itself: linearity, the adjoint, the squared moduli and its parts."""

import math

import numpy as np

from ..arrays import power
from ..draws import normal
from ..errors import InputError
from ..operators.base import Operator
from .distributions import agree

TOLERANCE = 1e-4
# So many columns of the operator are formed, and the sums of their squares compared.
COLUMNS = 24


def check_operator(operator: Operator, *, squares: bool = True) -> None:
    """Test an operator of your own.

    `apply` must be linear, `adjoint` must be its adjoint, and the parts must add up to the whole.

    Parameters
    ----------
    operator : Operator
        A small instance of it.
    squares : bool, default True
        Whether to compare `squared`, if the operator defines it, with some of its columns. Pass
        False if it approximates them on purpose.

    Raises
    ------
    AssertionError
        If a check fails. The message says what differs.

    Examples
    --------
    >>> pb.checks.check_operator(pb.operators.CodedExposure(np.ones((4, 4, 2)), frames=4))
    """
    if not isinstance(operator, Operator):
        raise InputError(f"check_operator takes an Operator, not a {type(operator).__name__}.")
    shape, circular = tuple(operator.shape), operator.is_complex
    dtype = np.complex128 if circular else np.float64
    x, other = (normal((n,), 0, shape, dtype) for n in range(2))
    x.flags.writeable = False
    y = operator.apply(x)
    if np.shape(y) != (operator.count,):
        raise AssertionError(f"apply must return shape ({operator.count},), not {np.shape(y)}.")
    weight = 0.5 - 2j if circular else -2.0
    combined = operator.apply(x + weight * other)
    agree(combined, y + weight * operator.apply(other), TOLERANCE, "As a linear function, apply")

    s = normal((2,), 0, y.shape, dtype)
    s.flags.writeable = False
    if np.shape(back := operator.adjoint(s)) != shape:
        raise AssertionError(f"adjoint must return shape {shape}, not {np.shape(back)}.")
    for probe in (x, other, back):
        wanted = np.vdot(s, image := operator.apply(probe))
        size = np.linalg.norm(image) or 1
        agree(np.vdot(back, probe) / size + 1, wanted / size + 1, 10 * TOLERANCE, "The adjoint")

    joined = np.full(y.shape, np.nan, dtype)
    for span in operator.spans(operator.frames_per_part):
        part = operator.part(span)
        if tuple(part.shape) != x[..., span].shape:
            raise AssertionError(f"part({span}) has shape {part.shape}, not {x[..., span].shape}.")
        joined[operator.rows_for(span)] = part.ready(np.dtype(dtype)).apply(x[..., span])
    if np.isnan(joined).any():
        raise AssertionError(
            f"Measurement {np.argmax(np.isnan(joined))} belongs to no part: "
            "rows_for must cover every measurement."
        )
    agree(joined, y, TOLERANCE, "Put together from its parts, apply")
    if squares and operator.knows_its_squares:
        _check_squares(operator, dtype)


def _check_squares(operator: Operator, dtype: type) -> None:
    shape, squared, rng = tuple(operator.shape), operator.squared(), np.random.default_rng(0)
    weights = rng.random(operator.count)
    sums = squared.adjoint(weights)
    for column in rng.permutation(math.prod(shape))[:COLUMNS]:
        unit = np.zeros(shape)
        unit.flat[column] = 1
        squares = power(operator.apply(unit.astype(dtype)))
        agree(squared.apply(unit), squares, TOLERANCE, "squared().apply")
        agree(sums.flat[column], weights @ squares, TOLERANCE, "squared().adjoint")
