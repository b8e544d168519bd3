"""The paper's five experiments, with their figures.

The quick size has coarse grids and few trials.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db, up_to_scale_db

from . import peers, planted, shared
from .measuring import Row, Settings
from .recovery import calibration_error, tensor_error


def paper(settings: Settings) -> Iterator[Row]:
    for experiment in (_tensor, _calibration, _uncertainty, _deconvolution, _sensing):
        figure = Figure(figsize=(9, 3.4), layout="constrained")
        yield from experiment(settings, figure)
        figure.savefig(settings.images / f"{experiment.__name__[1:]}.png", dpi=90)


def _phases(
    axes: Any, across: Any, up: Any, seeds: range, error: Callable[..., float], **labels: str
) -> np.ndarray:
    """Success rates. Going up, a column ends at the first point where no trial succeeds."""
    rates = np.full((len(up), len(across)), np.nan)
    for column, x in enumerate(across):
        for row, y in enumerate(up):
            rates[row, column] = np.mean([error(x, y, seed) < -60 for seed in seeds])
            if not rates[row, column]:
                break
    axes.set_facecolor("0.85")
    mesh = axes.pcolormesh(across, up, rates, cmap="viridis", vmin=0, vmax=1, shading="nearest")
    axes.figure.colorbar(mesh, label=f"successes in {len(seeds)} trials (grey: not run)")
    axes.set(**labels, xlim=axes.get_xlim(), ylim=axes.get_ylim())
    return rates


def _reach(rates: np.ndarray, up: Any) -> np.ndarray:
    """In each column, the highest point at which most trials succeed."""
    return np.array([max([0, *np.asarray(up)[column > 0.5]]) for column in rates.T])


def _tensor(settings: Settings, figure: Figure) -> Iterator[Row]:
    seeds = settings.seeds(50 if settings.full else 2)
    rows = np.arange(40, 201, 10 if settings.full else 40)
    nonzeros = np.arange(5, 100, 5 if settings.full else 12)
    for axes, linear in zip(figure.subplots(1, 2), (True, False)):
        title = f"{'with' if linear else 'without'} linear terms"
        options = {} if settings.full else {"max_passes": 400, "tol": 1e-4, "dtype": "complex64"}
        error = lambda m, k, seed, x=linear, o=options: tensor_error(m, k, x, seed, **o)  # noqa: E731
        rates = _phases(
            axes,
            rows,
            nonzeros,
            seeds,
            error,
            title=title,
            xlabel="measurements M",
            ylabel="nonzeros K",
        )
        axes.plot([0, 220], [0, 110], "r", label="M = 2K")
        axes.legend(loc="upper left")
        share = np.mean(2 * _reach(rates, nonzeros) / rows)
        yield Row(
            f"iid tensor {title}, {len(seeds)} trials a point",
            f"succeeds up to {share:.0%} of the counting bound",
            "paper: very close to it" * linear,
            data={"rates": rates},
        )


def _calibration(settings: Settings, figure: Figure) -> Iterator[Row]:
    seeds = settings.seeds(10 if settings.full else 3)
    sizes = np.arange(2, 63, 4 if settings.full else 10)
    options = {} if settings.full else {"max_passes": 1000, "tol": 1e-4}
    axes, error = figure.subplots(), lambda *x: calibration_error(*x, **options)
    rates = _phases(
        axes,
        sizes,
        sizes,
        seeds,
        error,
        xlabel="gains Nb",
        ylabel="nonzeros K",
        title="self-calibration, M = 128",
    )
    axes.plot([0, 128], [128, 0], "r")
    reach = _reach(rates, sizes)
    yield Row(
        f"self-calibration, {len(seeds)} trials a point",
        f"succeeds up to Nb + K of about {np.median((sizes + reach)[reach > 0]):.0f}",
        "paper: M proportional to Nb + K",
        data={"rates": rates},
    )


def _uncertainty(settings: Settings, figure: Figure) -> Iterator[Row]:
    seeds, ratios = settings.seeds(100 if settings.full else 41), [0.15, 0.2, 0.3, 0.5, 0.7, 0.9]
    errors = np.zeros((len(ratios), len(seeds), 3, 2))
    for (i, ratio), (j, seed) in itertools.product(enumerate(ratios), enumerate(seeds)):
        known, perturbations, y, b, c, var = planted.uncertainty(ratio, seed)
        told = pb.priors.BernoulliGaussian(10 / 256, 1), pb.likelihoods.Gaussian(var)
        for k, (prior, noise) in enumerate([told, (None, None)]):
            problem = pb.MatrixUncertainty(
                known, perturbations, y, pb.priors.Gaussian(0, 1), prior, likelihood=noise
            )
            result = pb.solve(problem, max_passes=None if settings.full else 2000)
            errors[i, j, k] = nmse_db(result.b, b), nmse_db(result.c, c)
        on_support = (known + np.tensordot(b, perturbations, 1))[:, c != 0]
        errors[i, j, 2] = (
            nmse_db(peers.ridge((perturbations @ c).T, y - known @ c, var), b),
            nmse_db(peers.ridge(on_support, y, var), c[c != 0]),
        )
    medians = np.median(errors, axis=1)
    for n, axes in enumerate(figure.subplots(1, 2)):
        axes.plot(ratios, medians[..., n], "o-", label=["true priors", "all learned", "oracle"])
        axes.set(xlabel="M / N", ylabel=f"median error of {'bc'[n]} (dB)")
        axes.legend()
    for k, name in enumerate(("true priors", "all learned")):
        gap = (medians[1:, k] - medians[1:, 2]).max()
        yield Row(
            f"matrix uncertainty, {name}, {len(seeds)} trials",
            f"at most {gap:.1f} dB from the oracles, from M/N = 0.2 on",
            "3 dB",
            gap <= 3,
            {"medians": medians},
        )


def _deconvolution(settings: Settings, figure: Figure) -> Iterator[Row]:
    seeds, snrs = settings.seeds(500 if settings.full else 5), np.arange(15, 41, 5)
    for axes, qpsk in zip(figure.subplots(1, 2), (False, True)):
        errors = np.zeros((len(snrs), len(seeds), 3))
        for (i, snr), (j, seed) in itertools.product(enumerate(snrs), enumerate(seeds)):
            y, b, c, var = planted.channel(snr, qpsk, seed)
            result = pb.solve(
                pb.ChannelAndSymbols(
                    y, 63, 64, pb.priors.Alphabet.qpsk() if qpsk else pb.priors.Gaussian(0, 1)
                ),
                max_passes=1000,
            )
            estimates = (
                result.b,
                peers.cross_relation(y, 63, 192, qpsk)[0],
                peers.channel_given(y, c, 63, var),
            )
            errors[i, j] = [up_to_scale_db(x, b) for x in estimates]
        ours, theirs, oracle = np.median(errors, axis=1).T
        axes.plot(
            snrs,
            np.c_[ours, theirs, oracle],
            "o-",
            label=["P-BiG-AMP", "cross-relation", "symbols known"],
        )
        axes.set(
            xlabel="SNR (dB)",
            ylabel="median error of the channel (dB)",
            title="QPSK symbols" if qpsk else "Gaussian symbols",
        )
        axes.legend()
        lead = np.interp(20, -theirs, snrs) - np.interp(20, -ours, snrs)
        yield Row(
            f"blind deconvolution, {axes.get_title()}, {len(seeds)} trials",
            f"reaches -20 dB at {lead:.1f} dB less SNR than cross-relation",
            "about 5 dB",
            lead > 4,
        )
    yield Row(
        "the same with QPSK, at 40 dB SNR",
        f"{ours[-1] - oracle[-1]:.1f} dB from the oracle",
        "at the oracle",
        ours[-1] - oracle[-1] < 0.5,
    )


def _sensing(settings: Settings, figure: Figure) -> Iterator[Row]:
    cases = shared.load()
    seeds = settings.seeds(10 if settings.full else 2)
    counts = (5000, 8000, 10000)[: 3 if settings.full else 1]
    ranks = np.arange(2, 41 if settings.full else 27, 2 if settings.full else 4)
    shares = np.arange(0.02, 0.5 if settings.full else 0.35, 0.02 if settings.full else 0.05)
    figure.set_figheight(3.4 * len(counts))
    for count, panels in zip(counts, figure.subplots(len(counts), 2, squeeze=False)):

        def ours(rank: int, share: float, seed: int, count: int = count) -> float:
            phi, y, truth, _ = cases.synthetic(rank, share, count, seed=seed)
            return nmse_db(
                pb.solve(
                    pb.LowRankPlusSparse(phi, y, truth.shape, rank),
                    tol=1e-4,
                    max_passes=1000 if settings.full else 400,
                ).low_rank,
                truth,
            )

        def convex(rank: int, share: float, seed: int, count: int = count) -> float:
            phi, y, truth, _ = cases.synthetic(rank, share, count, seed=seed)
            errors = (
                nmse_db(low, truth)
                for low, _ in itertools.islice(peers.convex(phi, y, truth.shape, 1.0, 0.99), 1200)
            )
            return next((x for x in errors if x < -60), 0.0)

        solved = []
        for axes, (name, error) in zip(panels, {"P-BiG-AMP": ours, "convex": convex}.items()):
            rates = _phases(
                axes,
                ranks,
                shares,
                seeds,
                error,
                title=f"{name}, M = {count}",
                xlabel="rank",
                ylabel="share of outliers",
            )
            axes.plot(fine := np.arange(60), (count - fine * (200 - fine)) / 1e4, "r")
            solved.append(int(np.sum(rates > 0.5)))
        possible = int(np.sum(ranks * (200 - ranks) + 1e4 * shares[:, None] <= count))
        found = (
            f"solves {solved[0]} of the {possible} points within the counting bound; "
            f"convex {solved[1]}"
        )
        yield Row(
            f"matrix compressive sensing, M = {count}, {len(seeds)} trials a point",
            found,
            "paper: far beyond convex",
            solved[0] > solved[1],
        )
