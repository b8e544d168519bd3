import dask.array
import numpy as np
import pylops
import pytest
import scipy.sparse
import scipy.sparse.linalg
import sparse

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.metrics import nmse_db

SHAPE = 30, 24


def blocks(phi):
    return (phi[n : n + 100] for n in range(0, phi.shape[0], 100))


FORMS = {
    "dense": lambda phi: phi.toarray(),
    "csc matrix": scipy.sparse.csc_matrix,
    "coo": scipy.sparse.coo_array,
    "sparse": sparse.COO.from_scipy_sparse,
    "gcxs": sparse.GCXS.from_scipy_sparse,
    "dask dense": lambda phi: dask.array.from_array(phi.toarray(), (100, 300)),
    "dask sparse": lambda phi: dask.array.from_array(sparse.COO.from_scipy_sparse(phi), (100, -1)),
    "stream": blocks,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_operator_gives_one_answer(small, form):
    phi, y, *_ = small
    wanted, found = (
        pb.solve(pb.LowRankPlusSparse(x, y, SHAPE), max_passes=12) for x in (phi, FORMS[form](phi))
    )
    np.testing.assert_allclose(found.low_rank, wanted.low_rank, atol=1e-9)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_recovery_with_everything_learned(dtype):
    phi, y, low_rank, outliers = planted.sensing((40, 30), circular="complex" in dtype)
    result = pb.solve(pb.LowRankPlusSparse(phi.astype(dtype), y.astype(dtype), (40, 30)))
    assert (result.status, result.rank, result.low_rank.dtype) == ("converged", 2, dtype)
    assert max(nmse_db(result.low_rank, low_rank), nmse_db(result.sparse, outliers)) < -80


@pytest.mark.parametrize("wrap", [scipy.sparse.linalg.aslinearoperator, pylops.MatrixMult])
def test_linear_operators(small, wrap):
    assert (
        nmse_db(pb.solve(pb.LowRankPlusSparse(wrap(small[0]), small[1], SHAPE)).low_rank, small[2])
        < -60
    )


@pytest.mark.parametrize("name", ["Hadamard", "DCT", "Fourier", "RandomSparse"])
def test_operators_that_are_never_stored(name):
    _, _, low_rank, outliers = planted.sensing((200, 40), 2, 0.01, 0.01)
    phi = getattr(pb.operators, name)((200, 40), 0.4)
    assert (
        nmse_db(
            pb.solve(
                pb.LowRankPlusSparse(phi, phi.measure(low_rank + outliers), (200, 40))
            ).low_rank,
            low_rank,
        )
        < -60
    )


@pytest.mark.parametrize("order", ["C", "F"])
def test_order_and_more_axes(small, order):
    x = (small[2] + small[3]).reshape(5, 6, 24)
    result = pb.solve(
        pb.LowRankPlusSparse(small[0], small[0] @ x.ravel(order), x.shape, order=order)
    )
    assert nmse_db(result.low_rank + result.sparse, x) < -60


def test_a_matrix_that_is_never_formed(rng):
    left, right = rng.standard_normal((400, 2)), rng.standard_normal((2, 300))
    phi = planted.random_rows(rng, 12000, 120000, 3)
    problem = pb.LowRank(phi, phi @ (left @ right).ravel(), (400, 300))
    result = pb.solve(problem)
    assert (
        problem._facts()["model"] == "Product"
        and result.rank == 2
        and nmse_db(result.low_rank, left @ right) < -60
    )


@pytest.mark.parametrize("kind", [pb.LowRank, pb.LowRankPlusSparse])
def test_indices_past_two_to_the_31(rng, tmp_path, kind):
    phi = planted.random_rows(rng, 50, 60000**2, 4)
    kind(phi, np.ones(50), (60000, 60000), 1).to_zarr(tmp_path / "p")
    found = pb.open_problem(tmp_path / "p").operator().compute()
    assert (
        phi.indices.max() > 2**31
        and np.array_equal(found.coords[1], phi.indices)
        and np.array_equal(found.data, phi.data)
    )


def test_zeros_empty_rows_and_unmeasured_entries_are_ordinary(small):
    phi = small[0].toarray()
    phi[::7], phi[:, :24] = 0, 0
    result = pb.solve(pb.LowRankPlusSparse(phi, phi @ small[2].ravel(), SHAPE))
    assert (
        nmse_db(result.low_rank[1:], small[2][1:]) < -60
        and result.low_rank_var[0].min() > 1e3 * result.low_rank_var[1:].max()
    )
    for matrix in (phi, 0 * phi):
        nothing = pb.solve(pb.LowRankPlusSparse(matrix, np.zeros(len(phi)), SHAPE))
        assert nothing.converged and not nothing.low_rank.any() and not nothing.sparse.any()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("on_phi,on_y", [(1, 1e-6), (1, 1e6), (1e-6, 1), (1e6, 1), (1e-6, 1e6)])
def test_units_do_not_matter(small, rng, dtype, on_phi, on_y):
    y = planted.noisy(rng, small[1], 40)[0]
    errors = [
        nmse_db(
            pb.solve(pb.LowRankPlusSparse(small[0] * a, y * b, SHAPE, dtype=dtype)).low_rank
            * (a / b),
            small[2],
        )
        for a, b in ((1, 1), (on_phi, on_y))
    ]
    assert abs(errors[0] - errors[1]) < 1


def spoiled(x, value):
    x = x.copy()
    (x.data if scipy.sparse.issparse(x) else x)[3] = value
    return x


BAD = {
    "503 values": lambda phi, y: (phi, y[1:], SHAPE),
    "720 columns": lambda phi, y: (phi, y, (30, 25)),
    r"y\[3\] is nan": lambda phi, y: (phi, spoiled(y, np.nan), SHAPE),
    r"phi\[0, \d+\] is inf": lambda phi, y: (spoiled(phi, np.inf), y, SHAPE),
    "no measurements": lambda phi, y: (phi[:0], y[:0], SHAPE),
    "larger than the matrix": lambda phi, y: (phi, y, SHAPE, 25),
    "at least 1": lambda phi, y: (phi, y, (-30, -24)),
    "too large": lambda phi, y: (scipy.sparse.csr_array((504, 10**12)), y, (10**6, 10**6)),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(small, message):
    with pytest.raises(pb.InputError, match=message):
        pb.LowRankPlusSparse(*BAD[message](*small[:2]))


def test_a_stream_that_fails_leaves_no_store(small, tmp_path):
    with pytest.raises(pb.InputError, match="ended after"):
        pb.LowRankPlusSparse(blocks(small[0][:400]), small[1], SHAPE).to_zarr(tmp_path / "p")
    assert not (tmp_path / "p").exists()


@pytest.mark.parametrize("design", ["signs", "frames", "masks"])
def test_a_real_video(cases, design):
    x = cases.real("vtest-small")
    result = pb.solve(pb.LowRankPlusSparse(*cases.measure(x, design), x.shape))
    error = nmse_db(result.low_rank + result.sparse, x)
    assert (
        result.converged
        and result.passes <= 150
        and error < -44
        and abs(result.error_db - error) < 3
    )


def test_the_rank_in_noise_and_a_visible_failure(cases):
    assert (
        pb.solve(pb.LowRankPlusSparse(*cases.synthetic(5, 0.05, snr_db=30)[:2], (100, 100))).rank
        == 5
    )
    result = pb.solve(pb.LowRankPlusSparse(*cases.synthetic(30, 0.1)[:2], (100, 100), 30))
    assert (
        np.isfinite(result.low_rank).all() and result.error_db > -15 and "poor" in result.summary()
    )


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_frames_of_very_different_brightness(cases, seed):
    rng = np.random.default_rng(seed)
    b, c = rng.standard_normal((100, 5)), rng.standard_normal((120, 5))
    x = b @ (c * np.exp(rng.standard_normal((120, 1)))).T
    result = pb.solve(pb.LowRankPlusSparse(*cases.measure(x, "frames", seed=seed), x.shape))
    assert nmse_db(result.low_rank + result.sparse, x) < -60


def test_a_split_that_the_measurements_leave_open_is_told_and_can_be_mended(cases, rng):
    low_rank = rng.standard_normal((80, 20)) @ rng.standard_normal((20, 80))
    x = low_rank + 10 * rng.standard_normal((80, 80)) * (rng.random((80, 80)) < 0.1)
    with pytest.warns(UserWarning, match="split it with RobustPCA"):
        result = pb.solve(pb.LowRankPlusSparse(*cases.measure(x, rate=2), x.shape))
    mended = pb.solve(pb.RobustPCA(result.low_rank + result.sparse))
    assert nmse_db(mended.low_rank, low_rank) < -60
