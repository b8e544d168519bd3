"""The scenes that the examples measure. Each has shape (height, width, frames or bands)."""

import numpy as np
import scipy.ndimage

from pbigamp_dist.problems import street as drawing


def street(frames):
    """The drawn street of `pbigamp demo`, 128 x 192, in greys from 0 to 255."""
    return drawing.street(frames)


def heart(size=96, frames=16):
    """A drawn section through a chest, with a heart that beats once."""
    row, column, time = np.ogrid[-1 : 1 : size * 3j, -1 : 1 : size * 3j, 0:frames]
    beat = 1 + 0.2 * np.cos(2 * np.pi * time / frames)
    scene = np.zeros((3 * size, 3 * size, frames))
    for grey, y, x, height, width in [
        (0.75, 0, 0, 0.76, 0.93),
        (0.35, 0, 0, 0.69, 0.86),
        (0.06, 0, -0.5, 0.5, 0.27),
        (0.06, 0.05, 0.55, 0.45, 0.22),
        (0.6, 0.52, 0, 0.1, 0.11),
        (0.9, 0.3, 0.12, 0.07, 0.07),
        (0.8, -0.25, -0.14, 0.22 * beat, 0.14 * beat),
        (0.25, -0.16, 0.12, 0.1 + 0.16 * beat, 0.1 + 0.15 * beat),
        (1.0, -0.16, 0.12, 0.15 * beat**2, 0.14 * beat**2),
    ]:
        scene = np.where(np.hypot((row - y) / height, (column - x) / width) < 1, grey, scene)
    scene = scene.reshape(size, 3, size, 3, frames).mean(axis=(1, 3))
    texture = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(size, size)), 1.5)
    return (scene * (1 + 0.3 * texture[..., None])).astype(np.float32)


def farmland():
    """The Indian Pines cube, 145 x 145 x 200, which the `tensorly` package ships.

    It is by Baumgardner, Biehl and Landgrebe, doi:10.4231/R7RX991C, under CC BY 3.0.
    """
    from tensorly.datasets import load_indian_pines

    return np.asarray(load_indian_pines().tensor, np.float32)
