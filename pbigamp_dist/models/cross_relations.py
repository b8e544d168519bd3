"""A start for blind deconvolution, from what several linear convolutions have in common.

From a random start the iteration sticks wherever a zero of the filter is on the wrong side of the
unit circle, and it moves slowly along filters that the signals can make up for. So the start is
a filter that explains a few snapshots best, were their signals Gaussian.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..arrays import conj, power
from ..priors import Alphabet, Known, Prior

# The work grows with the cube of a block's length.
LONGEST_BLOCK, MOST_SNAPSHOTS, RELATED = 768, 16, 4
CANDIDATES, STEPS = 4, 40
# A step that gains less log-likelihood than this is the last.
LEAST_GAIN = 0.02
PHASES = 64


class Fit(NamedTuple):
    """`cost` is y^H V^-1 y + log det V for y's covariance V, plus the price of any support."""

    cost: float
    b: np.ndarray
    noise: float


def applies(snapshots: int, taps: int, length: int) -> bool:
    return snapshots >= 2 and taps >= 2 and taps + length <= LONGEST_BLOCK


def best_fit(y: np.ndarray, taps: int, length: int) -> Fit:
    """For signals of this length, and y of unit power."""
    few = y[: taps + length - 1, :MOST_SNAPSHOTS]
    candidates = _candidates(few[:, :RELATED], taps, length)
    return min((_refined(few, b, length) for b in candidates), key=lambda fit: fit.cost)


def signals(y: np.ndarray, fit: Fit, length: int) -> np.ndarray:
    """Their posterior means."""
    matrix = scipy.linalg.convolution_matrix(fit.b, length)
    gram = conj(matrix).T @ matrix + fit.noise * np.eye(length)
    return np.linalg.solve(gram, conj(matrix).T @ y[: len(matrix)])


def released_guess(y: np.ndarray, taps: int, length: int, symbols: Prior) -> dict[str, Any]:
    """The `Setup.guess` of formats 1 and 2, to the last bit: it is part of their fingerprints."""
    if y.ndim < 2 or not applies(y.shape[1], taps, length) or not y.any():
        return {}
    size = np.sqrt(power(y).mean())
    y = y[: taps + length - 1].astype(np.result_type(y, float)) / size
    fit = best_fit(y, taps, length)
    c = signals(y, fit, length)
    factor = alignment(c.T, symbols)
    return {"b": fit.b * size / factor, "c": c.T * factor}


def _candidates(y: np.ndarray, taps: int, length: int) -> list[np.ndarray]:
    """Filters for signals that nearly satisfy the cross relations, y_i * c_j = y_j * c_i."""
    shifted = [scipy.linalg.convolution_matrix(x, length) for x in y.T]
    own = sum(conj(x).T @ x for x in shifted)
    gram = np.kron(np.eye(len(shifted)), own) - np.block(
        [[conj(b).T @ a for b in shifted] for a in shifted]
    )
    found = []
    for c in scipy.linalg.eigh(gram, subset_by_index=[0, min(CANDIDATES, len(gram)) - 1])[1].T:
        stacked = np.vstack(
            [scipy.linalg.convolution_matrix(x, taps) for x in c.reshape(-1, length)]
        )
        b = np.linalg.lstsq(stacked, y.T.ravel())[0]
        found.append(b / (np.linalg.norm(b) or 1))
    return found


def _refined(y: np.ndarray, b: np.ndarray, length: int) -> Fit:
    """Fisher scoring on y ~ N(0, T(b) T(b)^H + noise).

    No library's optimiser can stand in: `released_guess` needs these very steps.
    """
    (rows, count), taps = y.shape, len(b)

    def fit(b: np.ndarray, noise: float) -> tuple[float, np.ndarray, np.ndarray]:
        matrix = scipy.linalg.convolution_matrix(b, length)
        root = scipy.linalg.cho_factor(matrix @ conj(matrix).T + noise * np.eye(rows))
        inverse = scipy.linalg.cho_solve(root, np.eye(rows))
        return (
            np.vdot(y, inverse @ y).real + 2 * count * np.log(np.diag(root[0]).real).sum(),
            matrix,
            inverse,
        )

    misfit = np.linalg.lstsq(scipy.linalg.convolution_matrix(b, length), y)[1].sum()
    noise, ridge = max(misfit / (count * (taps - 1)), 1e-12), 0.001
    cost, matrix, inverse = fit(b, noise)
    for _ in range(STEPS):
        residual, gain = inverse @ y, inverse @ matrix
        c = conj(matrix).T @ residual
        shifted = [scipy.linalg.convolution_matrix(x, taps) for x in c.T]
        slope = sum(conj(x).T @ r for x, r in zip(shifted, residual.T))
        slope = slope - count * np.array([np.trace(gain, -k) for k in range(taps)])
        curvature = sum(conj(x).T @ inverse @ x for x in shifted)
        ratio = np.clip(power(residual).sum() / (count * np.trace(inverse).real), 0.3, 3)
        while ridge < 1e3:
            step = np.linalg.solve(
                curvature + ridge * np.diag(curvature).real.mean() * np.eye(taps), slope
            )
            trial = b + step, max(noise * ratio ** (1 / (1 + ridge)), 1e-12)
            if (found := fit(*trial))[0] < cost:
                break
            ridge *= 5
        else:
            break
        gained = cost - found[0]
        b, noise = trial
        cost, matrix, inverse = found
        ridge = ridge / 5
        if gained < LEAST_GAIN:
            break
    return Fit(cost, b, noise)


def alignment(c: np.ndarray, symbols: Prior) -> complex | float:
    """The factor that takes c closest to the pilots, or else to the alphabet."""
    if isinstance(symbols, Known) and symbols.where.any():
        where, values = (np.broadcast_to(x, c.shape) for x in (symbols.where, symbols.values))
        rough = np.vdot(values[where], values[where]) / (np.vdot(values[where], c[where]) or 1)
    else:
        rough = 0
    inner = symbols.otherwise if isinstance(symbols, Known) else symbols
    if not isinstance(inner, Alphabet):
        return rough or 1.0
    points = np.array(inner.points)
    turns = (
        np.exp(2j * np.pi * np.arange(PHASES) / PHASES)
        if np.iscomplexobj(c)
        else np.array([1.0, -1.0])
    )
    factors, some = turns * np.sqrt(power(points).mean() / power(c).mean()), c.ravel()[:4096, None]
    misfits = np.array([power(x * some - points).min(axis=1).sum() for x in factors])
    if rough:
        misfits += [power(x * c[where] - values[where]).sum() for x in factors]
    return factors[np.argmin(misfits)]
