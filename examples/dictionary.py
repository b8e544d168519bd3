"""Each sample mixes a few of 16 unknown patterns. Find the patterns."""

import numpy as np
import scipy.fft
from showing import show

import pbigamp_dist as pb

rng = np.random.default_rng(0)
atoms = scipy.fft.idctn(np.eye(16).reshape(4, 4, 16), axes=(0, 1), norm="ortho").reshape(16, 16)
samples = atoms @ (rng.normal(size=(16, 800)) * (rng.random((16, 800)) < 0.2))

result = pb.solve(pb.DictionaryLearning(samples, atoms=16))


def tiled(columns):
    tiles = np.pad(columns.T.reshape(4, 4, 4, 4), [(0, 0)] * 2 + [(1, 1)] * 2, "constant")
    return np.block([list(row) for row in tiles]) / abs(columns).max()


error = pb.metrics.up_to_order_db(result.b, atoms)
match = result.b[:, abs(atoms.T @ result.b).argmax(axis=1)]  # the order and signs are arbitrary
panels = {
    "16 of the 800 samples": tiled(samples[:, :16]),
    "Learned, and put in order": tiled(match * np.sign((match * atoms).sum(axis=0))),
    "The true patterns": tiled(atoms),
}
show(result, error, panels, colours="RdBu")
