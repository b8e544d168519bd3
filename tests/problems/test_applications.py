"""Regression, tomography, gains near one and sparse traces, all at default options."""

import functools
import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import pbigamp_dist as pb
from benchmarks import planted, shared
from pbigamp_dist.likelihoods.rotated import Rotated
from pbigamp_dist.metrics import nmse_db, up_to_scale_db, up_to_shift_db
from pbigamp_dist.operators import observables
from pbigamp_dist.problems.recognising import as_regression

PAULIS = dict(
    zip("IXYZ", np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]))
)


def tasks(rng, samples=150, circular=False):
    """Correlated features, their measurements at 30 dB SNR, the coefficients and the noise."""
    mixing = np.linalg.cholesky(scipy.linalg.toeplitz(0.9 ** np.arange(40)))
    a = planted.normal(rng, (samples, 40), circular) @ mixing.T
    w = planted.normal(rng, (40, 2), circular) @ planted.normal(rng, (2, 30), circular)
    w += 6 * planted.sparse_vector(rng, w.size, 20, circular).reshape(w.shape)
    y, noise = planted.noisy(rng, a @ w, 30)
    return a, y, w, noise


@pytest.mark.parametrize(("samples", "circular"), [(150, False), (3000, False), (150, True)])
def test_regression_beats_least_squares_and_knows_its_noise(rng, samples, circular):
    a, y, w, noise = tasks(rng, samples, circular)
    result = pb.solve(pb.MultiTaskRegression(a, y, shards=2))
    assert nmse_db(result.estimate, w) < nmse_db(np.linalg.lstsq(a, y)[0], w) - 5
    assert result.likelihood.var == pytest.approx(noise, rel=0.1)
    assert result.converged and result.error_db == pytest.approx(-30, abs=2.5)


def test_a_features_unit_changes_only_its_coefficients(rng, tmp_path):
    a, y, _, _ = tasks(rng)
    units = 2.0 ** rng.integers(-15, 15, (40, 1))
    usual = pb.solve(pb.MultiTaskRegression(a, y))
    pb.MultiTaskRegression(a * units.T, y).to_zarr(tmp_path / "problem")
    problem = pb.open_problem(tmp_path / "problem")
    scaled = pb.solve(problem, output=tmp_path / "result")
    for name in ("low_rank", "sparse"):
        assert nmse_db(getattr(scaled, name) * units, getattr(usual, name)) < -100
        variances = getattr(scaled, f"{name}_var") * units**2, getattr(usual, f"{name}_var")
        assert nmse_db(*variances) < -100
    assert pb.solve(problem, start=scaled, max_passes=4).error_db < -25


def test_a_task_in_another_unit_does_not_drown_the_others(rng):
    a, y, w, _ = tasks(rng)
    units = np.r_[1e6, 1e-6, np.ones(28)]
    result = pb.solve(pb.MultiTaskRegression(a, y * units))
    assert nmse_db(result.estimate / units, w) < nmse_db(np.linalg.lstsq(a, y)[0], w) - 5


def test_with_few_spare_samples_a_strong_task_is_not_taken_for_a_noisy_one(rng):
    a, y, w, noise = tasks(rng, 52)
    result = pb.solve(pb.MultiTaskRegression(a, y))
    assert result.rank == 2 and result.likelihood.var == pytest.approx(noise, rel=0.2)
    assert nmse_db(result.estimate, w) < nmse_db(np.linalg.lstsq(a, y)[0], w) - 10


def plain(form, a, y, **options):
    shape = a.shape[1], y.shape[1]
    if form == "per frame":
        return pb.LowRankPlusSparse(pb.operators.PerFrame(a, shape), y.T.ravel(), shape, **options)
    phi = scipy.sparse.kron(a, scipy.sparse.eye_array(shape[1]), format="csr")
    phi = scipy.sparse.linalg.aslinearoperator(phi) if form == "implicit" else phi
    return pb.LowRankPlusSparse(phi, y.ravel(), shape, **options)


