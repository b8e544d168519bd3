import dataclasses

import numpy as np
import pytest
import scipy.sparse

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.runtime.session import Budget
from tests.models import structures

SHAPE = 30, 24


def assert_same(found, wanted, tolerance=1e-8):
    for name in wanted.names:
        a, b = getattr(found, name), getattr(wanted, name)
        assert np.linalg.norm(a - b) <= tolerance * np.linalg.norm(b), name


@pytest.mark.parametrize("design", ["signs", "frames", "masks"])
def test_one_answer_however_it_is_cut_and_run(cases, client, tmp_path, design):
    x = sum(planted.sensing((600, 240), 3, 0.02, 0.001)[2:]) + 1
    phi, y = cases.measure(x, design, rate=0.2)
    one, seven = (pb.LowRankPlusSparse(phi, y, x.shape, shards=n) for n in (1, 7))
    wanted = pb.solve(one, max_passes=20)
    seven.to_zarr(tmp_path / "p")
    stored = pb.open_problem(tmp_path / "p")
    threaded = pb.solve(seven, max_passes=20, threads=2)
    assert pb.metrics.nmse_db(threaded.estimate, wanted.estimate) < -180
    assert_same(threaded, wanted, 1e-6)  # components that are fading magnify the rounding
    assert_same(pb.solve(stored, max_passes=20, threads=2), threaded, 0)
    assert_same(pb.solve(stored, max_passes=20, client=client, output=tmp_path / "r"), wanted, 1e-6)


@pytest.mark.parametrize("name", structures.EXACT + structures.APPROXIMATE)
@pytest.mark.parametrize("variance", ["elementwise", "scalar"])
def test_every_structure_from_a_store_on_workers(client, tmp_path, name, variance):
    problem = structures.make(name, variance == "scalar")[0]
    wanted = pb.solve(problem, max_passes=11, variance=variance)
    if "implicit" in name:
        with pytest.raises(ValueError, match="cannot be stored"):
            problem.to_zarr(tmp_path / "p")
        return
    problem.to_zarr(tmp_path / "p")
    found = pb.solve(
        pb.open_problem(tmp_path / "p"),
        client=client,
        max_passes=11,
        variance=variance,
        output=tmp_path / "r",
    )
    assert sorted(found.names) == sorted(wanted.names)
    assert_same(found, wanted, 1e-6)


def test_spilling_and_streaming_change_nothing(small, tmp_path, monkeypatch):
    pb.LowRankPlusSparse(*small[:2], SHAPE, shards=2).to_zarr(tmp_path / "p")
    wanted = pb.solve(pb.open_problem(tmp_path / "p"))
    monkeypatch.setattr("pbigamp_dist.runtime.plan.Process.budget", Budget(0, 0))
    assert_same(pb.solve(pb.open_problem(tmp_path / "p"), scratch=tmp_path), wanted, 0)
    assert not list(tmp_path.rglob("spill-*/*"))


def test_a_limit_that_is_too_low_is_refused_with_one_that_does(small):
    problem = pb.LowRankPlusSparse(*small[:2], SHAPE)
    with pytest.raises(ValueError, match="would do") as refusal:
        pb.solve(problem, memory_limit="50MB")
    assert pb.solve(
        problem, memory_limit=str(refusal.value).split("A limit of ")[1].split()[0]
    ).converged


@pytest.mark.parametrize("stop", [1, 2, 7, 13])
def test_a_higher_limit_resumes(small, tmp_path, stop):
    problem = pb.LowRankPlusSparse(*small[:2], SHAPE)
    first = pb.solve(problem, max_passes=stop, output=tmp_path / "r")
    assert (first.status, first.converged) == ("max_passes", False) and first.passes <= stop
    seen = []
    assert_same(
        pb.solve(problem, output=tmp_path / "r", callback=seen.append), pb.solve(problem), 1e-14
    )
    assert seen[0].passes == first.passes + 1
    assert pb.solve(problem, output=tmp_path / "r", callback=pytest.fail).converged


def test_an_output_is_never_taken_over(small, tmp_path):
    problem = pb.LowRankPlusSparse(*small[:2], SHAPE).to_zarr(tmp_path / "p")
    pb.solve(problem, max_passes=3, output=tmp_path / "r")
    (tmp_path / "file").write_text("mine")
    other = pb.LowRankPlusSparse(small[0], 2 * small[1], SHAPE)
    for name, message in (
        ("r", "another problem"),
        ("file", "already exists"),
        ("p", "already exists"),
    ):
        with pytest.raises(ValueError, match=message):
            pb.solve(other, output=tmp_path / name)
    assert (tmp_path / "file").read_text() == "mine"


