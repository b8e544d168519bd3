"""A coded aperture and a prism squeeze 50 bands into six shots."""

import numpy as np
import scenes
from showing import colour, show

import pbigamp_dist as pb

cube = scenes.farmland()[:80, :80, ::4]
masks = np.random.default_rng(0).random((80, 80, 6)) < 0.5
imager = pb.operators.CodedAperture(masks, bands=50)
y = imager.measure(cube)

result = pb.solve(pb.LowRankPlusSparse(imager, y, cube.shape), effort="quick")

error = pb.metrics.nmse_db(result.estimate, cube)
panels = {
    "Measured: one of 6 shots": y.reshape(80, 129, 6)[..., 0],
    "3 of 50 bands, recovered": colour(result.estimate),
    "The true bands": colour(cube),
}
show(result, error, panels, like=colour(cube))