@pytest.mark.parametrize("form", ["per frame", "kronecker", "implicit"])
def test_a_plain_operator_is_known_for_a_regression(rng, form):
    a, y, _, _ = tasks(rng)
    found = pb.solve(plain(form, a, y, shards=7))
    assert nmse_db(found.estimate, pb.solve(pb.MultiTaskRegression(a, y)).estimate) < -100


def test_a_stored_plain_regression_resumes_in_the_form_that_it_began_in(rng, tmp_path, monkeypatch):
    a, y, _, _ = tasks(rng)
    plain("per frame", a, y).to_zarr(tmp_path / "problem")
    problem, seen = pb.open_problem(tmp_path / "problem"), []
    pb.solve(problem, output=tmp_path / "new", max_passes=4)
    with monkeypatch.context() as earlier:
        earlier.setattr("pbigamp_dist.solver.entry.as_regression", lambda given: given)
        pb.solve(problem, output=tmp_path / "old", max_passes=4)
    for job in ("new", "old"):
        pb.solve(problem, output=tmp_path / job, max_passes=6, callback=seen.append)
    assert [progress.passes for progress in seen] == [5, 6, 5, 6]


def test_a_regression_of_low_rank_alone_keeps_its_given_noise(rng):
    a, w = tasks(rng)[0], rng.standard_normal((40, 2)) @ rng.standard_normal((2, 30))
    y, noise = planted.noisy(rng, a @ w, 30)
    phi, known = pb.operators.PerFrame(a, w.shape), pb.likelihoods.Gaussian(noise)
    result = pb.solve(pb.LowRank(phi, y.T.ravel(), w.shape, likelihood=known))
    assert result.rank == 2 and result.likelihood.var == noise
    assert nmse_db(result.estimate, w) < nmse_db(np.linalg.lstsq(a, y)[0], w) - 8


def test_what_is_nearly_a_regression_is_left_as_it_is(rng):
    a, y, w, _ = tasks(rng)
    phi = scipy.sparse.kron(a, scipy.sparse.eye_array(30), format="csr")
    phi.data[-1] += 1e-3
    for problem in (
        pb.LowRankPlusSparse(phi, y.ravel(), w.shape),
        pb.LowRankPlusSparse(scipy.sparse.linalg.aslinearoperator(phi), y.ravel(), w.shape),
        plain("kronecker", a, y, likelihood=pb.likelihoods.Gaussian(1 + rng.random(y.size))),
        plain("kronecker", a, y, prior_sparse=pb.priors.Laplace()),
        plain("per frame", a[:30], y[:30]),
    ):
        assert as_regression(problem) is problem


def test_regression_with_fewer_samples_than_features_is_not_called_good(rng):
    a, y, _, _ = tasks(rng, 25)
    with pytest.warns(UserWarning, match="not determined"):
        assert not pb.solve(pb.MultiTaskRegression(a, y)).converged


def test_the_rotated_likelihood_has_the_stated_density():
    pb.checks.check_likelihood(Rotated(0.25, gain=1.7), 1.2)


@pytest.mark.parametrize(
    ("a", "y", "cause"),
    [
        (np.ones((5, 3)), np.ones((4, 5)), "transposed"),
        (np.ones((5, 3)), np.ones(5), "least squares"),
        (np.zeros((5, 3)), np.ones((5, 2)), "all zeros"),
        (np.ones((5, 3)), np.full((5, 2), np.nan), r"y\[0, 0\] is nan"),
    ],
)
def test_bad_regressions_are_refused(a, y, cause):
    with pytest.raises(pb.InputError, match=cause):
        pb.MultiTaskRegression(a, y)


def test_dependent_features_get_a_warning(rng):
    a, y, _, _ = tasks(rng)
    with pytest.warns(UserWarning, match="only 40 combinations of the 41"):
        pb.MultiTaskRegression(np.c_[a, a[:, 0]], y)


