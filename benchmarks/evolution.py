"""Whether the solver reaches what state evolution allows, on matrices and on the iid tensor."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db

from . import shared
from .measuring import Row, Settings

# Ranks and shares of outliers of the paper's matrix, which its measurements barely determine.
HARDEST, MEASUREMENTS = ((25, 0.01), (18, 0.1), (10, 0.25)), 5000
# Of b and of c, in the paper's first experiment.
SIZE = 100
# The variance of the linear terms' entries, in the authors' script.
LINEAR = 100.0


def evolution(settings: Settings) -> Iterator[Row]:
    figure, targets = Figure(figsize=(6, 3.4), layout="constrained"), -np.geomspace(2, 60, 40)
    axes = figure.subplots()
    axes.axhline(MEASUREMENTS, color="0.6")
    for rank, share in HARDEST:
        curve = [pb.measurements_needed((100, 100), rank, share, None, x, True) for x in targets]
        axes.plot(targets, curve, label=f"rank {rank}, {share:.0%} outliers")
        allowed = curve[-1] <= MEASUREMENTS
        for count in (MEASUREMENTS,) if allowed else (MEASUREMENTS, 100 * round(curve[-1] / 96)):
            solved = sum(_is_solved(rank, share, count, seed) for seed in settings.seeds())
            yield Row(
                f"({rank}, {share}) from {count:,} measurements",
                f"solved on {solved} of 10 seeds; the forecast is {curve[-1]:,}",
                "8, where the forecast allows it",
                solved >= 8 or count < curve[-1],
            )
    axes.set(xlabel="error (dB)", ylabel="measurements", xlim=(-2, -40), ylim=(2000, 5500))
    axes.set_title("A complex 100 x 100 matrix")
    axes.legend()
    figure.savefig(settings.images / "evolution.png", dpi=90)


def _is_solved(rank: int, share: float, count: int, seed: int) -> bool:
    phi, y, low_rank, _ = shared.load().synthetic(rank, share, count, seed=seed)
    result = pb.solve(pb.LowRankPlusSparse(phi, y, low_rank.shape, rank))
    return nmse_db(result.low_rank, low_rank) < -60


def _error(rate: float, precision: np.ndarray) -> np.ndarray:
    """The least mean squared error of a Bernoulli-Gaussian entry that is seen in complex noise."""
    edges = np.r_[0, np.geomspace(1e-10, 40, 2000)]
    squares, mass = (edges[1:] + edges[:-1]) / 2, -np.diff(np.exp(-edges))
    odds = np.log(rate / (1 - rate) / (1 + precision))
    missed = expit(-odds[:, None] - precision[:, None] * squares)
    return rate * (1 + precision * ((missed * squares) @ mass)) / (1 + precision)


def tensor_rows(nonzeros: float, linear: bool) -> float:
    """For sparse complex b and c: the least M with which the precision rises without end.

    One step takes it to M times the power of z's slope, over the variance of z.
    """
    rate, precision, strength = nonzeros / SIZE, np.geomspace(1e-3, 1e6, 200), LINEAR * linear
    error = _error(rate, precision)
    known = rate - error
    z_var = SIZE**2 * (rate**2 - known**2) + 2 * SIZE * strength * error
    return float(np.max(precision * z_var / (SIZE * known + strength)))
