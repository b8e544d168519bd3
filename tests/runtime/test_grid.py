"""Operators that touch all of X, cut by measurements and by tiles."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.amp.outcomes import MethodName
from pbigamp_dist.kernels import blocking, pairs
from pbigamp_dist.operators.sweeps import Stored, blocked_shard, columns_of
from pbigamp_dist.runtime import lanes
from pbigamp_dist.runtime.cluster import local_workers
from pbigamp_dist.store.shards import ShardInfo


@pytest.mark.parametrize("by_rows", [False, True])
def test_the_parts_of_a_shard_add_up_to_it(rng, by_rows):
    phi = rng.standard_normal((200, 100)) * (rng.random((200, 100)) < 0.9)
    phi[:, 40:60] = 0
    if by_rows:
        phi *= np.arange(100) // 20 == np.repeat([0, 1, 3, 4], 50)[:, None]
    rows = scipy.sparse.csr_array(phi)
    shard = blocked_shard(rows.indptr, rows.indices, rows.data, blocking.Grid(10, 10, 2, False))
    assert ("row_starts" in shard.arrays) == by_rows and shard.tiles == (0, 1, 3, 4)
    shard.arrays["y"], x = np.zeros(200), rng.standard_normal((5, 2, 10))
    parts = [
        Stored().forward(columns_of(shard, tiles), [pairs.pair(x[t], x[t] ** 2) for t in tiles])
        for tiles in [(0,), (2,), (1, 3), (4,)]
    ]
    np.testing.assert_allclose(sum(z for z, _ in parts), phi @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(sum(var for _, var in parts), phi**2 @ x.ravel() ** 2)


@given(st.integers(1, 20), st.integers(2, 4), st.lists(st.floats(0.2, 5), min_size=4, max_size=9))
def test_each_nonzero_is_applied_by_one_lane(shards, columns, speeds):
    infos = [ShardInfo("", 1, 100, tuple(range(7)), 0)] * shards
    dealt = lanes.assign(infos, 7, [2] * len(speeds), speeds, columns)
    applied = [
        (n, tile)
        for lane, share in enumerate(dealt.shards)
        for n in share
        for tile in dealt.tiles(lane, infos[n])
    ]
    assert sorted(applied) == [(n, tile) for n in range(shards) for tile in range(7)]
    for lane in range(len(dealt.hosts)):
        assert len({dealt.hosts[x] for x in dealt.team(lane)}) == columns


def in_a_grid(monkeypatch, columns):
    monkeypatch.setattr("pbigamp_dist.runtime.plan._column_counts", lambda *_: [columns])


def sensing(alike=False):
    """Two tiles. Rows that are alike take splitting's conjugate gradients."""
    phi, y, low, sparse = planted.sensing((420, 320), 3, 0.02, 0.05)
    if alike:
        phi = abs(phi) @ scipy.sparse.diags_array(np.geomspace(0.05, 1, phi.shape[1]))
        y = phi @ (low + sparse).ravel()
    return pb.LowRankPlusSparse(phi, y, low.shape, shards=5)


def assert_close(found, wanted):
    for name in ("low_rank", "sparse"):
        a, b = getattr(found, name), getattr(wanted, name)
        assert np.linalg.norm(a - b) <= 1e-7 * np.linalg.norm(b), name


def test_two_workers_share_each_shard(client, monkeypatch):
    problem = sensing()
    wanted = pb.solve(problem, max_passes=6)
    in_a_grid(monkeypatch, 2)
    assert_close(pb.solve(problem, max_passes=6, client=client), wanted)


@pytest.mark.slow
@pytest.mark.parametrize("method", [MethodName.PASSING, MethodName.SPLITTING])
def test_a_checkpoint_goes_from_one_grid_to_another(four, tmp_path, monkeypatch, method):
    monkeypatch.setattr("pbigamp_dist.amp.strategy.Strategy.first", method)
    problem = sensing(method == MethodName.SPLITTING).to_zarr(tmp_path / "p")
    wanted = pb.solve(problem, max_passes=20)
    for columns, passes in ((2, 14), (1, 17), (2, 20)):
        in_a_grid(monkeypatch, columns)
        found = pb.solve(problem, max_passes=passes, client=four, output=tmp_path / "r")
    assert_close(found, wanted)


@pytest.fixture(scope="module")
def four():
    with local_workers(4, 2, None, None) as client:
        yield client
