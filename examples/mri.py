"""A scanner samples about a fifth of the rows of k-space, and other rows in each frame."""

import numpy as np
import scenes
from showing import show

import pbigamp_dist as pb

heart = scenes.heart(size=96, frames=16)
chance = 3 / (1 + abs(np.arange(96) - 48))  # the middle rows are always sampled
rows = np.random.default_rng(0).random((96, 1, 16)) < chance[:, None, None]
scanner = pb.operators.KSpace(np.broadcast_to(rows, heart.shape))
y = scanner.measure(heart)

result = pb.solve(pb.LowRankPlusSparse(scanner, y, heart.shape), effort="quick")

error = pb.metrics.nmse_db(result.estimate, heart)
panels = {
    "Missing rows set to zero": abs(scanner.adjoint(y)[..., 5]),
    "Recovered": abs(result.estimate[..., 5]),
    "The true frame": heart[..., 5],
}
show(result, error, panels, like=heart[..., 5])
