"""The error against X, its map, and the verdict, each against the known truth."""

import numpy as np
import pytest

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.amp.splitting.simulation import mosaic_order
from pbigamp_dist.metrics import nmse_db
from tests.amp.test_splitting import SCENE, SHAPE, filmed, quick


def assessing(result):
    return sum(x.event == "assess" for x in result.history)


@pytest.mark.parametrize("length", [1, 2, 7, 8])
def test_the_mosaic_takes_each_entry_once_and_keeps_neighbours_near(length):
    order = mosaic_order(length)
    assert sorted(order) == list(range(length)) and abs(np.diff(order)).max(initial=0) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["exposure", "pixels", "k-space", "aperture"])
def test_the_estimated_error_is_near_the_true_one_and_the_map_adds_up_to_it(name):
    result = pb.solve(filmed(name), **quick)
    assert abs(result.estimate_error_db - nmse_db(result.estimate, SCENE)) < 4
    mapped = 20 * np.log10(np.linalg.norm(result.error_map) / np.linalg.norm(result.estimate))
    assert abs(mapped - result.estimate_error_db) < 0.3
    assert 0 < assessing(result) <= result.passes / 2 + 1
    assert f"{result.estimate_error_db:.1f} dB" in result.reason


def test_the_map_shows_where_the_instrument_hardly_looks(rng):
    rate = np.where(np.arange(SHAPE[1]) < SHAPE[1] // 2, 0.7, 0.08)[:, None]
    camera = pb.operators.Pixels(rng.random(SHAPE) < rate)
    result = pb.solve(pb.LowRankPlusSparse(camera, camera.measure(SCENE), SHAPE), **quick)
    for error in (result.estimate - SCENE, result.error_map):
        seen, neglected = map(np.linalg.norm, np.split(np.asarray(error), 2, axis=1))
        assert neglected > 1.5 * seen


def test_error_db_is_that_of_fresh_pixels(rng):
    x = planted.street((48, 64, 24))
    camera, unseen = pb.operators.Pixels(mask := rng.random(x.shape) < 0.4), ~mask
    problem = pb.LowRankPlusSparse(camera, camera.measure(x), x.shape)
    result = pb.solve(problem, assess=False, **quick)
    assert abs(result.error_db - nmse_db(np.asarray(result.estimate)[unseen], x[unseen])) < 2


def test_skipping_the_assessment_leaves_the_estimate_as_it_is():
    assessed, plain = pb.solve(filmed(), **quick), pb.solve(filmed(), assess=False, **quick)
    np.testing.assert_array_equal(plain.estimate, assessed.estimate)
    assert plain.passes == assessed.passes - assessing(assessed)
    assert plain.estimate_error_db is None and "error_map" not in plain.names


def test_a_random_operator_needs_no_assessment_but_may_have_one(rng):
    phi, y, low, sparse = planted.sensing((40, 30), 2, 0.02, 0.7)
    problem = pb.LowRankPlusSparse(phi, planted.noisy(rng, y, 30)[0], low.shape)
    usual, asked = pb.solve(problem), pb.solve(problem, assess=True)
    assert not assessing(usual) and assessing(asked)
    for result in (usual, asked):
        assert abs(result.estimate_error_db - nmse_db(result.estimate, low + sparse)) < 4


def test_a_run_cut_short_in_its_assessment_says_so_and_goes_on(tmp_path):
    whole = pb.solve(filmed(), **quick)
    cut = pb.solve(filmed(), output=tmp_path / "r", max_passes=whole.passes - 5, **quick)
    assert "before it had assessed" in cut.reason and "error_map" not in cut.names
    resumed = pb.solve(filmed(), output=tmp_path / "r", **quick)
    assert resumed.estimate_error_db == pytest.approx(whole.estimate_error_db, abs=1e-3)
    np.testing.assert_allclose(pb.open_result(tmp_path / "r").error_map, whole.error_map, 1e-3)


def test_an_answer_no_better_than_a_still_picture_is_poor(rng):
    x = SCENE[..., :1] + 0.12 * rng.standard_normal(SHAPE)
    camera = pb.operators.Pixels(rng.random(SHAPE) < 0.1)
    result = pb.solve(pb.LowRankPlusSparse(camera, camera.measure(x), SHAPE), **quick)
    assert nmse_db(result.estimate, x) > nmse_db(x.mean(axis=2, keepdims=True) + 0 * x, x)
    assert result.status == "poor" and result.advice


@pytest.mark.filterwarnings("ignore:sparse took")
def test_a_right_sum_with_a_wrong_split_is_never_converged():
    undetermined = 0
    for seed in range(5):
        phi, y, low, sparse = planted.sensing((16, 12), 3, 0.15, 1.1, seed=seed)
        result = pb.solve(pb.LowRankPlusSparse(phi, y, low.shape))
        if nmse_db(result.estimate, low + sparse) < -40 and nmse_db(result.low_rank, low) > -20:
            assert result.status == "poor" and "splits into" in result.reason
            undetermined += 1
    assert undetermined


@pytest.mark.slow
def test_many_small_counts_give_a_right_answer_that_is_not_poor_even_in_the_dark(rng):
    x = rng.random((24, 2)) ** 2 @ rng.random((2, 20))
    x[5] = 0
    phi = abs(planted.random_rows(rng, 20_000, x.size, 1))
    x *= 3 / np.mean(phi @ x.ravel())
    counts = rng.poisson(phi @ x.ravel())
    result = pb.solve(pb.LowRank(phi, counts, x.shape, likelihood=pb.likelihoods.Poisson()))
    assert nmse_db(result.low_rank, x) < -20 and result.status == "noisy"
