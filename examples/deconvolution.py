"""Eight trains of spikes pass through one unknown filter, as in seismic traces."""

import numpy as np
from showing import rescaled, show

import pbigamp_dist as pb

rng = np.random.default_rng(0)
pulse = np.sin(1.3 * np.arange(1, 11)) * 0.8 ** np.arange(10)
spikes = rng.normal(size=(150, 8)) * (rng.random((150, 8)) < 0.06)
y = np.stack([np.convolve(pulse, train) for train in spikes.T], axis=1)
y += 0.01 * rng.normal(size=y.shape)

result = pb.solve(pb.BlindDeconvolution(y, taps=10))

error = pb.metrics.up_to_scale_db(result.b, pulse)
found = rescaled(result.c, spikes)
panels = {
    "One of 8 traces": {"x": "sample", "measured": y[:, 0]},
    "Its spikes": {"x": "sample", "truth": spikes[:, 0], "found": found[:, 0]},
    "The filter": {"x": "tap", "truth": pulse, "found": rescaled(result.b, pulse)},
}
show(result, error, panels)
