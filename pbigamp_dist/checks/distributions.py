"""Posterior moments against quadrature."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import power
from ..likelihoods import Likelihood
from ..priors import Evidence, Prior


def agree(found: Any, wanted: Any, tolerance: float, what: str) -> None:
    error = np.max(abs(np.asarray(found) - wanted), initial=0)
    size = np.max(np.abs(wanted), initial=0)
    if not error <= tolerance * max(size, 1e-3):
        raise AssertionError(f"{what} is off by {error:.3g}, where its size is {size:.3g}.")


def _grid(centre: complex, var: float, circular: bool) -> tuple[np.ndarray, float]:
    """Midpoints that cover a Gaussian, and each one's area."""
    count, sd = (400, np.sqrt(var / 2)) if circular else (40_000, np.sqrt(var))
    step = 20 * sd / count
    axis = (np.arange(count) - (count - 1) / 2) * step
    return (
        (centre + (axis[:, None] + 1j * axis).ravel(), step**2)
        if circular
        else (centre + axis, step)
    )


def _moments(points: np.ndarray, weights: np.ndarray) -> tuple[Any, Any]:
    mean = weights @ points / weights.sum()
    return mean, weights @ power(points - mean) / weights.sum()


def check_prior(
    prior: Prior,
    density: Callable[[np.ndarray], np.ndarray] | None = None,
    atoms: dict[complex, float] | None = None,
    *,
    circular: bool = False,
    tolerance: float = 2e-3,
) -> None:
    """Test a prior of your own.

    Its posterior mean and variance must be the derivatives of its log evidence. If you give its
    `density` or its `atoms`, all three must also match numerical integration.

    Parameters
    ----------
    prior : Prior
        The prior, with all of its parameters given, and with values of about size 1.
    density : callable, optional
        Maps an array of points to the continuous part of the prior's density.
    atoms : dict, optional
        The points that have a probability of their own, as ``{point: probability}``.
    circular : bool, default False
        Whether to test with complex numbers.
    tolerance : float, default 2e-3
        The largest relative difference that passes.

    Raises
    ------
    AssertionError
        If a check fails. The message says what differs.

    Examples
    --------
    >>> pb.checks.check_prior(pb.priors.Laplace(1.0), lambda x: np.exp(-abs(x)) / 2)
    """
    k, h = 1.0 if circular else 0.5, 1e-3
    for r, var in itertools.product((-1.3, 0.1, 2.2), (0.1, 0.7)):
        centre = r * (0.8 + 0.6j) if circular else r
        shifts = np.array([0, h, -h, 1j * h, -1j * h] if circular else [0, h, -h])
        evidence = Evidence(centre / var + shifts, np.full(len(shifts), 1 / var))
        posterior, logs = prior.posterior(evidence), prior.log_evidence(evidence)
        slope = (logs[1::2] - logs[2::2]) @ (shifts[1::2] / h) / (4 * h * k)
        curvature = (logs[1:] - logs[0]).sum() / (2 * h * k) ** 2
        where = f"at r = {centre:.3g} with variance {var}"
        agree(
            posterior.mean[0],
            slope,
            tolerance,
            f"Against the log evidence's slope, the mean {where}",
        )
        agree(
            posterior.var[0], curvature, tolerance, f"Against its curvature, the variance {where}"
        )
        if density is None and not atoms:
            continue
        points, area = _grid(centre, var, circular)
        mass = np.r_[
            density(points) * area if density else 0 * points.real, list((atoms or {}).values())
        ]
        points = np.r_[points, list(atoms or {})]
        weights = mass * np.exp(k * (power(centre) - power(points - centre)) / var)
        mean, spread = _moments(points, weights)
        agree(posterior.mean[0], mean, tolerance, f"Against quadrature, the mean {where}")
        agree(posterior.var[0], spread, tolerance, f"Against quadrature, the variance {where}")
        agree(
            np.exp(logs[0]), weights.sum(), tolerance, f"Against quadrature, the evidence {where}"
        )


def check_likelihood(
    likelihood: Likelihood, y: Any, *, circular: bool = False, tolerance: float = 2e-3
) -> None:
    """Test a likelihood of your own: `respond` must match numerical integration of `log_density`.

    Parameters
    ----------
    likelihood : Likelihood
        The likelihood, with all of its parameters given.
    y : array_like
        A few measurements that a z of about size 1 could give.
    circular : bool, default False
        Whether to test with complex numbers.
    tolerance : float, default 2e-3
        The largest relative difference that passes.

    Raises
    ------
    AssertionError
        If a check fails. The message says what differs.

    Examples
    --------
    >>> pb.checks.check_likelihood(pb.likelihoods.Gaussian(0.1), [-1.0, 0.5])
    """
    for value, mean, var in itertools.product(np.ravel(y), (-0.7, 0.2, 1.5), (0.3, 2.0)):
        p = mean * (0.8 + 0.6j) if circular else mean
        points, _ = _grid(p, var, circular)
        value = value.real if likelihood.real_y else value + 0 * p
        logs = likelihood.log_density(np.full(len(points), value), points)
        logs = logs - power(points - p) / var * (1 if circular else 0.5)
        z, z_var = _moments(points, np.exp(logs - logs.max()))
        s, s_var, *_ = likelihood.respond(np.array([value]), np.array([p]), np.array([var]))
        where = f"for y = {value:.3g}, p = {p:.3g} and variance {var}"
        agree(p + var * s[0], z, tolerance, f"The mean of z that s implies {where}")
        agree(
            var * (1 - var * s_var[0]), z_var, tolerance, f"The variance that s_var implies {where}"
        )
