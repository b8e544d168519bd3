"""The paper's five experiments, with their figures. Without --full, the grids are coarse."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pbigamp_dist as pb

from . import evolution, ledger, paper_trials
from .measuring import Row, Settings

# The trials for each point: with --full, and without.
TRIALS = {
    "tensor": (50, 2),
    "calibration": (10, 3),
    "uncertainty": (100, 41),
    "deconvolution": (500, 5),
    "sensing": (10, 2),
}


@dataclass
class Experiment:
    book: ledger.Ledger
    seeds: range
    full: bool
    figure: Figure

    @property
    def trials(self) -> str:
        return f"{len(self.seeds)} trial{'s' * (len(self.seeds) > 1)} a point"

    def outcomes(self, trial: ledger.Trial, points: list[tuple[Any, ...]]) -> np.ndarray:
        """With an axis for the points, and then one for the seeds."""
        cases = [(*point, seed) for point in points for seed in self.seeds]
        found = self.book.outcomes(trial, cases)
        return found.reshape(len(points), len(self.seeds), *found.shape[1:])

    def phases(
        self, axes: Any, trial: ledger.Trial, first: tuple[Any, ...], across: Any, up: Any
    ) -> np.ndarray:
        """Success rates. Going up, a column ends at the first point where no trial succeeds."""
        rates, alive = np.full((len(up), len(across)), np.nan), np.arange(len(across))
        for row, y in enumerate(up):
            errors = self.outcomes(trial, [(*first, x, y) for x in across[alive]])
            rates[row, alive] = np.mean(errors < paper_trials.SUCCESS_DB, axis=1)
            alive = alive[rates[row, alive] > 0]
        axes.set_facecolor("0.85")
        mesh = axes.pcolormesh(across, up, rates, vmin=0, vmax=1, shading="nearest")
        self.figure.colorbar(mesh, label=f"successes, {self.trials} (grey: not run)")
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        return rates

    def tensor(self) -> Iterator[Row]:
        rows = np.arange(40, 201, 10 if self.full else 40)
        nonzeros = np.arange(5, 100, 5 if self.full else 10)
        for axes, linear in zip(self.figure.subplots(1, 2), (True, False)):
            title = f"{'with' if linear else 'without'} linear terms"
            rates = self.phases(axes, paper_trials.tensor, (linear,), rows, nonzeros)
            needed = np.array([evolution.tensor_rows(k, linear) for k in range(1, 100)])
            axes.plot([0, 220], [0, 110], "r", label="counting bound")
            axes.plot(needed, range(1, 100), "k--", label="state evolution")
            axes.set(title=title, xlabel="measurements M", ylabel="nonzeros K")
            axes.legend(loc="upper left")
            allowed = needed[nonzeros - 1, None] <= rows
            found = (
                f"solves {np.nansum(rates):.0f} points, where state evolution allows "
                f"{allowed.sum()} and the counting bound {np.sum(2 * nonzeros[:, None] <= rows)}"
            )
            met = np.nansum(rates) >= 0.9 * allowed.sum()
            what = f"iid tensor {title}, {self.trials}"
            yield Row(what, found, "nine tenths of state evolution", met, {"rates": rates})

    def calibration(self) -> Iterator[Row]:
        sizes, axes = np.arange(2, 63, 4 if self.full else 10), self.figure.subplots()
        rates = self.phases(axes, paper_trials.calibration, (), sizes, sizes)
        axes.set(xlabel="gains Nb", ylabel="nonzeros K", title="self-calibration, M = 128")
        reach = np.array([max([0, *sizes[column >= 0.5]]) for column in rates.T])
        yield Row(
            f"self-calibration, {self.trials}",
            f"succeeds up to Nb + K of about {np.median((sizes + reach)[reach > 0]):.0f}",
            "paper: M proportional to Nb + K",
            data={"rates": rates},
        )

    def uncertainty(self) -> Iterator[Row]:
        ratios, names = [0.15, 0.2, 0.3, 0.5, 0.7, 0.9], ["true priors", "all learned", "oracle"]
        medians = np.median(self.outcomes(paper_trials.uncertainty, [*zip(ratios)]), axis=1)
        for n, axes in enumerate(self.figure.subplots(1, 2)):
            axes.plot(ratios, medians[..., n], "o-", label=names)
            axes.set(xlabel="M / N", ylabel=f"median error of {'bc'[n]} (dB)")
            axes.legend()
        for k, name in enumerate(names[:2]):
            gap = (medians[1:, k] - medians[1:, 2]).max()
            yield Row(
                f"matrix uncertainty, {name}, {self.trials}",
                f"at most {gap:.1f} dB from the oracles, from M/N = 0.2 on",
                "3 dB",
                gap <= 3,
                {"medians": medians},
            )

    def deconvolution(self) -> Iterator[Row]:
        snrs, names = np.arange(15, 41, 5), ["P-BiG-AMP", "cross-relation", "symbols known"]
        for axes, qpsk in zip(self.figure.subplots(1, 2), (False, True)):
            errors = self.outcomes(paper_trials.deconvolution, [(qpsk, snr) for snr in snrs])
            ours, theirs, oracle = np.median(errors, axis=1).T
            title = "QPSK symbols" if qpsk else "Gaussian symbols"
            axes.plot(snrs, np.c_[ours, theirs, oracle], "o-", label=names)
            axes.set(xlabel="SNR (dB)", ylabel="median error of the channel (dB)", title=title)
            axes.legend()
            lead = np.interp(20, -theirs, snrs) - np.interp(20, -ours, snrs)
            yield Row(
                f"blind deconvolution, {title}, {self.trials}",
                f"reaches -20 dB at {lead:.1f} dB less SNR than cross-relation",
                "about 5 dB",
                lead > 4,
            )
        gap = ours[-1] - oracle[-1]
        found = f"{abs(gap):.1f} dB from the oracle"
        yield Row("the same with QPSK, at 40 dB SNR", found, "at the oracle", gap < 0.5)

    def sensing(self) -> Iterator[Row]:
        counts = (5000, 8000, 10000) if self.full else (5000,)
        ranks = np.arange(2, 41, 2) if self.full else np.arange(2, 27, 4)
        shares = (np.arange(2, 50, 2) if self.full else np.arange(2, 35, 5)) / 100
        methods = {"P-BiG-AMP": paper_trials.sensing, "convex": paper_trials.convex}
        self.figure.set_figheight(3.4 * len(counts))
        needed = np.array([[_needed(rank, share) for rank in ranks] for share in shares])
        for count, panels in zip(counts, self.figure.subplots(len(counts), 2, squeeze=False)):
            solved = []
            for axes, (name, trial) in zip(panels, methods.items()):
                solved.append(np.nansum(self.phases(axes, trial, (count,), ranks, shares)))
                axes.plot(fine := np.arange(60), (count - fine * (200 - fine)) / 1e4, "r")
                axes.set(title=f"{name}, M = {count}", xlabel="rank", ylabel="share of outliers")
            panels[0].contour(ranks, shares, needed, [count - 1], colors="k", linestyles="--")
            possible = np.sum(ranks * (200 - ranks) + 1e4 * shares[:, None] <= count)
            found = (
                f"solves {solved[0]:.0f} points, where state evolution allows "
                f"{np.sum(needed <= count)} and the counting bound {possible}; "
                f"convex {solved[1]:.0f}"
            )
            what = f"matrix compressive sensing, M = {count}, {self.trials}"
            yield Row(what, found, "paper: far beyond convex", solved[0] > solved[1])


def _needed(rank: int, share: float) -> int:
    try:
        return pb.measurements_needed((100, 100), rank, share, complex_valued=True)
    except pb.InputError:  # more than one for each entry
        return 10_001


def paper(settings: Settings) -> Iterator[Row]:
    if strange := settings.trials.keys() - TRIALS.keys():
        raise SystemExit(f"There is no experiment {strange.pop()}, only {', '.join(TRIALS)}.")
    with ledger.opened(settings.output / "paper-trials.jsonl", settings.workers) as book:
        for name, counts in TRIALS.items():
            if seeds := settings.seeds(settings.trials.get(name, counts[not settings.full])):
                figure = Figure(figsize=(9, 3.4), layout="constrained")
                yield from getattr(Experiment(book, seeds, settings.full, figure), name)()
                figure.savefig(settings.images / f"{name}.png", dpi=90)
