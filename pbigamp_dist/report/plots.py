"""The report's pictures, as addresses that hold their data. Each plot fits a narrow screen."""

import base64
import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from ..results.result import Result
from .panels import Panel

BLUE, ORANGE, GREY = "#2166ac", "#d6604d", "#8c8c8c"
MOST_POINTS, MOST_TICKS, LONGEST_TICK = 2000, 10, 18
# A larger frame is compressed with a slight loss, to keep the page small.
LOSSLESS_PIXELS = 1 << 15


def _address(kind: str, buffer: io.BytesIO) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _picture(shares: np.ndarray, colours: str) -> str:
    """Of values from 0 to 1."""
    shares, buffer = shares.clip(0, 1), io.BytesIO()
    levels = shares if shares.ndim == 3 else matplotlib.colormaps[colours](shares)[..., :3]
    image = Image.fromarray(np.rint(255 * levels).astype(np.uint8))
    exact = image.height * image.width <= LOSSLESS_PIXELS
    image.save(buffer, "WEBP", lossless=exact, quality=20 if exact else 92, method=1)
    return _address("webp", buffer)


def frames(panel: Panel) -> list[str]:
    span = (panel.high - panel.low) or 1
    return [
        _picture((x - panel.low) / span, panel.colours) for x in np.moveaxis(panel.values, -1, 0)
    ]


def scale(panel: Panel) -> str:
    return _picture(np.linspace(0, 1, 64)[None], panel.colours)


def _axes(along: str, up: str, height: float = 2.8) -> Any:
    axes = Figure(figsize=(4.4, height), layout="constrained").subplots()
    axes.set_xlabel(along, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _encoded(axes: Any) -> str:
    buffer = io.BytesIO()
    axes.figure.savefig(buffer, format="png", dpi=160, metadata={"Software": None})
    return _address("png", buffer)


def course(steps: list[dict[str, Any]], key: str, label: str) -> str:
    """One field of the history, pass by pass."""
    axes = _axes("pass over the data", label)
    axes.plot([x["passes"] for x in steps], [x[key] for x in steps], ".-", color=BLUE, ms=3)
    if rejected := [(x["passes"], x[key]) for x in steps if x["event"] == "rejected"]:
        axes.plot(*zip(*rejected), "x", color=ORANGE, label="step taken back")
        axes.legend(frameon=False)
    if key == "rank":
        axes.set_ylim(0)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return _encoded(axes)


def spectrum(result: Result) -> str:
    b, b_var, c, c_var = (np.asarray(x) for x in (result.b, result.b_var, result.c, result.c_var))
    values = np.linalg.svdvals(np.linalg.qr(b).R @ np.linalg.qr(c.T).R.T)
    doubt = np.sqrt(
        b_var.sum(0) * (abs(c) ** 2 + c_var).sum(1) + (abs(b) ** 2).sum(0) * c_var.sum(1)
    )
    axes = _axes("component", "size, in the units of X")
    for heights, style, colour, label in (
        (values, "o-", BLUE, "singular value"),
        (np.sort(doubt)[::-1], "_--", GREY, "its uncertainty"),
    ):
        shown = np.where(heights > 0, heights, np.nan)
        axes.plot(np.arange(len(heights)) + 1, shown, style, color=colour, label=label, ms=5)
    axes.set_yscale("log" if values.any() else "linear")
    axes.legend(frameon=False)
    return _encoded(axes)


def matrix(panel: Panel, rows: Any, columns: Any) -> str:
    """`rows` and `columns` each have the name of an axis, and the labels of what is shown."""
    axes = _axes(columns[0], rows[0], 3.6)
    drawn = axes.imshow(
        panel.values,
        panel.colours,
        aspect="auto",
        interpolation="nearest",
        vmin=panel.low,
        vmax=panel.high,
    )
    for axis, (_, labels) in ((axes.yaxis, rows), (axes.xaxis, columns)):
        places = np.arange(0, len(labels), -(-len(labels) // MOST_TICKS))
        texts = [
            x[: LONGEST_TICK - 1] + "…" if len(x) > LONGEST_TICK else x
            for x in np.take(labels, places)
        ]
        slant = axis is axes.xaxis and max(map(len, texts)) > 4
        style = {"rotation": 35, "ha": "right"} if slant else {}
        axis.set_ticks(places, texts, parse_math=False, fontsize=8, **style)
    axes.figure.colorbar(drawn, ax=axes)
    return _encoded(axes)


def block(result: Result, name: str) -> str:
    """The start of a block, or of its first column, with two standard deviations either side."""
    key = (slice(MOST_POINTS), *[0] * (len(result._lazy(name).shape) - 1))
    mean, spread = result._lazy(name)[key], 2 * np.sqrt(result._lazy(f"{name}_var")[key])
    label, mean = (f"modulus of {name}", abs(mean)) if np.iscomplexobj(mean) else (name, mean)
    axes = _axes("index", label)
    axes.errorbar(np.arange(len(mean)), mean, spread, fmt=".", color=BLUE, ecolor=GREY)
    return _encoded(axes)
