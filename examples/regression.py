"""Fifty tasks share two patterns of coefficients, and their 40 features are correlated."""

import numpy as np
import scipy.linalg
from showing import show

import pbigamp_dist as pb

rng = np.random.default_rng(0)
features = rng.multivariate_normal(np.zeros(40), scipy.linalg.toeplitz(0.99 ** np.arange(40)), 90)
feature, task = np.ogrid[:40, :50]
truth = np.sin(feature / 4) * np.cos(task / 6) + np.cos(feature / 9) * np.sin(task / 3)
y = features @ truth + 0.5 * rng.normal(size=(90, 50))

result = pb.solve(pb.MultiTaskRegression(features, y))

error = pb.metrics.nmse_db(result.estimate, truth)
panels = {
    "Least squares": np.linalg.lstsq(features, y)[0],
    "Low rank plus sparse": result.estimate,
    "The true coefficients": truth,
}
show(result, error, panels, like=truth, colours="RdBu")
