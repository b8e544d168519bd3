"""A start for blind deconvolution of sparse signals, such as seismic or calcium traces.

A stretch of y around a spike is roughly the filter, but shifted by an unknown amount. So several
such stretches are each set in a window three filters wide, where no shift cuts them off, and
refined by thresholding the signals and fitting the filter in turn.
"""

import collections
import math
from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from ..arrays import conj, power
from .cross_relations import Fit

CANDIDATES, CROPS = 6, 5
# Two candidates have found the same filter if their costs are this close, for each measurement.
SAME_COST = 0.02
# Signals are clearly sparse if taking them so saves this much, for each measurement.
CLEAR_GAIN = 0.2
# Thresholds, relative to the largest response to the filter. Each gets so many gradient steps.
THRESHOLDS, STEPS = np.geomspace(0.3, 1e-6, 120), 10
# Under this many deviations of the noise, a threshold would let noise through. The signals are
# final once that floor has fallen by less than a tenth over so many thresholds.
LEAST_THRESHOLD, PATIENCE = 2.5, 6
MEDIAN_DEVIATION = 0.6745
# Relative to y's power, for when the fit is exact.
LEAST_NOISE = 1e-12


class _Circle:
    """Circular convolution along the first axis, of the length and kind of y."""

    def __init__(self, y: np.ndarray) -> None:
        self.period, circular = len(y), np.iscomplexobj(y)
        self._there = scipy.fft.fft if circular else scipy.fft.rfft
        self._back = scipy.fft.ifft if circular else scipy.fft.irfft

    def spectrum(self, x: np.ndarray) -> np.ndarray:
        return self._there(x, self.period, axis=0).reshape(-1, x.size // len(x))

    def signal(self, spectrum: np.ndarray) -> np.ndarray:
        return self._back(spectrum, self.period, axis=0)


def best_fit(y: np.ndarray, taps: int, length: int) -> Fit | None:
    """A filter of unit norm, for signals of this length, and y of unit power."""
    padding = scipy.fft.next_fast_len(len(y) + 2 * taps) - len(y) if length < len(y) else 0
    padded, found = np.pad(y, ((0, padding), (0, 0))), []
    for stretch in _stretches(y, taps):
        wide = np.pad(stretch, min(taps - 1, (len(padded) - taps) // 2))
        wide, c = _alternated(padded, wide / np.linalg.norm(wide))
        found.append(min(_crops(y, wide, c, taps, length), key=lambda fit: fit.cost))
        found.sort(key=lambda fit: fit.cost)
        if len(found) > 1 and found[1].cost - found[0].cost < SAME_COST * y.size:
            break
    return found[0] if found and found[0].cost < math.inf else None


def _crops(y: np.ndarray, wide: np.ndarray, c: np.ndarray, taps: int, length: int) -> Iterator[Fit]:
    """Where a filter's ends are faint, only the ends of y tell which shift is right."""
    energies = np.convolve(power(wide), np.ones(taps), "valid")
    for first in np.argsort(-energies)[:CROPS]:
        size = energies[first] ** 0.5 or 1.0
        yield _judged(y, wide[first : first + taps] / size, size * np.roll(c, first, 0)[:length])


def _stretches(y: np.ndarray, taps: int) -> Iterator[np.ndarray]:
    """Those that stand out most from their surroundings, and so are likeliest to hold one spike."""
    sums = np.cumsum(np.pad(power(y), ((taps + 1, taps), (0, 0))), axis=0)
    inner = (sums[taps:] - sums[:-taps])[taps:-taps]
    outer = sums[3 * taps :] - sums[: -3 * taps]
    merit = inner / (outer + taps * power(y).mean())
    for _ in range(CANDIDATES):
        row, column = np.unravel_index(np.argmax(merit), merit.shape)
        if merit[row, column] > 0:
            yield y[row : row + taps, column]
        merit[max(row - taps, 0) : row + taps, column] = 0


def _alternated(y: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    circle = _Circle(y)
    of_y = circle.spectrum(y)
    for c in _thresholded(y, b):
        of_c = circle.spectrum(c)
        own, cross = (circle.signal((conj(of_c) * x).sum(axis=1))[: len(b)] for x in (of_c, of_y))
        if own[0]:
            own[0] *= 1 + 1e-9
            fitted = scipy.linalg.solve_toeplitz(own, cross)
            b[:] = fitted / np.linalg.norm(fitted)
    return b, c


def _thresholded(y: np.ndarray, b: np.ndarray, length: int | None = None) -> Iterator[np.ndarray]:
    """The signals at each threshold, by accelerated gradient steps. b may change in between."""
    circle, c = _Circle(y), np.zeros_like(y)
    of_y = circle.spectrum(y)
    largest = abs(circle.signal(conj(circle.spectrum(b)) * of_y)).max()
    floors: list[float] = []
    for share in THRESHOLDS:
        of_b = circle.spectrum(b)
        residual = y - circle.signal(of_b * circle.spectrum(c))
        floor = LEAST_THRESHOLD * np.median(abs(residual)) / MEDIAN_DEVIATION * c.any()
        floors += [floor] * bool(floor > share * largest)
        if len(floors) > PATIENCE and floors[-1] > 0.9 * floors[-1 - PATIENCE]:
            return
        threshold = max(share * largest, floor)
        # Spikes well above the threshold are shrunk less, so that the filter is not biased.
        step = 1 / power(of_b).max()
        limits, before = step * threshold / (1 + abs(c) / (3 * threshold)), c
        for n in range(STEPS):
            ahead = c + n / (n + 3) * (c - before)
            slope = circle.signal(conj(of_b) * (of_y - of_b * circle.spectrum(ahead)))
            moved = ahead + step * slope
            c, before = moved * (1 - limits / np.maximum(abs(moved), limits)), c
            c[length or len(c) :] = 0
        yield c


def spikes(y: np.ndarray, b: np.ndarray, length: int) -> np.ndarray:
    """Sparse signals of this length, given a filter of unit norm."""
    last = collections.deque(_thresholded(y, b, length) if y.any() else [y], maxlen=1)
    return last[0][:length]


def is_clearly_sparse(y: np.ndarray, fit: Fit) -> bool:
    """Whether the fit is far better than Gaussian signals with the same spectrum would allow."""
    spectrum = power(np.fft.fft(fit.b, len(y))) * max(1 - fit.noise, 0) + fit.noise
    return fit.cost / y.size < 1 + np.log(spectrum).mean() - CLEAR_GAIN


def _judged(y: np.ndarray, b: np.ndarray, c: np.ndarray) -> Fit:
    """The cost of y if the signals are Gaussian where c has spikes, and zero elsewhere."""
    snapshots, places = np.nonzero(c.T)
    count, size = len(places), y.size
    if not 0 < count < c.size:
        return Fit(math.inf, b, 1.0)
    rows = snapshots[:, None] * len(y) + (places[:, None] + np.arange(len(b))) % len(y)
    columns = np.repeat(np.arange(count), len(b))
    matrix = scipy.sparse.csc_array((np.tile(b, count), (rows.ravel(), columns)), (size, count))
    flat, var, adjoint = y.T.ravel(), power(c).sum() / count, matrix.conj().T
    noise = max(power(flat - matrix @ c[places, snapshots]).mean(), LEAST_NOISE)
    gram = adjoint @ matrix + noise / var * scipy.sparse.eye_array(count)
    factors = scipy.sparse.linalg.splu(gram.tocsc())
    misfit = np.vdot(flat, flat - matrix @ factors.solve(adjoint @ flat)).real
    volume = np.log(abs(factors.U.diagonal()) * var / noise).sum()
    rate = count / c.size
    support = -count * math.log(rate) - (c.size - count) * math.log1p(-rate)
    support *= 1 if np.iscomplexobj(y) else 2
    scale = max(misfit / size, LEAST_NOISE)
    return Fit(size * (1 + math.log(scale)) + volume + support, b, scale)