def matrix(string):
    return functools.reduce(np.kron, [PAULIS[letter] for letter in string])


def measured_state(rng, rank, count, shots=None, qubits=4):
    factor = planted.normal(rng, (2**qubits, rank), True)
    state = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    every = ["".join(x) for x in itertools.product("IXYZ", repeat=qubits)]
    strings = list(rng.permutation(every[1:])[:count])
    y = np.array([np.trace(matrix(x) @ state).real for x in strings])
    return strings, 2 * rng.binomial(shots, (1 + y) / 2) / shots - 1 if shots else y, state


def test_all_forms_of_observables_give_one_operator():
    strings = ["IYZ", "YXY", "ZZX", "XIY"]
    stack = np.array([matrix(x) for x in strings])
    phi = stack.conj().reshape(4, -1)
    assert np.array_equal(observables.of_paulis(strings).toarray(), phi)
    for given in (stack, list(stack), list(map(scipy.sparse.csr_array, stack)), phi):
        assert np.array_equal(observables.of_matrices(given).toarray(), phi)


@pytest.mark.parametrize(("shots", "most_db"), [(None, -100), (2000, -20)])
def test_tomography_gives_a_state_of_the_right_rank(rng, shots, most_db):
    strings, y, state = measured_state(rng, 2, 170, shots)
    result = pb.solve(pb.Tomography(strings, y))
    x = result.estimate
    assert result.rank == 2 and result.converged and nmse_db(x, state) < most_db
    assert np.allclose(x, x.conj().T) and np.trace(x) == pytest.approx(1)
    assert np.linalg.eigvalsh(x).min() > -1e-12
    if shots:
        assert 0.4 < result.low_rank_var.sum() / np.linalg.norm(x - state) ** 2 < 2.5


@pytest.mark.parametrize("seed", [2, 5])
def test_false_components_that_were_dropped_do_not_come_back_in_the_answer(cases, seed):
    phi, y, state = shared.load("awkward").tomography(2, 500, shots=1000, seed=seed)
    result = pb.solve(pb.LowRank(phi, y, state.shape))
    assert result.rank == 2 and result.converged and nmse_db(result.estimate, state) < -16.5


def test_a_depolarised_state_is_not_passed_off_as_pure(rng):
    strings, y, state = measured_state(rng, 1, 150)
    with pytest.warns(UserWarning, match="trace 0.8"):
        result = pb.solve(pb.Tomography(strings, 0.8 * y))
    assert nmse_db(result.estimate, 0.8 * state) < -60


@pytest.mark.parametrize(
    ("given", "y", "cause"),
    [
        (["XI", "XQ"], [0, 0], r"observables\[1\] is 'XQ'"),
        (["XI", "X"], [0, 0], "the first has 2"),
        (["XI", "ZZ"], [0, 512], "Convert counts"),
        (["XI", "ZZ"], [1, 1j], "is real"),
        (["XI", "ZZ"], [1, 0, 0], "there are 2 observables"),
        (["X" * 20], [0], "14 qubits at most"),
        (np.triu(np.ones((1, 2, 2))), [0], "not Hermitian"),
        (np.ones((1, 2, 3)), [0], "square"),
        (np.ones((2, 5)), [0, 0], "5 columns"),
    ],
)
def test_bad_tomography_is_refused(given, y, cause):
    with pytest.raises(pb.InputError, match=cause):
        pb.Tomography(given, y)


def test_heavy_noise_adds_no_components(rng):
    phi, y, low_rank, _ = planted.sensing((32, 32), outliers=0, rate=0.5, circular=True, seed=1)
    result = pb.solve(pb.LowRank(phi, planted.noisy(rng, y, 13)[0], (32, 32)))
    assert result.rank == 2 and result.converged and nmse_db(result.low_rank, low_rank) < -16


