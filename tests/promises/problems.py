"""A tiny problem for every model, prior, likelihood and operator.

`python -m tests.promises.problems VERSION ARCHIVE.zip` stores each with a checkpoint and a result.
The archive of a format version is written once, by the release that has that version.
"""

import functools
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse

import pbigamp_dist as pb
from pbigamp_dist import likelihoods, priors

INTERRUPTED_AFTER = 4
MOST_PASSES = 120


def problems():
    """The data are whole numbers over powers of two, so they are the same on every machine."""
    rng = np.random.RandomState(0)

    def draw(*shape):
        return np.round(8 * rng.standard_normal(shape)) / 8

    def few(*shape, share=0.2):
        return draw(*shape) * (rng.random_sample(shape) < share)

    x = draw(16, 1) @ draw(1, 12)
    spiked = x + 4 * few(16, 12, share=0.02)
    phi = scipy.sparse.csr_array(few(130, x.size, share=0.12))
    z, holes = phi @ x.ravel(), np.where(rng.random_sample(x.shape) < 0.7, x, np.nan)
    masks, turned = abs(phi).sign(), phi * (1 + 0.5j)
    thin = scipy.sparse.eye_array(x.size, format="csr")[rng.permutation(x.size)[:150]]
    tensor, b, c = draw(40, 3, 6), draw(3), few(6, share=0.6)
    h, a, signal, stack = draw(30, 2), draw(30, 16), few(16, 3), draw(2, 30, 16) / 4
    gains, symbols = draw(2), np.sign(draw(14, 3) + 1 / 16)
    blurred = np.stack([np.convolve([1, 0.5, -0.25], block) for block in symbols.T], axis=1)
    rows, columns = np.nonzero(~np.isnan(holes))
    pilots = np.where(np.arange(14)[:, None] == 0, symbols, np.nan)
    blur, filters = np.kron(np.eye(6), np.full((2, 1), 0.5)), draw(3, 16)

    def sensed(phi, x, kind=pb.LowRankPlusSparse, shape=(16, 12), **options):
        return kind(phi, phi @ x.ravel(), shape, **options)

    def seen(y, likelihood):
        return pb.LowRank(phi, y, x.shape, 1, likelihood=likelihood)

    def under(prior, c=c):
        return pb.Bilinear(tensor, tensor @ c @ b, prior_c=prior)

    def generated(name):
        operator = getattr(pb.operators, name)(x.shape, 0.75)
        return pb.LowRankPlusSparse(operator, np.round(operator.measure(x) * 4096) / 4096, x.shape)

    return {
        "stored": lambda: sensed(phi, spiked, shape=(4, 4, 12), shards=2),
        "stored-complex": lambda: sensed(turned, spiked, dtype="complex64"),
        "stored-mean": lambda: sensed(masks, x, pb.LowRank),
        "listed": lambda: sensed(thin, x, pb.LowRank),
        **{
            name.lower(): lambda name=name: generated(name)
            for name in ("Hadamard", "DCT", "Fourier", "RandomSparse")
        },
        "completion": lambda: pb.Completion(holes),
        "labelled": lambda: pb.Completion(([f"r{n}" for n in rows], columns, x[rows, columns])),
        "robust-pca": lambda: pb.RobustPCA(spiked),
        "dictionary": lambda: pb.DictionaryLearning(
            a[:4, :4] @ np.tile(signal.reshape(4, 12), 3), 4
        ),
        "non-negative": lambda: pb.NonNegativeFactorisation(abs(x), 1),
        "fusion": lambda: pb.Fusion([(None, blur, x @ blur), (filters, None, filters @ x)], 1),
        "calibration": lambda: pb.SelfCalibration(h, a, (h @ gains)[:, None] * (a @ signal)),
        "input-gains": lambda: pb.InputGains(a, a @ (signal * 1.5)),
        "snapshots": lambda: pb.MultiSnapshot(
            [scipy.sparse.csr_array(m) for m in stack], np.tensordot(gains, stack, 1) @ signal
        ),
        "uncertainty": lambda: pb.MatrixUncertainty(
            a, stack, (a + np.tensordot(gains, stack, 1)) @ signal
        ),
        "deconvolution": lambda: pb.BlindDeconvolution(blurred, 3, circular=True),
        "channel": lambda: pb.ChannelAndSymbols(
            blurred, 3, 2, priors.Alphabet.bpsk(), pilots=pilots
        ),
        "sparse-tensor": lambda: pb.Bilinear(_sparse(tensor), tensor @ c @ b),
        "prior-gaussian": lambda: under(priors.Gaussian()),
        "prior-bernoulli": lambda: under(priors.BernoulliGaussian()),
        "prior-mixture": lambda: under(priors.GaussianMixture()),
        "prior-laplace": lambda: under(priors.Laplace()),
        "prior-non-negative": lambda: under(priors.NonNegative(), abs(c)),
        "prior-alphabet": lambda: under(priors.Alphabet.bpsk(), symbols[:6, 0]),
        "prior-known": lambda: under(priors.Known(c, np.arange(6) < 2, priors.Gaussian())),
        "variances": lambda: seen(z, likelihoods.Gaussian(np.arange(1, 131) / 2**20)),
        "gross-errors": lambda: seen(z + 16 * (np.arange(130) < 4), likelihoods.GaussianMixture()),
        "one-bit": lambda: seen(np.sign(z + 2**-12), likelihoods.Quantised()),
        "counts": lambda: pb.LowRank(
            masks,
            np.round(masks @ abs(8 * x).ravel()),
            x.shape,
            1,
            likelihood=likelihoods.Poisson(),
        ),
        "magnitudes": lambda: seen(abs(z), likelihoods.Magnitude()),
    }


def instruments():
    """Those that the second format adds."""
    from tests.operators.instruments import make

    i, j, t = np.ogrid[:16, :16, :4]
    scene = ((i + j) / 32 + (abs(i - 8) + abs(j - 4 - 2 * t) < 3)).astype(np.float32)

    def filmed(name, **options):
        operator = make(name, scene.shape)[0]
        return pb.LowRankPlusSparse(operator, operator.measure(scene), scene.shape, **options)

    def repeated():
        phi = np.sin(np.arange(60.0 * 96) ** 2).reshape(60, 96)[np.arange(120) % 60]
        return pb.LowRankPlusSparse(
            phi, phi @ np.outer(np.arange(12), np.cos(np.arange(8))).ravel(), (12, 8)
        )

    names = ("exposure", "aperture", "k-space-coils", "pixels", "per-frame")
    makers = {name: functools.partial(filmed, name) for name in names}
    return makers | {"k-space-real": lambda: filmed("k-space", real=True), "repeated": repeated}


def _sparse(tensor):
    import sparse

    return sparse.COO.from_numpy(tensor)


def write(archive, makers, interrupted_after):
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for name, make in makers.items():
            home = Path(folder, name)
            problem = make().to_zarr(home / "problem.zarr")
            print(name, pb.solve(problem, output=home / "result.zarr", max_passes=MOST_PASSES))
            pb.solve(
                problem,
                output=home / "interrupted.zarr",
                max_passes=MOST_PASSES,
                callback=lambda progress: progress.passes >= interrupted_after,
            )
        shutil.make_archive(str(Path(archive).with_suffix("")), "zip", folder)


if __name__ == "__main__":
    version, archive = sys.argv[1:]
    write(archive, *{"1": (problems(), INTERRUPTED_AFTER), "2": (instruments(), 20)}[version])
