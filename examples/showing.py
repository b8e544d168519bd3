"""Draws an example's picture, into the file named on the command line or else picture.png."""

import sys

import matplotlib
import numpy as np
from matplotlib.figure import Figure


def show(result, error_db, panels, like=None, colours="gray"):
    """Print the verdict, and draw the panels side by side.

    A panel is an image, a dict of curves, or a complex vector, which is drawn as points in the
    plane. Images of the same shape as `like` share its range of colours.
    """
    print(f"{result.summary()}\nAgainst the truth, the error is {error_db:.1f} dB.")
    figure = Figure(figsize=(9.6, 3), layout="compressed")
    for axes, (title, values) in zip(figure.subplots(1, len(panels)), panels.items()):
        axes.set_title(title, fontsize=12)
        if isinstance(values, dict):
            _curves(axes, values)
        elif values.ndim == 1:
            axes.plot(values.real, values.imag, ".")
            axes.set(xlabel="real part", ylabel="imaginary part", box_aspect=1)
        else:
            _image(axes, values, like, colours)
    figure.savefig((*sys.argv, "picture.png")[1], dpi=100, bbox_inches="tight")


def _curves(axes, curves):
    """The key "x" labels the horizontal axis."""
    axes.set(xlabel=curves["x"], box_aspect=0.75)
    for label, values in curves.items():
        if label != "x":
            style = {"color": "0.75", "linewidth": 4} if label == "truth" else {"linewidth": 1.2}
            axes.plot(values, **style)[0].set_label(label)
    if len(curves) > 2:
        axes.legend(fontsize=9)


def _image(axes, values, like, colours):
    alike = like is not None and values.shape == like.shape
    low, high = np.nanpercentile(like if alike else values, [0.2, 99.8])
    if colours == "RdBu":  # white is zero
        high = max(high, -low)
        low = -high
    if values.ndim == 3:
        values = np.clip((values - low) / (high - low), 0, 1)
    colours = matplotlib.colormaps[colours].with_extremes(bad="white")
    axes.imshow(values, colours, vmin=low, vmax=high)
    axes.set(xticks=[], yticks=[])


def colour(cube):
    """False colours from three bands, each stretched to its own range."""
    bands = cube[..., [int(cube.shape[2] * x) for x in (0.25, 0.13, 0.05)]]
    return (bands - bands.mean(axis=(0, 1))) / bands.std(axis=(0, 1))


def rescaled(estimate, truth):
    """The estimate times the factor that the measurements cannot determine."""
    return estimate * np.vdot(estimate, truth) / np.vdot(estimate, estimate)
