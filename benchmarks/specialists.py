"""GAP-TV and BART beside us, on their own instruments. Each side gets one core."""

import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import pbigamp_dist as pb

from . import shared
from .instruments import REFERENCE, built_in, score, shown, wanted
from .measuring import Row, Settings

WEIGHTS = {"GAP-TV": (0.01, 0.03, 0.1), "BART": (0.0001, 0.0003, 0.001)}
CASES = {
    "exposure-runner": "GAP-TV",
    "exposure-traffic": "GAP-TV",
    "spokes-brain": "BART",
    "spokes-pincat": "BART",
    "coils-brain": "BART",
}
PEERS_PASSES = (10, 20, 40, 70, 100)
NEAR_DB = 0.1


class Point(NamedTuple):
    seconds: float
    score: float


def _peer(name: str, x: np.ndarray, y: np.ndarray) -> Callable[[float, int], np.ndarray]:
    """As a function of its weight and its passes."""
    peers, operator = shared.load("peers"), built_in(name, x, None)
    if CASES[name] == "GAP-TV":
        snapshots = y.reshape(operator.measured_shape)
        return lambda weight, passes: peers.gap_tv(snapshots, operator.masks, weight, passes)
    maps = np.ones((*x.shape[:2], 1)) if operator.sensitivities is None else operator.sensitivities
    mask = operator.mask.astype(bool)
    return lambda weight, passes: peers.bart(y, mask, maps, [f"L:7:7:{weight}"], passes)


def _curves(name: str) -> dict[str, list[Point]]:
    x, _, y = shared.load("instruments").case(name)
    peer, operator = _peer(name, x, y), built_in(name, x, None)

    def timed(run: Callable[..., Any], *arguments: Any, **options: Any) -> Point:
        """The processor's time, with that of child processes, which other jobs hardly change."""
        began = sum(os.times()[:4])
        estimate = np.asarray(run(*arguments, **options))
        return Point(sum(os.times()[:4]) - began, score(name, estimate, x))

    def ours(**options: Any) -> Any:
        return pb.solve(pb.LowRankPlusSparse(operator, y, x.shape), threads=1, **options).estimate

    last = {weight: timed(peer, weight, PEERS_PASSES[-1]) for weight in WEIGHTS[CASES[name]]}
    weight = max(last, key=lambda weight: last[weight].score)
    theirs = [*(timed(peer, weight, passes) for passes in PEERS_PASSES[:-1]), last[weight]]

    whole, early, passes = timed(ours, effort="quick", assess=False), [], 10
    while passes < 100 and not (early and early[-1].score >= max(p.score for p in theirs)):
        early.append(timed(ours, effort="quick", max_passes=passes))
        passes = round(1.15 * passes)
    return {CASES[name]: theirs, 'effort="quick"': [*early, whole], "the defaults": [timed(ours)]}


def _plot(curves: dict[str, dict[str, list[Point]]], settings: Settings) -> None:
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    panels[2].axis("off")
    for panel, (name, lines) in zip(np.delete(panels, 2), curves.items()):
        for (label, points), style in zip(lines.items(), ("C1s-", "C0.-", "C0*")):
            seconds, scores = np.transpose(points)
            sign = np.sign(REFERENCE[name])
            panel.semilogx(seconds, sign * scores, style, label=label, ms=6 + 6 * ("*" in style))
        unit = "PSNR, higher is better" if REFERENCE[name] > 0 else "error in dB, lower is better"
        panel.set(title=name, xlabel="seconds on one core", ylabel=unit)
        panel.grid(alpha=0.3)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params("x", which="minor", labelbottom=False)
        panel.set_xlim(0.1, 100)
    handles, labels = panels[0].get_legend_handles_labels()
    panels[2].legend(handles, ["GAP-TV above, BART below", *labels[1:]], loc="center")
    figure.savefig(settings.images / "specialists.png", dpi=90)


def specialists(settings: Settings) -> Iterator[Row]:
    os.environ["OMP_NUM_THREADS"] = "1"  # for BART
    curves = {}
    for name, peer in CASES.items():
        curves[name] = _curves(name)
        theirs, quick, (full,) = curves[name].values()
        best = max(x.score for x in theirs)
        seconds = min(x.seconds for x in theirs if x.score >= best - NEAR_DB)
        level = min((x.seconds for x in quick if x.score >= best), default=np.inf)
        yield Row(
            f"`{name}`, time to {peer}'s best, {shown(name, best)}",
            f"**{seconds / level:.1f}x**: {level:.1f} against {seconds:.1f} s",
            "2x",
            seconds >= 2 * level,
            curves[name],
        )
        least = wanted(name)
        yield Row(
            f"`{name}`, whole solves",
            f"{shown(name, full.score)} in {full.seconds / theirs[-1].seconds:.1f} times {peer}'s "
            f"time; quick, {shown(name, quick[-1].score)} in "
            f"{quick[-1].seconds / theirs[-1].seconds:.1f} times",
            shown(name, least) + " within 10 times" * (peer == "GAP-TV"),
            full.score >= least and (peer == "BART" or full.seconds <= 10 * theirs[-1].seconds),
        )
    _plot(curves, settings)
