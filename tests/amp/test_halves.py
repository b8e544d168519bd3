"""Passes that update after each half of the measurements."""

import collections

import numpy as np
import pytest
import scipy.sparse

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.metrics import nmse_db
from pbigamp_dist.runtime import halving, lanes
from pbigamp_dist.runtime.session import Budget
from pbigamp_dist.solver.resources import Resources
from pbigamp_dist.store.shards import InStore, ShardInfo
from tests.gpu.test_solves import assert_devices_agree
from tests.runtime.test_grid import in_a_grid
from tests.solver.test_solve import assert_same


def scene(shape=(70, 60), rate=0.5, each=50, circular=False):
    _, _, low, sparse = planted.sensing(shape, 3, 0.03, 0.01, circular)
    rows = round(rate * low.size)
    phi = planted.random_rows(np.random.default_rng(1), rows, low.size, each, circular)
    return phi, low + sparse


def sensed(phi, x, **options):
    problem = pb.LowRankPlusSparse(phi, phi @ x.ravel(), x.shape, **options)
    assert is_halved(problem)
    return problem


def is_halved(problem):
    return Resources().plan(problem, None).assignment.halves is not None


def wholly(problem, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(halving, "LEAST_NONZEROS", np.inf)
        return pb.solve(problem, **options)


@pytest.mark.parametrize("circular", [False, True])
def test_they_save_a_fifth_of_the_passes(monkeypatch, circular):
    phi, x = scene(circular=circular)
    halved, whole = pb.solve(sensed(phi, x)), wholly(sensed(phi, x), monkeypatch)
    assert nmse_db(halved.estimate, x) < -100 and halved.passes < 0.8 * whole.passes


@pytest.mark.parametrize("known", [False, True])
def test_the_fixed_point_is_that_of_whole_passes(monkeypatch, rng, known):
    """The second half is the noisier."""
    phi, x = scene()
    var = np.repeat([0.02, 0.1], phi.shape[0] // 2)
    y = phi @ x.ravel() + np.sqrt(var) * rng.standard_normal(len(var))
    likelihood = pb.likelihoods.Gaussian(var if known else None)
    problem = pb.LowRankPlusSparse(phi, y, x.shape, 3, likelihood=likelihood)
    options = {"tol": 0, "max_passes": 150}
    halved, whole = pb.solve(problem, **options), wholly(problem, monkeypatch, **options)
    assert halved.history[10].step == 1 > whole.history[10].step
    # The gauge keeps turning the factors, so where they rest depends a little on the steps.
    assert nmse_db(halved.estimate, whole.estimate) < nmse_db(whole.estimate, x) - 15


@pytest.mark.parametrize("kind", ["long rows", "short rows", "ones"])
def test_one_answer_however_a_small_problem_is_cut_and_run(client, kind):
    phi, x = scene(rate=2.2, each=11) if kind == "short rows" else scene()
    phi = abs(phi.sign()) if kind == "ones" else phi
    wanted = pb.solve(sensed(phi, x, shards=1), max_passes=9)
    assert wanted.history[-1].step == 1
    for shards in (2, 5):
        assert_same(pb.solve(sensed(phi, x, shards=shards), max_passes=9, threads=2), wanted)
    assert_same(pb.solve(sensed(phi, x, shards=5), max_passes=9, client=client), wanted)


def test_halves_that_see_different_entries(monkeypatch):
    top, x = scene((35, 60), 0.6)
    phi, x = scipy.sparse.block_diag([top, top[::-1]], "csr"), np.r_[x, x[::-1]]
    halved, whole = pb.solve(sensed(phi, x)), wholly(sensed(phi, x), monkeypatch)
    assert nmse_db(halved.estimate, x) < -100 and halved.passes <= whole.passes


@pytest.fixture(scope="module")
def large():
    """Two tiles, and shards that are sorted by column."""
    return sensed(*scene((420, 320), 0.21, 100), shards=33)


def test_threads_workers_and_grids_agree(large, client, monkeypatch):
    wanted = pb.solve(large, max_passes=7, threads=1)
    assert_same(pb.solve(large, max_passes=7, threads=20), wanted)
    assert_same(pb.solve(large, max_passes=7, client=client), wanted)
    in_a_grid(monkeypatch, 2)
    assert_same(pb.solve(large, max_passes=7, client=client), wanted)


def test_a_streamed_pass_reads_each_shard_once(large, tmp_path, monkeypatch):
    wanted, reads, read = pb.solve(large, max_passes=6), collections.Counter(), InStore.read
    large.to_zarr(tmp_path / "p")
    monkeypatch.setattr(InStore, "read", lambda x, n, *a: reads.update([n]) or read(x, n, *a))
    monkeypatch.setattr("pbigamp_dist.runtime.plan.Process.budget", Budget(0, 0))
    assert_same(pb.solve(pb.open_problem(tmp_path / "p"), max_passes=6, scratch=tmp_path), wanted)
    assert reads == dict.fromkeys(range(33), 6)


def test_each_lane_has_shards_of_both_halves():
    halves = halving.Halves(list(range(0, 801, 100)), 400)
    dealt = lanes.assign([ShardInfo("", 100, 5000, (0,), 0)] * 8, 1, [2], halves=halves)
    assert min(len(dealt.swept(lane, half)) for lane in (0, 1) for half in (0, 1)) == 2


@pytest.mark.parametrize("stop", [2, 3, 8])
def test_a_checkpoint_resumes_exactly(tmp_path, stop):
    problem = sensed(*scene())
    pb.solve(problem, max_passes=stop, output=tmp_path / "r")
    resumed = pb.solve(problem, max_passes=12, output=tmp_path / "r")
    assert_same(resumed, pb.solve(problem, max_passes=12, output=tmp_path / "whole"), 0)


@pytest.mark.parametrize("call", [7, 8])
def test_the_run_survives_an_overflow_in_either_half(monkeypatch, call):
    phi, x = scene()
    joined, calls = pb.models.sensing.Sensing.joined, []

    def failing(*arguments):
        sums, own = joined(*arguments)
        calls.append(None)
        return {"paired": sums["paired"] * (np.nan if len(calls) == call else 1)}, own

    monkeypatch.setattr(pb.models.sensing.Sensing, "joined", failing)
    result = pb.solve(sensed(phi, x))
    assert len(calls) == 8 and nmse_db(result.estimate, x) < -100


def test_passes_stay_whole_where_halves_would_not_pay():
    for phi, x in (scene(each=20), scene((30, 24)), scene(each=600)):
        assert not is_halved(pb.LowRankPlusSparse(phi, phi @ x.ravel(), x.shape))
    assert pb.solve(sensed(*scene()), max_passes=5, damping=0.95).history[-1].step == 0.95


@pytest.mark.parametrize("kind", [pb.LowRank, pb.LowRankPlusSparse])
def test_on_a_gpu(cupy, kind):
    phi, x = scene(circular=True)
    assert_devices_agree(kind(phi, phi @ x.ravel(), x.shape, shards=3))
