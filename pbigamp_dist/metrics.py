"""Errors in decibels that ignore what a bilinear problem cannot determine. Lower is better."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .errors import InputError

__all__ = ["nmse_db", "up_to_order_db", "up_to_phase_db", "up_to_scale_db", "up_to_shift_db"]


def _pair(estimate: Any, truth: Any) -> tuple[np.ndarray, np.ndarray]:
    estimate, truth = (
        np.asarray(x, np.result_type(np.asarray(x), float)) for x in (estimate, truth)
    )
    if estimate.shape != truth.shape:
        raise InputError(
            f"The estimate has shape {estimate.shape}, but the truth has {truth.shape}."
        )
    if not truth.any():
        raise InputError("The truth is all zeros, so no error can be relative to it.")
    return estimate, truth


def nmse_db(estimate: Any, truth: Any) -> float:
    """The normalised mean square error, in decibels.

    It is -20 for an error of 10%, and -40 for an error of 1%::

        20 log10(norm(estimate - truth) / norm(truth))

    Parameters
    ----------
    estimate : array_like
        What the solver found.
    truth : array_like
        What it should have found, with the same shape.

    Returns
    -------
    float
        The error in decibels.

    Examples
    --------
    >>> round(pb.metrics.nmse_db([1.01, 2.02], [1, 2]))
    -40
    """
    estimate, truth = _pair(estimate, truth)
    return float(20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth) + 1e-300))


def up_to_scale_db(estimate: Any, truth: Any) -> float:
    """The error after multiplying the estimate by the best real or complex number.

    Use it where only a product is measured, as in self-calibration.

    Parameters
    ----------
    estimate : array_like
        What the solver found.
    truth : array_like
        What it should have found, with the same shape.

    Returns
    -------
    float
        The error in decibels.

    Examples
    --------
    >>> pb.metrics.up_to_scale_db([-3, -6], [1, 2]) < -200
    True
    """
    estimate, truth = _pair(estimate, truth)
    return nmse_db(
        estimate * (np.vdot(estimate, truth) / (np.vdot(estimate, estimate) or 1)), truth
    )


def up_to_phase_db(estimate: Any, truth: Any) -> float:
    """The error after giving the estimate the best sign or phase.

    Use it where only magnitudes are measured.

    Parameters
    ----------
    estimate : array_like
        What the solver found.
    truth : array_like
        What it should have found, with the same shape.

    Returns
    -------
    float
        The error in decibels.

    Examples
    --------
    >>> pb.metrics.up_to_phase_db([1j, 2j], [1, 2]) < -200
    True
    """
    estimate, truth = _pair(estimate, truth)
    overlap = np.vdot(estimate, truth)
    return nmse_db(estimate * (overlap / abs(overlap) if overlap else 1), truth)


def up_to_shift_db(estimate: Any, truth: Any) -> float:
    """The error after the best factor, and the best circular shift along the first axis.

    Use it for circular deconvolution.

    Parameters
    ----------
    estimate : array_like
        What the solver found.
    truth : array_like
        What it should have found, with the same shape.

    Returns
    -------
    float
        The error in decibels.

    Examples
    --------
    >>> pb.metrics.up_to_shift_db([0, 2, 4], [1, 2, 0]) < -200
    True
    """
    estimate, truth = _pair(estimate, truth)
    spectra = np.fft.fft(truth, axis=0) * np.fft.fft(estimate, axis=0).conj()
    overlaps = np.fft.ifft(spectra.reshape(len(truth), -1).sum(axis=1))
    return up_to_scale_db(np.roll(estimate, int(np.argmax(abs(overlaps))), axis=0), truth)


def up_to_order_db(estimate: Any, truth: Any) -> float:
    """The error after the best order of the columns, and the best factor for each.

    Use it for dictionaries, whose atoms come in no particular order.

    Parameters
    ----------
    estimate : array_like
        What the solver found.
    truth : array_like
        What it should have found, with the same shape.

    Returns
    -------
    float
        The error in decibels.

    Examples
    --------
    >>> pb.metrics.up_to_order_db([[0, 5], [-2, 0]], np.eye(2)) < -200
    True
    """
    estimate, truth = _pair(estimate, truth)
    sizes = np.linalg.norm(estimate, axis=0)
    unit = estimate / np.where(sizes > 0, sizes, 1)
    overlaps = truth.T @ unit.conj()
    wanted, found = linear_sum_assignment(abs(overlaps) ** 2, maximize=True)
    return nmse_db(unit[:, found] * overlaps[wanted, found], truth)
