"""One trial of each of the paper's experiments. Each returns errors in decibels.

A trial that fails would use all the passes allowed, so the phase plots have limits of their own.
"""

import itertools
from typing import Any

import numpy as np

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db, up_to_scale_db

from . import peers, planted, shared
from .recovery import calibration_error, tensor_error

SUCCESS_DB = -60.0
OPTIONS: dict[str, Any] = {"tol": 1e-4, "threads": 1}


def tensor(linear: bool, rows: int, nonzeros: int, seed: int) -> float:
    return tensor_error(rows, nonzeros, linear, seed, "complex64", max_passes=1000, **OPTIONS)


def calibration(gains: int, nonzeros: int, seed: int) -> float:
    return calibration_error(gains, nonzeros, seed, max_passes=2000, **OPTIONS)


def uncertainty(ratio: float, seed: int) -> list[tuple[float, float]]:
    """Of b and of c: with the true priors, with all learned, and of the two oracles."""
    known, perturbations, y, b, c, var = planted.uncertainty(ratio, seed)
    told = pb.priors.BernoulliGaussian(10 / 256, 1), pb.likelihoods.Gaussian(var)
    errors = []
    for prior, noise in (told, (None, None)):
        problem = pb.MatrixUncertainty(
            known, perturbations, y, pb.priors.Gaussian(0, 1), prior, likelihood=noise
        )
        # Below the phase transition, most attempts fail.
        result = pb.solve(problem, max_passes=600 if ratio < 0.2 else None)
        errors.append((nmse_db(result.b, b), nmse_db(result.c, c)))
    on_support = (known + np.tensordot(b, perturbations, 1))[:, c != 0]
    of_b = nmse_db(peers.ridge((perturbations @ c).T, y - known @ c, var), b)
    return [*errors, (of_b, nmse_db(peers.ridge(on_support, y, var), c[c != 0]))]


def deconvolution(qpsk: bool, snr_db: float, seed: int) -> list[float]:
    """Of the channel: ours, by cross-relation, and with the symbols known."""
    y, b, c, var = planted.channel(snr_db, qpsk, seed)
    symbols = pb.priors.Alphabet.qpsk() if qpsk else pb.priors.Gaussian(0, 1)
    estimates = (
        pb.solve(pb.ChannelAndSymbols(y, 63, 64, symbols), max_passes=1000).b,
        peers.cross_relation(y, 63, 192, qpsk)[0],
        peers.channel_given(y, c, 63, var),
    )
    return [up_to_scale_db(x, b) for x in estimates]


def _sensed(count: int, rank: int, share: float, seed: int) -> tuple[Any, np.ndarray, np.ndarray]:
    phi, y, low_rank, _ = shared.load().synthetic(rank, share, count, seed=seed)
    return *planted.single(phi, y), low_rank


def sensing(count: int, rank: int, share: float, seed: int) -> float:
    phi, y, truth = _sensed(count, rank, share, seed)
    problem = pb.LowRankPlusSparse(phi, y, truth.shape, rank)
    return nmse_db(pb.solve(problem, assess=False, **OPTIONS).low_rank, truth)


def convex(count: int, rank: int, share: float, seed: int) -> float:
    """It has failed once a hundred passes gain less than a tenth of a decibel."""
    phi, y, truth = _sensed(count, rank, share, seed)
    errors: list[float] = []
    for low_rank, _ in itertools.islice(peers.convex(phi, y, truth.shape, 1.0, 0.99), 1200):
        errors.append(nmse_db(low_rank, truth))
        if errors[-1] < SUCCESS_DB or (len(errors) > 300 and errors[-100] - errors[-1] < 0.1):
            break
    return errors[-1]
