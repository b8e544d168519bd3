"""A tiny problem of each structure, with its z(b, c) written out in the obvious way."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import sparse

import pbigamp_dist as pb
from benchmarks.planted import normal
from tests import manual

# Models that have no problem class: the model, its shard's arrays, and z.
BARE = {
    "paired": lambda u, v: (manual.Paired(3), {"u": u, "v": v}, lambda b, c: (u @ b) * (v @ c)),
}
EXACT = [
    *BARE,
    "dense tensor",
    "sparse tensor",
    "snapshots",
    "sparse snapshots",
    "uncertainty",
    "calibration",
    "sparse calibration",
    "input gains",
    "linear",
    "circular",
    "table",
    "holes",
    "triplets",
    "fusion",
    "listed",
]
APPROXIMATE = [
    "sensing",
    "implicit snapshots",
    "implicit",
    "Hadamard",
    "DCT",
    "Fourier",
    "RandomSparse",
]


def disjoint_rows(rng, count, shape, circular):
    """No two nonzeros of a measurement share a row or a column of X, so that |phi|^2 is exact."""
    phi = np.zeros((count, *shape), complex if circular else float)
    for row in phi:
        row[tuple(rng.permutation(n)[:2] for n in shape)] = normal(rng, 2, circular)
    return phi.reshape(count, -1)


def make(name, circular, dtype=None, **options):
    """A problem, and z as a function of its blocks, in the order of the stored measurements."""
    rng, options = np.random.default_rng(5), options | {"dtype": dtype}

    def draw(*shape, density=1.0):
        return normal(rng, shape, circular) * (rng.random(shape) < density)

    if name in BARE:
        u, v = rng.standard_normal((2, 9, 3)).astype(np.finfo(dtype or float).dtype)
        model, arrays, z = BARE[name](u, v)
        return pb.Problem(model, [pb.models.Shard(arrays | {"y": u[:, 0]})]), z
    if name.endswith("tensor"):
        t, u, v, w = draw(9, 3, 4, density=0.6), draw(9, 3), draw(9, 4), draw(9)
        given = sparse.COO(t) if name == "sparse tensor" else t
        problem = pb.Bilinear(given, draw(9), linear_b=u, linear_c=v, offset=w, shards=2, **options)
        return problem, lambda b, c: t @ c @ b + u @ b + v @ c + w
    if name.endswith("snapshots") or name == "uncertainty":
        a, known = draw(2, 5, 3, density=0.7), draw(5, 3) * (name == "uncertainty")
        kind = {"sparse": scipy.sparse.csr_array, "implicit": scipy.sparse.linalg.aslinearoperator}
        given = [kind.get(name.split()[0], np.asarray)(x) for x in a]
        if name == "uncertainty":
            problem = pb.MatrixUncertainty(known, given, draw(5, 3), shards=2, **options)
        else:
            problem = pb.MultiSnapshot(given, draw(5, 3), shards=2, **options)
        return problem, lambda b, c: c @ (known + np.tensordot(b, a, 1)).T
    if name.endswith("calibration"):
        h, a = draw(5, 2), draw(5, 3, density=0.7)
        given = scipy.sparse.coo_array(a) if name.startswith("sparse") else a
        return pb.SelfCalibration(
            h, given, draw(5, 2), shards=2, **options
        ), lambda b, c: (h @ b) * (c @ a.T)
    if name == "input gains":
        a = draw(5, 3)
        return pb.InputGains(a, draw(5, 2), **options), lambda b, c: (b * c) @ a.T
    if name == "linear":
        return pb.BlindDeconvolution(draw(6, 2), 3, **options), lambda b, c: [
            np.convolve(b, x) for x in c
        ]
    if name == "circular":
        problem = pb.BlindDeconvolution(draw(5, 2), 3, circular=True, **options)
        return problem, lambda b, c: sum(x * np.roll(c, n, axis=1) for n, x in enumerate(b))
    if name in ("table", "holes"):
        table = draw(4, 3)
        table[1, 2] = np.nan if name == "holes" else 1
        problem = pb.Completion(table, 2, offsets=False, shards=2, **options)
        return problem, lambda b, c: (c @ b.T)[~np.isnan(table.T)]
    if name == "triplets":
        i, j = np.array([0, 0, 1, 2, 2, 3]), np.array([1, 1, 0, 2, 0, 1])
        problem = pb.Completion((i, j, draw(6)), 2, shape=(4, 3), offsets=False, **options)
        return problem, lambda b, c: (b @ c.T)[i, j]
    if name == "fusion":
        f, g = draw(2, 4), draw(3, 2)
        problem = pb.Fusion([(f, None, draw(2, 3)), (None, g, draw(4, 2))], 2, **options)
        return problem, lambda b, c: np.r_[(f @ b @ c.T).ravel(), (b @ c.T @ g).ravel()]
    if name == "listed":
        phi = disjoint_rows(rng, 5, (4, 3), circular)
        return pb.LowRank(phi, draw(5), (4, 3), 2, **options), lambda b, c: phi @ (b @ c.T).ravel()
    given = phi = disjoint_rows(rng, 7, (4, 3), circular)
    if name == "implicit":
        given = scipy.sparse.linalg.aslinearoperator(phi)
    elif name != "sensing":
        given = getattr(pb.operators, name)((4, 3), 0.75)
        phi = np.stack([given.measure(x.reshape(4, 3)) for x in np.eye(12)], axis=1)
    problem = pb.LowRankPlusSparse(given, draw(len(phi)), (4, 3), 2, **options)
    return problem, lambda b, c, sparse: phi @ (b @ c.T + sparse.T).ravel()
