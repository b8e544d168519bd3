"""Robust PCA splits the video of a fixed camera into its background and what moves."""

import numpy as np
import scenes
from showing import show

import pbigamp_dist as pb

video = scenes.street(frames=90)

result = pb.solve(pb.RobustPCA(video))

error = pb.metrics.nmse_db(result.low_rank[..., 30], np.median(video, axis=2))
panels = {
    "One frame": video[..., 30],
    "Its background": result.low_rank[..., 30],
    "What moves": 128 + result.sparse[..., 30],
}
show(result, error, panels, like=video[..., 30])
