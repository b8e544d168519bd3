"""Whole solves on the stand-in, and on a real GPU where there is one."""

import subprocess
import sys

import numpy as np
import pytest

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.kernels import cuda
from pbigamp_dist.solver import gpu_check
from tests.models import structures

from . import stand_in

NAMES = [x for x in structures.EXACT + structures.APPROXIMATE if "implicit" not in x]


def assert_devices_agree(problem, passes=6, **options):
    cpu, gpu = (pb.solve(problem, device=x, max_passes=passes, **options) for x in ("cpu", "cuda"))
    for name in cpu.names:
        wanted = getattr(cpu, name)
        np.testing.assert_allclose(
            getattr(gpu, name), wanted, atol=1e-7 * abs(wanted).max(initial=0), err_msg=name
        )


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_every_model(cupy, name, circular):
    assert_devices_agree(structures.make(name, circular)[0], 12)


@pytest.mark.parametrize("kind", ["outliers", "two bits", "counts", "magnitude"])
def test_every_likelihood_without_transfers_for_each_shard(cupy, kind):
    phi, y, likelihood, x = planted.distorted(kind, 0)
    problems = [
        pb.LowRank(phi[:1500], y[:1500], x.shape, 2, likelihood=likelihood, shards=n)
        for n in (1, 5)
    ]
    assert_devices_agree(problems[1])
    if cupy is stand_in.MODULES["cupy"]:
        last_pass = []
        for problem in problems:
            seen = []
            pb.solve(
                problem,
                device="cuda",
                max_passes=6,
                callback=lambda _, s=seen: s.append(stand_in.transfers.copy()),
            )
            last_pass.append(seen[-1] - seen[-2])
        assert last_pass[0] == last_pass[1] and last_pass[0].keys() == {"to host", "to device"}


P = pb.priors
PRIORS = [
    P.Gaussian(),
    P.BernoulliGaussian(),
    P.GaussianMixture(),
    P.Laplace(),
    P.NonNegative(),
    P.Alphabet([-1, 1]),
]


@pytest.mark.parametrize(
    "prior", [*PRIORS, P.Known(1.0, np.eye(5, 2) > 0, P.Laplace())], ids=lambda x: type(x).__name__
)
def test_every_prior(cupy, rng, prior):
    h, a, y = (rng.standard_normal((12, n)) for n in (2, 5, 2))
    assert_devices_agree(pb.SelfCalibration(h, a, y, prior_c=prior), damping=pb.damping.Adaptive())


def test_tables_with_offsets_outliers_and_other_priors(cupy, rng):
    table = rng.random((20, 2)) @ rng.random((2, 15)) + 5 * (rng.random((20, 15)) < 0.05)
    table[rng.random(table.shape) < 0.1] = np.nan
    for problem in (
        pb.Completion(table),
        pb.RobustPCA(table),
        pb.NonNegativeFactorisation(table, 2),
        pb.DictionaryLearning(table, 3),
    ):
        assert_devices_agree(problem, 12)
    assert_devices_agree(pb.RobustPCA(table), 12, variance="scalar")


def test_masks_and_a_learned_rank(cupy, small):
    phi = (small[0] != 0).astype(float)
    assert_devices_agree(pb.LowRankPlusSparse(phi, phi @ (small[2] + 3).ravel(), (30, 24)), 15)


def test_a_shard_that_stays_on_the_device_is_copied_by_rows(emulated, monkeypatch):
    phi, y, low, _ = planted.sensing((200, 180), 1, 0.0, 0.03)
    launched, launch = [], cuda._launch
    monkeypatch.setattr(cuda, "_launch", lambda *x: (launched.append(x[1]), launch(*x)))
    assert_devices_agree(pb.LowRankPlusSparse(phi, y, low.shape, 1), 3)
    assert set(launched) == {"forward_rows", "adjoint"}


def test_shards_stream_when_the_device_is_small(emulated, small, monkeypatch):
    problem, uploads = pb.LowRankPlusSparse(*small[:2], (30, 24), 2, shards=2), []
    for memory in (1 << 32, 1):
        monkeypatch.setitem(stand_in.settings, "memory", memory)
        stand_in.transfers.clear()
        assert_devices_agree(problem)
        uploads.append(stand_in.transfers["shards"])
    shards = len(problem._shards().infos)
    assert uploads == [shards, 6 * shards]


@pytest.mark.parametrize("devices", [("cpu", "cuda"), ("cuda", "cpu")])
def test_checkpoints_move_between_devices(cupy, small, tmp_path, devices):
    problem = pb.LowRankPlusSparse(*small[:2], (30, 24))
    for device, passes in zip(devices, (5, 10)):
        result = pb.solve(problem, device=device, max_passes=passes, output=tmp_path / "r")
    np.testing.assert_allclose(
        result.low_rank, pb.solve(problem, max_passes=10).low_rank, atol=1e-8
    )


@pytest.mark.slow
def test_the_proof_passes(cupy):
    trials = list(gpu_check.trials(600))
    assert len(trials) > 20 and [x for x in trials if not x.passed] == []


def test_no_device_is_one_error_and_no_work(small, tmp_path):
    pb.LowRankPlusSparse(*small[:2], (30, 24)).to_zarr(tmp_path / "p")
    command = [sys.executable, "-m", "pbigamp_dist", "solve", "p", "r", "--device", "cuda"]
    done = subprocess.run(
        command, cwd=tmp_path, env={"CUDA_VISIBLE_DEVICES": ""}, capture_output=True, text=True
    )
    assert done.returncode == 2 and done.stderr.startswith("error: The device 'cuda'")
    assert not (tmp_path / "r").exists()
