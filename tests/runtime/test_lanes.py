from hypothesis import given
from hypothesis import strategies as st

from pbigamp_dist.likelihoods import Gaussian
from pbigamp_dist.models.iterate import Setup
from pbigamp_dist.models.sensing import Sensing
from pbigamp_dist.runtime import lanes, plan
from pbigamp_dist.store.shards import ShardInfo

SHARDS = st.lists(
    st.tuples(st.integers(1, 10**6), st.sets(st.integers(0, 7), min_size=1)),
    min_size=1,
    max_size=30,
)


@given(SHARDS, st.integers(1, 9))
def test_every_shard_and_tile_has_one_lane_and_the_work_is_balanced(shards, count):
    infos = [ShardInfo("", 1, nonzeros, tuple(sorted(tiles)), 0) for nonzeros, tiles in shards]
    assignment = lanes.assign(infos, 8, [count])
    assert sorted(x for share in assignment.shards for x in share) == list(range(len(infos)))
    assert sorted(
        x for lane in range(len(assignment.shards)) for x in assignment.owned(lane)
    ) == list(range(8))
    for lane, share in enumerate(assignment.shards):
        reachable = {
            *assignment.private[lane],
            *(t for x in assignment.shared_tiles if lane in x.lanes for t in x.tiles),
        }
        assert all(set(infos[n].tiles) <= reachable for n in share)
    weights = [lanes.weight(x) for x in infos]
    heaviest = max(sum(weights[n] for n in share) for share in assignment.shards)
    assert heaviest <= lanes.IMBALANCE * (sum(weights) / min(count, len(infos)) + max(weights))


def test_operators_that_measure_frame_by_frame_send_no_tiles():
    infos = [ShardInfo("", 1, 100, (n // 3,), 0) for n in range(48)]
    assert lanes.assign(infos, 16, [4]).shared_tiles == []


def test_a_vast_operator_that_touches_all_of_x_is_dealt_as_a_grid():
    """10^11 nonzeros on 64 nodes of 100 GB. A node could not hold X with its sums: 128 GB."""
    model = Sensing(128**2, 488_281, 512)
    tiles = tuple(range(len(model.tiles())))
    infos = [ShardInfo("", 400_000, 20_000_000, tiles, 160_000_000)] * 5000
    setup = Setup(model, {}, Gaussian(), "float32", 5)
    found = plan.make(setup, infos, [4] * 64, [100e9] * 64, True)
    assert found.fits and len(found.processes) >= 60 and len(found.assignment.columns) >= 4


def test_on_sixteen_workers_a_grid_cuts_the_traffic_to_a_third():
    model = Sensing(128**2, 1000, 32)
    infos = [ShardInfo("", 85_000, 4_250_000, tuple(range(32)), 34_000_000)] * 48
    found = plan.make(Setup(model, {}, Gaussian(), "float32", 5), infos, [1] * 16, [4e9] * 16, True)
    x_and_its_sums = 2 * 8 * 128**2 * 1000  # each with its variance
    assert max(x.exchanged for x in found.loads.values()) < x_and_its_sums / 3
