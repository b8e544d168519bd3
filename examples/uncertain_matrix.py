"""A sparse signal is measured through a matrix that is off in ten known directions."""

import numpy as np
from showing import show

import pbigamp_dist as pb

rng = np.random.default_rng(0)
a, changes = rng.normal(size=(90, 200)), 0.3 * rng.normal(size=(10, 90, 200))
weights, signal = rng.normal(size=10), rng.normal(size=200) * (rng.random(200) < 0.05)
y = (a + np.tensordot(weights, changes, 1)) @ signal + 0.03 * rng.normal(size=90)

result = pb.solve(pb.MatrixUncertainty(a, changes, y))

error = pb.metrics.nmse_db(result.c, signal)
panels = {
    "How far the matrix is off": {"x": "direction", "truth": weights, "found": result.b},
    "The signal": {"x": "entry", "truth": signal, "found": result.c},
}
show(result, error, panels)
