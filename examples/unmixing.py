"""Each of 200 measured spectra is a non-negative mix of three unknown ones."""

import numpy as np
from showing import show

import pbigamp_dist as pb

rng, channel = np.random.default_rng(0), np.arange(120)[:, None, None]
peaks = np.array([[15, 70], [35, 90], [52, 105]])
spectra = (np.exp(-(((channel - peaks) / 7) ** 2)) * [1, 0.6]).sum(axis=2)
clean = spectra @ rng.dirichlet([0.4] * 3, 200).T
mixtures = clean + 0.01 * rng.normal(size=clean.shape)

result = pb.solve(pb.NonNegativeFactorisation(mixtures, rank=3))

error = pb.metrics.up_to_order_db(result.b, spectra)
found = result.b[:, np.argsort(result.b.argmax(axis=0))]
panels = {
    "5 of the mixtures": {"x": "channel", "measured": mixtures[:, :5]},
    "The pure spectra": {"x": "channel", "truth": spectra, "found": found / found.max(axis=0)},
}
show(result, error, panels)
