"""The report's figures. Large arrays are thinned as they are read."""

import base64
import io
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..results.lazy import LowRankArray, Total
from ..results.result import Result

BLUE, ORANGE, GREY = "#2166ac", "#d6604d", "#8c8c8c"
MOST_PIXELS, FRAMES, MOST_POINTS = 400, 4, 2000


def _figure(height: float, rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _encoded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _tidy(axes: Any, title: str, along: str) -> None:
    axes.set(title=title, xlabel=along)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.spines[["top", "right"]].set_visible(False)


def convergence(history: list[dict[str, Any]]) -> str:
    steps = [x for x in history if x["event"] in ("step", "rejected")]
    titles = {"error_db": "Error (dB)", "step": "Step", "rank": "Rank"}
    titles = {key: x for key, x in titles.items() if steps[-1][key] is not None}
    figure, (panels,) = _figure(2.8, 1, len(titles))
    for axes, (key, title) in zip(panels, titles.items()):
        axes.plot([x["passes"] for x in steps], [x[key] for x in steps], color=BLUE)
        if rejected := [(x["passes"], x[key]) for x in steps if x["event"] == "rejected"]:
            axes.plot(*zip(*rejected), "x", color=ORANGE)
        if key != "error_db":
            axes.set_ylim(0, 1.05 * max(1, *(x[key] or 0 for x in steps)))
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=key == "rank"))
        _tidy(axes, title, "pass")
    return _encoded(figure)


def timing(history: list[dict[str, Any]]) -> str:
    figure, ((axes,),) = _figure(1.6, 1, 1)
    names = ["reading", "computing", "waiting"]
    seconds = [sum(x[name] for x in history) for name in names]
    axes.bar_label(axes.barh(names, seconds, color=[ORANGE, BLUE, GREY]), fmt=" %.3g s")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return _encoded(figure)


def spectrum(result: Result) -> str:
    b, b_var, c, c_var = (np.asarray(x) for x in (result.b, result.b_var, result.c, result.c_var))
    values = np.linalg.svdvals(np.linalg.qr(b).R @ np.linalg.qr(c.T).R.T)
    doubt = np.sqrt(
        b_var.sum(0) * (abs(c) ** 2 + c_var).sum(1) + (abs(b) ** 2).sum(0) * c_var.sum(1)
    )
    figure, ((axes,),) = _figure(2.6, 1, 1)
    for heights, style, colour, label in (
        (values, "o-", BLUE, "singular value"),
        (np.sort(doubt)[::-1], "--", GREY, "uncertainty of a component"),
    ):
        axes.plot(
            np.arange(len(heights)) + 1,
            np.where(heights > 0, heights, np.nan),
            style,
            color=colour,
            label=label,
            markersize=4,
        )
    axes.set_yscale("log" if values.any() else "linear")
    axes.legend(frameon=False)
    _tidy(axes, "", "component")
    return _encoded(figure)


def _show(figure: Figure, panels: Any, images: list[np.ndarray], name: str, **style: Any) -> None:
    images = [
        np.sqrt(x) if name.endswith("_var") else abs(x) if np.iscomplexobj(x) else x for x in images
    ]
    low, high = np.percentile(np.stack(images), [0.2, 99.8])
    colours = "magma" if name.endswith("_var") else "gray"
    if name == "sparse":
        high = max(float(abs(x).max()) for x in images) or 1.0
        low, colours = -high, "RdBu_r"
    for axes, image in zip(panels, images):
        drawn = axes.imshow(image, colours, vmin=low, vmax=high, interpolation="nearest", **style)
    figure.colorbar(drawn, ax=list(panels), shrink=0.85, aspect=15)


def matrix(result: Result) -> str:
    """Some frames of a video, or else the matrix itself."""
    layout, factors = result._record.layout, result._factors()
    rows = {
        "estimate": "Estimate",
        "low_rank": "Low-rank part",
        "sparse": "Outliers",
        "low_rank_var": "Uncertainty (s.d.)",
    }
    arrays: dict[str, Any] = {
        name: LowRankArray(factors, layout, name.endswith("_var"))
        for name in ("low_rank", "low_rank_var")
    }
    if "sparse" in result.names:
        sparse = result._lazy("sparse")
        arrays |= {"sparse": sparse, "estimate": Total(arrays["low_rank"], sparse)}
    rows, shape = {name: x for name, x in rows.items() if name in arrays}, layout.shape
    thin = tuple(slice(None, None, math.ceil(n / MOST_PIXELS)) for n in shape[:2])
    if len(shape) == 2:
        figure, (panels,) = _figure(3.4, 1, len(rows))
        for axes, (name, title) in zip(panels, rows.items()):
            _show(
                figure,
                [axes],
                [arrays[name][thin]],
                name,
                aspect="auto",
                extent=(0, shape[1], shape[0], 0),
            )
            axes.set_title(title)
        return _encoded(figure)
    frames = np.unique(np.linspace(0, shape[-1] - 1, FRAMES).astype(int)).tolist()
    figure, grid = _figure(
        len(rows) * (0.25 + 1.9 * min(max(shape[0] / shape[1], 0.6), 1.5)), len(rows), len(frames)
    )
    for panels, (name, title) in zip(grid, rows.items()):
        _show(
            figure,
            panels,
            [arrays[name][(*thin, *[0] * (len(shape) - 3), n)] for n in frames],
            name,
        )
        panels[0].set_ylabel(title)
        for axes, n in zip(panels, frames):
            axes.set(xticks=[], yticks=[], title=f"frame {n}" * (name == "low_rank"))
    return _encoded(figure)


def unknowns(result: Result) -> str:
    """The start of each block, or of its first column, with two standard deviations either side."""
    names = [x for x in result.names if f"{x}_var" in result.names]
    figure, grid = _figure(2.2 * len(names), len(names), 1)
    for (axes,), name in zip(grid, names):
        key = (slice(MOST_POINTS), *[0] * (len(result._lazy(name).shape) - 1))
        mean, spread = result._lazy(name)[key], 2 * np.sqrt(result._lazy(f"{name}_var")[key])
        title, mean = (f"|{name}|", abs(mean)) if np.iscomplexobj(mean) else (name, mean)
        axes.errorbar(np.arange(len(mean)), mean, spread, fmt=".", color=BLUE, ecolor=GREY)
        _tidy(axes, title.replace("$", r"\$"), "index")
    return _encoded(figure)
