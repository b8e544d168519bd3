"""A single-pixel camera adds up the light behind each of many random patterns."""

import numpy as np
import scenes
import scipy.sparse
from showing import show

import pbigamp_dist as pb

video = scenes.street(frames=24)[56:120, 48:144]
rng, pixels = np.random.default_rng(0), 64 * 96
patterns = [
    scipy.sparse.random_array((pixels // 4, pixels), density=0.005, rng=rng) for _ in range(24)
]
camera = pb.operators.PerFrame(patterns, video.shape)
y = camera.measure(video)

result = pb.solve(pb.LowRankPlusSparse(camera, y, video.shape), effort="quick")

error = pb.metrics.nmse_db(result.estimate, video)
panels = {
    "Measured: 1 reading for 4 pixels": y.reshape(24, 32, 48)[12],
    "Recovered": result.estimate[..., 12],
    "The true frame": video[..., 12],
}
show(result, error, panels, like=video[..., 12])