@pytest.mark.parametrize("shared_support", [False, True])
def test_gains_near_one_come_back_with_the_mean_one(rng, shared_support):
    """Under a Fourier matrix, gains that wind would fit as well."""
    a = np.fft.fft(np.eye(64))[rng.choice(64, 28, replace=False)]
    support = np.broadcast_to(rng.permutation(64)[:, None] < 4, (64, 16))
    c = planted.normal(rng, (64, 16), True)
    c *= support if shared_support else rng.permuted(support, axis=0)
    gains = 1 + 0.3 * planted.normal(rng, 28, True)
    y = planted.noisy(rng, 1e4 * gains[:, None] * (a @ c), 30)[0]
    result = pb.solve(pb.SelfCalibration(np.eye(28), a, y, shards=2))
    assert nmse_db(result.b, gains / gains.mean()) < -36
    assert nmse_db(result.c, 1e4 * c * gains.mean()) < -30
    assert (np.max(result.priors["c"].rates) > 0.8) == shared_support


def traces(rng, rate=0.06, shape=(200, 6), circular=False):
    b = planted.normal(rng, 10, circular) * np.hamming(10)
    c = planted.normal(rng, shape, circular) * (rng.random(shape) < rate)
    return planted.noisy(rng, np.stack([np.convolve(b, x) for x in c.T], axis=1), 30)[0], b


@pytest.mark.parametrize(("shape", "circular"), [((200, 6), False), ((1500, 1), True)])
def test_sparse_traces_give_their_filter(rng, shape, circular):
    y, b = traces(rng, shape=shape, circular=circular)
    result = pb.solve(pb.BlindDeconvolution(y, 10, shards=2), max_passes=200)
    assert result.converged and up_to_scale_db(result.b, b) < -40


def test_dense_signals_still_get_the_cross_relations(rng):
    b, c = rng.standard_normal(5), rng.standard_normal((40, 4))
    y = np.stack([np.convolve(b, x) for x in c.T], axis=1)
    result = pb.solve(pb.BlindDeconvolution(y, 5), max_passes=30)
    assert up_to_shift_db(result.b, b) < -60


@pytest.mark.parametrize("name", ["calibration", "deconvolution", "fusion"])
def test_a_problem_made_anew_resumes_what_an_earlier_release_began(rng, name, tmp_path):
    x, blur = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 8)), np.eye(8)[:, ::2]
    problem = {
        "calibration": lambda: pb.SelfCalibration(np.eye(12), rng.standard_normal((12, 9)), x),
        "deconvolution": lambda: pb.BlindDeconvolution(x, 3),
        "fusion": lambda: pb.Fusion([(None, blur, x @ blur), (np.eye(12)[:3], None, x[:3])]),
    }[name]()
    released, seen = problem._as_released(), []
    assert not problem._setup.guess and released._fingerprint() != problem._fingerprint()
    pb.solve(released, output=tmp_path / "job", max_passes=4, tol=0)
    pb.solve(problem, output=tmp_path / "job", max_passes=6, tol=0, callback=seen.append)
    assert [progress.passes for progress in seen] == [5, 6]


@pytest.mark.slow
def test_the_starts_and_the_finished_answers_on_a_gpu(rng, cupy):
    a, y, _, _ = tasks(rng)
    c = planted.sparse_vector(rng, 400, 30).reshape(40, 10)
    problems = (
        pb.MultiTaskRegression(a, y),
        pb.Tomography(*measured_state(rng, 1, 40, qubits=3)[:2]),
        pb.SelfCalibration(np.eye(30), a[:30], a[:30] @ c),
        pb.BlindDeconvolution(traces(rng, shape=(100, 2))[0], 10),
    )
    for problem in problems:
        host, device = (pb.solve(problem, max_passes=7, device=x) for x in ("cpu", "cuda"))
        assert nmse_db(abs(device.c), abs(host.c)) < -60
