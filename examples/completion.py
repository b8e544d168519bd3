"""48 sensors follow a few common cycles, and 70% of their readings are missing."""

import numpy as np
from showing import show

import pbigamp_dist as pb

rng, hours = np.random.default_rng(0), np.arange(72)
cycles = np.sin(2 * np.pi * hours[:, None] / [24, 12, 60] + [0, 1, 2]).T
truth = 20 + rng.normal(size=(48, 3)).cumsum(axis=0) @ cycles
readings = truth + 0.1 * rng.normal(size=truth.shape)
table = np.where(rng.random(truth.shape) < 0.3, readings, np.nan)

result = pb.solve(pb.Completion(table))

error = pb.metrics.nmse_db(result.low_rank - 20, truth - 20)
panels = {"A table with holes": table, "Filled in": result.low_rank, "The truth": truth}
show(result, error, panels, like=truth, colours="viridis")
