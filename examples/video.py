"""Recover a video from a quarter of its measurements: python examples/video.py [picture.png]"""

import sys

import numpy as np
from matplotlib.figure import Figure

import pbigamp_dist as pb

# A drawn scene: a street whose light changes, with three balls passing through.
height, width, frames = 72, 96, 120
row, column, time = np.ogrid[:height, :width, :frames]
houses = (row > 14 + 9 * (column // 16 % 3)) & (row < 50)
windows = houses & (row % 9 > 4) & (column % 8 > 4)
scene = (
    np.where(row < 50, 0.85 - row / 160, 0.3 + 0.3 * ((row == 61) & (column % 12 < 7)))
    - 0.3 * houses
)
video = scene * (1 - 0.4 * time / frames) + 0.5 * windows * time / frames
for speed, level, shade in [(1.1, 52, 1.0), (-1.7, 64, 0.0), (2.3, 30, 0.05)]:
    away = (column - speed * time % width) ** 2 + (row - level + 6 * abs(np.sin(time / 7))) ** 2
    video = np.where(away < 16, shade, video)
video = video.astype(np.float32)

# The camera takes a quarter of each frame's Hadamard coefficients.
camera = pb.operators.Hadamard((height * width, frames), rate=0.25)
y = camera.measure(video.reshape(-1, frames))

result = pb.solve(pb.LowRankPlusSparse(camera, y, shape=video.shape))
print(result.summary())
error = pb.metrics.nmse_db(result.low_rank + result.sparse, video)
print(f"true error: {error:.0f} dB")
assert error < -40

if len(sys.argv) > 1:
    figure = Figure(figsize=(9, 2), layout="constrained")
    panels = {
        "the scene": video,
        "recovered from 25%": result.low_rank + result.sparse,
        "low-rank part": result.low_rank,
        "sparse part": 0.5 + result.sparse,
    }
    for axes, (title, values) in zip(figure.subplots(1, 4), panels.items()):
        axes.imshow(values[..., 70], "gray", vmin=0, vmax=1)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(sys.argv[1], dpi=100)
