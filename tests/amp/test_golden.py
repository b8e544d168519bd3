"""The iterates of the authors' program, from the product's own driver."""

import contextlib
import itertools

import numpy as np
import pytest
import sparse

import pbigamp_dist as pb
from pbigamp_dist.amp.driver import Driver
from pbigamp_dist.amp.state import Options, Run
from pbigamp_dist.models.offers import Guess
from pbigamp_dist.solver.resources import Resources

KINDS = (
    ("real", "complex"),
    ("plain", "affine"),
    ("gauss", "bg"),
    ("elem", "scalar"),
    ("step050", "step100"),
)
NAMES = [*map("_".join, itertools.product(*KINDS)), "clip_elem_step050", "clip_scalar_step050"]


def priors_of(g):
    return [
        pb.priors.BernoulliGaussian(*(g[f"{x}_prior_{p}"] for p in ("rate", "var", "mean")))
        for x in "bc"
    ]


def assert_follows(problem, g):
    damping, scalar = pb.damping.Fixed(float(g["step"])), bool(g["scalar_variance"])
    options = Options(100, 0.0, damping, scalar_variance=scalar, as_published=True)
    shapes = {name: x.shape for name, x in problem._setup.model.unknowns().items()}
    guess = Guess(
        {x: (g[f"{x}hat0"].reshape(shapes[x]), g[f"{x}var0"].reshape(shapes[x])) for x in "bc"}
    )
    with contextlib.closing(Resources(threads=2).runner(problem)) as runner:
        driver = Driver(problem._setup, problem._summary, options, runner, Run(), guess)
        driver.advance()
        for t in range(8):
            driver.advance()
            for name, block in driver.run.attempt.current.shared.blocks.items():
                for found, wanted in (
                    (block.mean, g[f"{name}hat"][t]),
                    (block.var, g[f"{name}var"][t]),
                ):
                    assert abs(found - wanted).max() <= 1e-9 * abs(wanted).max(), (name, t)


@pytest.mark.parametrize("name", NAMES)
def test_dense_and_sparse_in_one_shard_and_several(shared_folder, name):
    g = dict(np.load(shared_folder / "golden" / f"{name}.npz"))
    z, noise = g["Z"], pb.likelihoods.Gaussian(g["noise_var"])
    terms = {"linear_b": z[:, 1:, 0], "linear_c": z[:, 0, 1:], "offset": z[:, 0, 0]}
    for kind, shards in itertools.product((np.asarray, sparse.COO), (1, 3)):
        tensor = kind(z[:, 1:, 1:])
        assert_follows(
            pb.Bilinear(tensor, g["y"], *priors_of(g), **terms, likelihood=noise, shards=shards), g
        )


@pytest.mark.parametrize("mode", ["elem", "scalar"])
def test_self_calibration(shared_folder, mode):
    g = dict(np.load(shared_folder / "golden" / f"calibration_{mode}_step050.npz"))
    noise = pb.likelihoods.Gaussian(g["noise_var"])
    assert_follows(pb.SelfCalibration(g["H"], g["A"], g["y"], *priors_of(g), likelihood=noise), g)
