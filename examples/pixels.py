"""A sensor reads a random fifth of the pixels of each frame."""

import numpy as np
import scenes
from showing import show

import pbigamp_dist as pb

video = scenes.street(frames=16)
mask = np.random.default_rng(0).random(video.shape) < 0.2
problem = pb.LowRankPlusSparse(pb.operators.Pixels(mask), video[mask], video.shape)

result = pb.solve(problem, effort="quick")

error = pb.metrics.nmse_db(result.estimate, video)
panels = {
    "Measured: 20% of the pixels": (mask * video)[..., 8],
    "Recovered": result.estimate[..., 8],
    "The true frame": video[..., 8],
}
show(result, error, panels, like=video[..., 8])
