"""A blurred cube of 200 bands and a sharp image of 8 bands give one sharp cube."""

import numpy as np
import scenes
import scipy.sparse
from showing import colour, show

import pbigamp_dist as pb

cube = scenes.farmland()[:64, :64]
x = cube.reshape(-1, 200).T  # bands by pixels
binning = np.kron(np.eye(16), np.full((4, 1), 1 / 4))
blur, filters = scipy.sparse.kron(binning, binning), np.kron(np.eye(8), np.full(25, 1 / 25))

result = pb.solve(pb.Fusion([(None, blur, x @ blur), (filters, None, filters @ x)]))

error = pb.metrics.nmse_db(result.low_rank, x)
panels = {
    "The blurred cube": colour((x @ blur).T.reshape(16, 16, 200)),
    "Fused with the sharp image": colour(result.low_rank.T.reshape(cube.shape)),
    "The true cube": colour(cube),
}
show(result, error, panels, like=colour(cube))
