"""State evolution for the paper's first experiment: sparse complex b and c under an iid tensor."""

import numpy as np
from scipy.special import expit

SIZE = 100
# The variance of the linear terms' entries, in the authors' script.
LINEAR = 100.0


def _error(rate: float, precision: np.ndarray) -> np.ndarray:
    """The least mean squared error of a Bernoulli-Gaussian entry that is seen in complex noise."""
    edges = np.r_[0, np.geomspace(1e-10, 40, 2000)]
    squares, mass = (edges[1:] + edges[:-1]) / 2, -np.diff(np.exp(-edges))
    odds = np.log(rate / (1 - rate) / (1 + precision))
    missed = expit(-odds[:, None] - precision[:, None] * squares)
    return rate * (1 + precision * ((missed * squares) @ mass)) / (1 + precision)


def tensor_rows(nonzeros: float, linear: bool) -> float:
    """The least M with which the precision of the evidence rises without end.

    One step takes it to M times the power of z's slope, over the variance of z.
    """
    rate, precision, strength = nonzeros / SIZE, np.geomspace(1e-3, 1e6, 200), LINEAR * linear
    error = _error(rate, precision)
    known = rate - error
    z_var = SIZE**2 * (rate**2 - known**2) + 2 * SIZE * strength * error
    return float(np.max(precision * z_var / (SIZE * known + strength)))
