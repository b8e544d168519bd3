"""Film one scene through five instruments: python examples/instruments.py [picture.png]"""

import sys

import numpy as np
import scipy.ndimage
import scipy.sparse
from matplotlib.figure import Figure

import pbigamp_dist as pb

# A drawn scene: a textured wall with windows, and two balls that pass it.
rng, shape, shown = np.random.default_rng(0), (64, 80, 16), 8
row, column, time = np.ogrid[: shape[0], : shape[1], : shape[2]]
wall = 0.4 + 0.6 * scipy.ndimage.gaussian_filter(rng.standard_normal(shape[:2]), 2.5)
video = wall[..., None] + 0.3 * ((row % 24 > 14) & (column % 20 > 11)) + 0 * time
for start, speed, level, shade in [(12, 2.0, 44, 0.95), (70, -1.5, 18, 0.05)]:
    video = np.where((column - start - speed * time) ** 2 + (row - level) ** 2 < 49, shade, video)

ops, distance = pb.operators, np.hypot(row - shape[0] // 2, column - shape[1] // 2)
instruments = {
    "coded exposure": ops.CodedExposure(rng.random((*shape[:2], 4)) < 0.5, shape[2]),
    "coded aperture": ops.CodedAperture(rng.random((*shape[:2], 4)) < 0.5, shape[2]),
    "k-space": ops.KSpace(rng.random(shape) < 4 / (1 + distance)),
    "pixels": ops.Pixels(rng.random(shape) < 0.25),
    "patterns": ops.PerFrame(
        [scipy.sparse.random_array((1024, 5120), density=0.006, rng=rng) for _ in range(16)], shape
    ),
}

figure = Figure(figsize=(10, 5.2), layout="constrained")
for panels, (name, instrument) in zip(figure.subplots(3, 5).T, instruments.items()):
    y = instrument.measure(video)
    result = pb.solve(pb.LowRankPlusSparse(instrument, y, shape))
    error = pb.metrics.nmse_db(result.estimate, video)
    print(f"{name}: {result.status}, true error {error:.0f} dB")
    assert error < -25

    back = abs(instrument.adjoint(y)[..., shown])
    panels[0].imshow(back, "gray")
    panels[0].set_title(f"{name}, {len(y) / video.size:.0%}")
    for axes, frames in zip(panels[1:], (abs(result.estimate), video)):
        axes.imshow(frames[..., shown], "gray", vmin=0, vmax=1)
    panels[1].set_title(f"{error:.0f} dB", fontsize="medium")
for axes in figure.axes:
    axes.set(xticks=[], yticks=[])
for axes, label in zip(figure.axes[::5], ("measured, back-projected", "recovered", "the scene")):
    axes.set_ylabel(label, fontsize="small")

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=100)
