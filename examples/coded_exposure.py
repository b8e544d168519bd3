"""A camera with a coded shutter adds up four masked frames in each snapshot."""

import numpy as np
import scenes
from showing import show

import pbigamp_dist as pb

video = scenes.street(frames=16)
masks = np.random.default_rng(0).random(video.shape) < 0.5
camera = pb.operators.CodedExposure(masks, per_snapshot=4)
y = camera.measure(video)

result = pb.solve(pb.LowRankPlusSparse(camera, y, video.shape))

error = pb.metrics.nmse_db(result.estimate, video)
panels = {
    "Measured: 4 frames in one snapshot": y.reshape(128, 192, 4)[..., 2] / 2,
    "One of the 4, recovered": result.estimate[..., 9],
    "The true frame": video[..., 9],
}
show(result, error, panels, like=video[..., 9])
