"""QPSK symbols cross a radio channel with unknown echoes. Each block has one pilot."""

import numpy as np
from showing import show

import pbigamp_dist as pb

rng = np.random.default_rng(0)
echoes, symbols = rng.normal(size=(5, 2)) @ [1, 1j], 1j ** rng.integers(0, 4, (60, 4))
y = np.stack([np.convolve(echoes, block) for block in symbols.T], axis=1)
y += 0.15 * rng.normal(size=(*y.shape, 2)) @ [1, 1j]
pilots = np.where(np.arange(60)[:, None] == 0, symbols, np.nan)
qpsk = pb.priors.Alphabet.qpsk()

result = pb.solve(pb.ChannelAndSymbols(y, taps=5, guard=4, alphabet=qpsk, pilots=pilots))

error = pb.metrics.nmse_db(result.b, echoes)
panels = {
    "Received": y.ravel(),
    "The symbols found": result.c.ravel(),
    "The size of the echoes": {"x": "delay", "truth": abs(echoes), "found": abs(result.b)},
}
show(result, error, panels)
