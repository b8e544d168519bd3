"""Whole solves through instruments and awkward operators."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist import tuning
from pbigamp_dist.amp.splitting import outputs
from pbigamp_dist.metrics import nmse_db
from pbigamp_dist.operators.sweeps import Stored
from tests.gpu.test_solves import assert_devices_agree
from tests.operators.instruments import HOST_ONLY, INSTRUMENTS, OWN, make

SHAPE = (24, 32, 12)
SCENE = planted.street(SHAPE).astype(float)
STILL_DB = nmse_db(SCENE.mean(axis=2, keepdims=True) + 0 * SCENE, SCENE)
quick = {"effort": "quick"}


def filmed(name="exposure", x=SCENE, kind=pb.LowRankPlusSparse, **options):
    operator, measure = make(name, x.shape)
    return kind(operator, measure(x).ravel(), x.shape, **options)


def lagging(phi):
    count = phi.shape[0]
    lag = scipy.sparse.diags_array([1, 0.9, 0.8], offsets=[0, -1, -2], shape=(count, count))
    return scipy.sparse.csr_array(lag @ phi)


@pytest.mark.parametrize("name", [x for x in INSTRUMENTS if x not in OWN])
def test_every_instrument_beats_the_best_still_picture(name):
    result = pb.solve(filmed(name), **quick)
    assert result.converged and nmse_db(result.estimate, SCENE) < STILL_DB - 1.5
    np.testing.assert_allclose(result.low_rank, (result.b @ result.c).reshape(SHAPE))
    assert all(np.isfinite(getattr(result, x)).all() for x in result.names)


def test_a_users_operator_is_solved_and_stored(tmp_path):
    stored = filmed("own").to_zarr(tmp_path / "p")
    found, measure = pb.solve(pb.open_problem(tmp_path / "p"), **quick), make("own", SHAPE)[1]
    assert nmse_db(measure(found.estimate).ravel(), stored.measurements()) < -35


@pytest.mark.parametrize("order", ["C", "F"])
def test_an_instrument_and_its_matrix_give_one_answer(order):
    operator, measure = make("exposure-fresh-grey", SHAPE)
    entries = np.arange(SCENE.size).reshape(SHAPE, order=order).ravel()
    starts = np.arange(0, SCENE.size + 1, 2)
    phi = scipy.sparse.csr_array((operator.masks.ravel(), entries, starts))
    own, plain = (
        pb.solve(pb.LowRankPlusSparse(a, measure(SCENE).ravel(), SHAPE, order=order), **quick)
        for a in (operator, phi)
    )
    assert nmse_db(own.estimate, plain.estimate) < -60


def test_patch_groups_gain_on_a_scene_that_moves():
    texture = scipy.ndimage.gaussian_filter(np.random.default_rng(0).random((48, 80)), 1.2)
    pan = np.stack([texture[:, 2 * t : 2 * t + 48] for t in range(12)], axis=2) - 0.4
    full, brief = (pb.solve(filmed("pixels", pan), effort=x).estimate for x in ("full", "quick"))
    assert nmse_db(full, pan) < nmse_db(brief, pan) - 2


def test_a_complex_scene_keeps_its_phase_and_a_real_one_can_be_declared():
    turned = SCENE * np.exp(2j * np.linspace(-1, 1, SHAPE[1]))[:, None]
    assert nmse_db(pb.solve(filmed("k-space", turned), **quick).estimate, turned) < STILL_DB - 3
    x = np.outer(np.sin(np.arange(30)), np.cos(np.arange(20))).reshape(6, 5, 20)
    rng = np.random.default_rng(0)
    phi = planted.random_rows(rng, 200, x.size, 30, circular=True)
    for form in (scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator):
        result = pb.solve(pb.LowRankPlusSparse(form(phi), phi @ x.ravel(), x.shape, real=True))
        assert result.estimate.dtype == float and nmse_db(result.estimate, x) < -80
    assert pb.solve(filmed("k-space", real=True), max_passes=20).estimate.dtype == float


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("awkward", [False, True])
def test_exact_data_stay_exact_whether_or_not_the_frames_look_like_images(smooth, awkward):
    phi, _, low, sparse = planted.sensing((16 * 16, 20), 2, 0.01, 0.5)
    if smooth:
        low = (
            scipy.ndimage.gaussian_filter(low.reshape(16, 16, 20), (2, 2, 0)).reshape(low.shape) * 7
        )
    phi = lagging(phi) if awkward else phi
    result = pb.solve(pb.LowRankPlusSparse(phi, phi @ (low + sparse).ravel(), (16, 16, 20)))
    assert nmse_db(result.low_rank.reshape(low.shape), low) < -80 and result.rank == 2


@pytest.mark.parametrize("kind", [pb.LowRank, pb.LowRankPlusSparse])
@pytest.mark.parametrize("axis", [0, 1])
def test_gains_on_rows_or_columns(axis, kind, rng):
    phi, _, low, _ = planted.sensing((40, 30), 2, 0.0, 0.6, circular=True)
    gains = rng.lognormal(0, 1, phi.shape[axis])
    phi = scipy.sparse.csr_array(phi * (gains if axis else gains[:, None]))
    result = pb.solve(kind(phi, phi @ low.ravel(), low.shape, shards=3))
    assert nmse_db(result.low_rank, low) < -60


def test_outliers_on_weak_columns_are_not_taken_for_components(cases):
    phi, _, low, sparse = cases.synthetic(4, 0.03, seed=100)
    phi = scipy.sparse.csr_array(phi * np.random.default_rng(100).lognormal(0, 1, low.size))
    problem = pb.LowRankPlusSparse(phi, phi @ (low + sparse).ravel(), low.shape)
    result = pb.solve(problem, max_passes=100)
    assert result.rank == 4 and nmse_db(result.low_rank, low) < -60


@pytest.mark.filterwarnings("ignore:sparse took")
@pytest.mark.parametrize("seed", [*range(24), 1189])
def test_no_awkward_operator_diverges_or_loses_to_zero(seed):
    phi, y, x, _ = planted.awkward(seed)
    result = pb.solve(pb.LowRankPlusSparse(phi, y, x.shape), max_passes=150)
    assert result.status != "diverged" and nmse_db(result.estimate, x) <= 0


def test_columns_too_weak_to_be_seen_make_the_answer_poor(rng):
    phi, _, low, sparse = planted.sensing((30, 24), 4, 0.05, 0.3)
    phi = scipy.sparse.csr_array(phi * np.where(rng.random(720) < 0.1, 1, 1e-3))
    y = planted.noisy(rng, phi @ (low + sparse).ravel(), 35)[0]
    result = pb.solve(pb.LowRankPlusSparse(phi, y, low.shape))
    assert nmse_db(result.estimate, low + sparse) > -6 and result.status == "poor"


def test_the_same_patterns_for_every_frame_give_a_poor_answer_unless_the_frames_are_images(rng):
    x = planted.normal(rng, (40, 1)) @ planted.normal(rng, (1, 30))
    phi = pb.operators.PerFrame(planted.normal(rng, (20, 40)), x.shape)
    assert pb.solve(pb.LowRankPlusSparse(phi, phi.measure(x), x.shape)).status == "poor"


def test_message_passing_that_diverges_makes_way(small):
    phi = scipy.sparse.csr_array(small[0] + 6 * small[0][[0] * small[0].shape[0]])
    problem = pb.LowRankPlusSparse(phi, phi @ (small[2] + small[3]).ravel(), (30, 24))
    problem._diagnosis = None  # as in a store of format 1
    result = pb.solve(problem)
    assert result.history[-1].attempt == 1 and nmse_db(result.low_rank, small[2]) < -40


def test_the_noise_is_learned_through_rows_that_are_alike(rng):
    phi, _, low, sparse = planted.sensing((60, 50), 2, 0.01, 0.7)
    y, var = planted.noisy(rng, (phi := lagging(phi)) @ (low + sparse).ravel(), 25)
    result = pb.solve(pb.LowRankPlusSparse(phi, y, low.shape))
    assert 0.5 < result.likelihood.var / var < 2 and nmse_db(result.low_rank, low) < -22


@pytest.mark.parametrize("kind", ["counts", "gross errors", "quantised", "known variances"])
def test_other_likelihoods_work_through_an_instrument(kind, rng):
    (operator, measure), L, x = make("exposure", SHAPE), pb.likelihoods, 400 * SCENE
    z, levels = measure(x).ravel(), np.arange(0, 800, 25.0)
    var = np.where(rng.random(len(z)) < 0.2, 1e5, 1.0)
    y, likelihood = {
        "counts": (rng.poisson(z), L.Poisson()),
        "gross errors": (z + 3000 * (rng.random(len(z)) < 0.03), L.GaussianMixture()),
        "quantised": (25 * np.round(z / 25), L.Quantised(levels[1:] - 12.5, levels)),
        "known variances": (z + var**0.5 * rng.standard_normal(len(z)), L.Gaussian(var)),
    }[kind]
    result = pb.solve(pb.LowRankPlusSparse(operator, y, SHAPE, likelihood=likelihood), **quick)
    assert nmse_db(result.estimate, x) < STILL_DB - 1


def test_conjugate_gradients_solve_the_dense_system(rng, monkeypatch):
    monkeypatch.setattr(tuning, "ROUGH", (200, 1e-24))
    phi = lagging(planted.random_rows(rng, 30, 80, 9, circular=True))
    problem = pb.LowRankPlusSparse(phi, np.ones(30), (10, 8))
    assert isinstance(problem._setup.model.operator, Stored)
    metric, residual = rng.uniform(0.5, 2, (8, 10)), planted.normal(rng, 30, True)
    gram = phi.toarray() * metric.T.ravel() @ phi.toarray().conj().T
    rows = outputs.Rows(problem._setup.model, problem._shards().read(0), [metric])
    state = outputs.RowState(gram.diagonal().real, 1.0, 9.0, np.zeros(0, int))
    found = outputs.Projection(pb.likelihoods.Gaussian()).whiten(
        rows, state, residual, np.ones(30), 0.1
    )
    np.testing.assert_allclose(found, np.linalg.solve(gram + 0.1 * np.eye(30), residual), atol=1e-8)


def test_a_users_function_is_the_denoiser_and_a_mix_finds_the_better_one():
    def blur(frames, deviation):
        return scipy.ndimage.gaussian_filter(frames, 0.6)

    alone = pb.solve(filmed(), denoiser=blur).estimate
    assert nmse_db(alone, SCENE) < STILL_DB
    pair = [lambda frames, _: scipy.ndimage.gaussian_filter(frames, 4), pb.denoisers.Changes()]
    worse, mixed = (pb.solve(filmed("per-frame"), denoiser=x).estimate for x in (pair[0], pair))
    assert nmse_db(mixed, SCENE) < min(STILL_DB, nmse_db(worse, SCENE)) - 2
    for bad, message in (
        (lambda x, _: x[1:], "must return"),
        (lambda x, _: x * np.nan, "NaN"),
        (3, "a list"),
    ):
        with pytest.raises(pb.InputError, match=message):
            pb.solve(filmed(), denoiser=bad)


def test_a_low_rank_problem_has_no_outliers_and_a_given_rank_is_kept():
    result = pb.solve(filmed(kind=pb.LowRank, rank=5), **quick)
    assert "sparse" not in result.names and result.b.shape[1] == 5
    assert nmse_db(result.estimate, SCENE) < STILL_DB


def test_an_earlier_result_is_a_start():
    first = pb.solve(filmed("aperture"), **quick)
    again = pb.solve(filmed("aperture"), start=first, **quick)
    assert nmse_db(again.estimate, SCENE) < nmse_db(first.estimate, SCENE) + 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["exposure", "k-space-coils", "per-frame"])
def test_threads_workers_and_a_run_resumed_at_every_stage_give_one_answer(name, client, tmp_path):
    problem = filmed(name, shards=3, dtype="float32").to_zarr(tmp_path / "p")
    wanted = pb.solve(problem, threads=1)
    for passes in (*range(9, 14), *range(20, wanted.passes, 17), wanted.passes - 2, 500):
        resumed = pb.solve(
            pb.open_problem(tmp_path / "p"), output=tmp_path / "r", max_passes=passes
        )
        assert np.isfinite(resumed.estimate).all()
    for found in (resumed, pb.solve(problem, client=client)):
        assert found.passes == wanted.passes and nmse_db(found.estimate, wanted.estimate) < -80


def test_a_quick_answer_is_not_passed_off_as_a_full_one(tmp_path):
    pb.solve(filmed(), output=tmp_path / "r", **quick)
    with pytest.raises(pb.InputError, match="another effort"):
        pb.solve(filmed(), output=tmp_path / "r")


@pytest.mark.slow
def test_a_few_moving_edges_do_not_pass_for_noise():
    i, j, t = np.ogrid[:64, :80, :16]
    x = np.where(
        (j - 12 - 2 * t) ** 2 + (i - 44) ** 2 < 49, 0.95, 0.4 + 0.1 * np.sin(i / 3 + j / 5)
    )
    camera = pb.operators.CodedExposure(np.random.default_rng(0).random((64, 80, 4)) < 0.5, 16)
    result = pb.solve(pb.LowRankPlusSparse(camera, camera.measure(x), x.shape))
    assert result.likelihood.var < 1e-5 and nmse_db(result.estimate, x) < -28


@pytest.mark.parametrize("passes", [1, 2, 3])
def test_the_fewest_passes_give_a_finite_answer_that_is_not_called_converged(passes):
    result = pb.solve(filmed(), max_passes=passes)
    assert result.passes == passes and not result.converged and np.isfinite(result.estimate).all()


def test_measurements_of_zero_give_zero():
    assert not pb.solve(filmed(x=0 * SCENE)).estimate.any()


@pytest.mark.parametrize("unit", [1e-30, 1e-6, 1e7, 1e30])
def test_the_unit_changes_nothing(unit):
    plain, scaled = (pb.solve(filmed(x=x * SCENE, dtype="float32"), **quick) for x in (1, unit))
    assert abs(nmse_db(scaled.estimate / unit, SCENE) - nmse_db(plain.estimate, SCENE)) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in INSTRUMENTS if x not in HOST_ONLY])
def test_instruments_on_a_gpu(cupy, name):
    problem = filmed(name, SCENE[:16, :16, :4])
    cpu, gpu = (pb.solve(problem, device=x, max_passes=24).estimate for x in ("cpu", "cuda"))
    assert nmse_db(gpu, cpu) < -70


def test_a_users_denoiser_gets_host_arrays_on_a_gpu(cupy):
    def blur(frames, deviation):
        return scipy.ndimage.gaussian_filter(frames, 0.5)

    problem, mix = filmed(x=SCENE[:16, :16, :4]), [blur, pb.denoisers.PatchGroups()]
    cpu, gpu = (pb.solve(problem, device=x, max_passes=16, denoiser=mix) for x in ("cpu", "cuda"))
    assert nmse_db(gpu.estimate, cpu.estimate) < -50


def test_awkward_matrices_on_a_gpu(cupy, small, rng):
    phi = scipy.sparse.csr_array(lagging(small[0]) * rng.lognormal(0, 1, 720))
    assert_devices_agree(pb.LowRankPlusSparse(phi, phi @ small[2].ravel(), (30, 24), shards=2), 12)


def test_more_measurements_than_entries_average_the_noise_out(rng):
    x, features = (
        planted.normal(rng, (20, 2)) @ planted.normal(rng, (2, 16)),
        planted.normal(rng, (16, 300, 20)) * rng.lognormal(0, 1, (16, 300, 1)),
    )
    phi = pb.operators.PerFrame(list(features), x.shape)
    y = planted.noisy(rng, phi.measure(x), 20)[0]
    plain = [np.linalg.lstsq(a, part)[0] for a, part in zip(features, y.reshape(16, -1))]
    found = pb.solve(pb.LowRankPlusSparse(phi, y, x.shape), assess=False).estimate
    assert nmse_db(found, x) < nmse_db(np.transpose(plain), x) - 4
