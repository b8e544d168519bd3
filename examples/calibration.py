"""Each of 48 sensors has an unknown gain. Find the gains and the sparse signals together."""

import numpy as np
from showing import rescaled, show

import pbigamp_dist as pb

rng = np.random.default_rng(0)
a, gains = rng.normal(size=(48, 100)), 1 + 0.3 * rng.normal(size=48)
signals = rng.normal(size=(100, 20)) * (rng.random((100, 20)) < 0.06)
y = gains[:, None] * (a @ signals) + 0.03 * rng.normal(size=(48, 20))

result = pb.solve(pb.SelfCalibration(None, a, y))

error = pb.metrics.up_to_scale_db(result.b, gains)
found, busiest = rescaled(result.c, signals), (signals != 0).sum(axis=0).argmax()
panels = {
    "The gains": {"x": "sensor", "truth": gains, "found": rescaled(result.b, gains)},
    "One of 20 signals": {"x": "entry", "truth": signals[:, busiest], "found": found[:, busiest]},
}
show(result, error, panels)