def test_a_callback_can_stop_the_run(small):
    result = pb.solve(pb.LowRankPlusSparse(*small[:2], SHAPE), callback=lambda x: x.passes >= 4)
    assert (result.status, result.passes) == ("stopped", 4)


@pytest.mark.parametrize("kind", ["result", "matrix"])
def test_a_warm_start_saves_passes(small, kind):
    problem = pb.LowRankPlusSparse(*small[:2], SHAPE)
    cold, rough = pb.solve(problem), pb.solve(problem, tol=1e-4)
    warm = pb.solve(
        problem,
        start=rough if kind == "result" else {"low_rank": rough.low_rank, "sparse": rough.sparse},
    )
    assert warm.passes < cold.passes and pb.metrics.nmse_db(warm.low_rank, small[2]) < -100


def test_restarts_side_by_side_give_the_same_answer(client):
    phi, y, likelihood, x = planted.distorted("magnitude", 1)
    problem = pb.LowRank(phi, y, x.shape, 2, likelihood=likelihood)
    options = {"restarts": 2, "max_passes": 1500}
    here, there = pb.solve(problem, **options), pb.solve(problem, client=client, **options)
    assert there.history[-1].attempt == 2 and there.error_db == pytest.approx(
        here.error_db, abs=0.01
    )


@pytest.mark.parametrize("damping", [0.5, pb.damping.Adaptive(), pb.damping.Guarded(0.7)], ids=repr)
@pytest.mark.parametrize("variance", ["elementwise", "scalar"])
def test_each_damping_and_variance_mode_recovers(damping, variance):
    phi, y, low_rank, _ = planted.sensing((40, 40), 2, 0.02, 0.6)
    result = pb.solve(
        pb.LowRankPlusSparse(phi, y, (40, 40), 2),
        damping=damping,
        variance=variance,
        max_passes=900,
    )
    assert pb.metrics.nmse_db(result.low_rank, low_rank) < -60


def test_a_step_that_is_too_long_ends_finite_and_says_so(cases):
    h, a, y, *_ = cases.calibration(19, 28)
    result = pb.solve(pb.SelfCalibration(h, a, y), damping=1.0, restarts=0)
    assert not result.converged and "poor" in result.summary() and np.isfinite(result.c).all()


def test_variances_predict_the_error():
    seen = believed = 0
    for seed in range(6):
        phi, z, low_rank, _ = planted.sensing((50, 50), 2, 0, 0.5, seed=seed)
        y, var = planted.noisy(np.random.default_rng(seed + 100), z, 15)
        result = pb.solve(
            pb.LowRank(
                phi,
                y,
                (50, 50),
                2,
                likelihood=pb.likelihoods.Gaussian(var),
                prior_c=pb.priors.Gaussian(0, 1),
            )
        )
        seen = seen + np.sum((result.low_rank - low_rank) ** 2)
        believed = believed + result.low_rank_var.sum()
    assert 0.5 < seen / believed < 2


@pytest.mark.parametrize(
    "option",
    [
        {"max_passes": 0},
        {"tol": -1},
        {"variance": "x"},
        {"device": "tpu"},
        {"damping": 2},
        {"start": {"d": 1}},
        {"memory_limit": "lots"},
    ],
)
def test_bad_options_are_named(small, option):
    with pytest.raises(pb.InputError):
        pb.solve(pb.LowRankPlusSparse(*small[:2], SHAPE), **option)


@dataclasses.dataclass(frozen=True)
class Unit(pb.priors.Prior):
    def posterior(self, evidence):
        var = 1 / (evidence.precision + 1)
        return pb.priors.Posterior(var * evidence.field, var, {})

    def log_evidence(self, evidence):
        return (evidence.field**2 / (evidence.precision + 1) - np.log1p(evidence.precision)) / 2


def test_a_users_prior_runs_on_workers_from_a_store(client, rng, tmp_path):
    h = rng.standard_normal((20, 2))
    a = scipy.sparse.eye_array(20, 4)
    y = rng.standard_normal((20, 3))
    pb.SelfCalibration(h, a, y, prior_c=Unit()).to_zarr(tmp_path / "p")
    wanted = pb.solve(pb.SelfCalibration(h, a, y, prior_c=pb.priors.Gaussian(0, 1)), max_passes=8)
    assert_same(pb.solve(pb.open_problem(tmp_path / "p"), client=client, max_passes=8), wanted)
