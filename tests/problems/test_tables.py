import tracemalloc
import warnings

import numpy as np
import pandas
import pytest
import scipy.sparse
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_breast_cancer

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.metrics import nmse_db

TIMES = np.outer(np.arange(1.0, 11), np.arange(1.0, 11))


def with_holes():
    table = TIMES.copy()
    table[[2, 5, 8], [3, 9, 1]] = np.nan
    return table


def triplets(table):
    where = np.nonzero(~np.isnan(table))
    return *where, table[where]


FORMS = [
    np.asarray,
    np.ma.masked_invalid,
    pandas.DataFrame,
    triplets,
    lambda x: scipy.sparse.coo_array(np.nan_to_num(x)),
]


@pytest.mark.parametrize("form", FORMS)
def test_the_multiplication_table(form):
    np.testing.assert_allclose(
        pb.solve(pb.Completion(form(with_holes()))).low_rank, TIMES, atol=0.05
    )


def test_an_empty_column_warns_and_invents_no_zeros():
    table = with_holes()
    table[:, 4] = np.nan
    with pytest.warns(UserWarning, match="columns have no data"):
        result = pb.solve(pb.Completion(table))
    np.testing.assert_allclose(result.low_rank[:, 4], np.nanmean(table, axis=1), rtol=0.3)
    assert result.low_rank_var[:, 4].min() > 0.5 > np.delete(result.low_rank_var, 4, 1).max()


def test_any_ids_zeros_and_repeats():
    problem = pb.Completion(([10, 20, 10**9, 10, 10], [0, 0, 1, 1, 1], [0.0, 2.0, 3.0, 1.0, 1.5]))
    result = pb.solve(problem)
    assert result.low_rank.shape == (3, 2) and result.labels["rows"].tolist() == [10, 20, 10**9]
    assert problem._facts()["measurements"] == 5
    assert result.predict([20], [1])[0] == pytest.approx(result.low_rank[1, 1])


def corrupted(rng, shape=(60, 50), circular=False):
    low_rank = planted.normal(rng, (shape[0], 2), circular) @ planted.normal(
        rng, (2, shape[1]), circular
    )
    return low_rank + 8 * planted.normal(rng, shape, circular) * (
        rng.random(shape) < 0.05
    ), low_rank


@pytest.mark.parametrize("circular", [False, True])
def test_robust_pca_with_holes_at_any_scale(rng, circular):
    table, low_rank = corrupted(rng, circular=circular)
    table = np.where(
        rng.random(table.shape) < 0.1, np.nan, table + 0.01 * rng.standard_normal(table.shape)
    )
    before = table.copy()
    errors = [
        nmse_db(pb.solve(pb.RobustPCA(table if x == 1 else table * x)).low_rank / x, low_rank)
        for x in (1, 1e-6, 1e6)
    ]
    assert max(errors) < -45 and np.ptp(errors) < 0.1
    np.testing.assert_array_equal(table, before)


@pytest.mark.parametrize("seed", range(7))
def test_robust_pca_of_bytes(seed):
    rng = np.random.default_rng(seed)
    clean = np.outer(rng.integers(5, 15, 60), rng.integers(5, 15, 50))
    table = np.where(rng.random(clean.shape) < 0.05, 255, clean).astype(np.uint8)
    result = pb.solve(pb.RobustPCA(table))
    assert (
        nmse_db(result.low_rank, clean) < -60
        and nmse_db(result.low_rank + result.sparse, table) < -60
    )
    with pytest.raises(pb.InputError, match="larger than the matrix"):
        pb.RobustPCA(table, 51)


@pytest.mark.slow
def test_a_tall_table_takes_memory_in_proportion(rng):
    low_rank = np.outer(rng.standard_normal(200_000), [1, 2, 3, 2, 1])
    table = low_rank + 20 * (rng.random(low_rank.shape) < 0.01)
    tracemalloc.start()
    result = pb.solve(pb.RobustPCA(table), max_passes=25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 * table.nbytes and np.median(abs(result.low_rank - low_rank)) < 0.01


@pytest.mark.parametrize("rank,share", [(10, 0.1), (40, 0.25)])
def test_robust_pca_learns_the_rank(cases, rank, share):
    table, low_rank = cases.corrupted(rank, share)
    result = pb.solve(pb.RobustPCA(table))
    assert result.rank == rank and nmse_db(result.low_rank, low_rank) < -60


@pytest.mark.slow
@pytest.mark.parametrize("name,most", [("kinetic", 18.5), ("hangzhou", 54)])
def test_real_tables(cases, name, most):
    table = cases.table(name)
    seen, hidden = cases.hold_out(table)
    mean, var = pb.solve(pb.Completion(seen)).predict(*np.nonzero(hidden))
    assert np.sqrt(np.mean((mean - table[hidden]) ** 2)) < most
    assert 0.85 <= np.mean(abs(mean - table[hidden]) < 1.645 * np.sqrt(var)) <= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_a_table_with_one_dominant_row_on_any_split(cases, seed):
    table = cases.table("hangzhou")
    hidden = np.random.default_rng(seed).random(table.shape) < 0.2
    mean, _ = pb.solve(pb.Completion(np.where(hidden, np.nan, table))).predict(*np.nonzero(hidden))
    assert np.sqrt(np.mean((mean - table[hidden]) ** 2)) < 54


@pytest.mark.parametrize("seed", range(6))
def test_a_table_with_dominant_columns(seed):
    rng = np.random.default_rng(seed)
    b, c = rng.standard_normal((100, 5)), rng.standard_normal((120, 5))
    table = b @ (c * np.exp(rng.standard_normal((120, 1)))).T
    result = pb.solve(pb.Completion(np.where(rng.random(table.shape) < 0.4, table, np.nan)))
    assert result.rank == 5 and nmse_db(result.low_rank, table) < -60


@pytest.mark.parametrize(
    "size,rank,unevenness", [(400, 1, 0), (600, 2, 0), (400, 5, 0.5), (800, 18, 0), (700, 40, 0)]
)
def test_robust_pca_keeps_large_rows_and_adds_no_component(size, rank, unevenness):
    rng = np.random.default_rng(1)
    b = rng.standard_normal((size, rank)) * np.exp(unevenness * rng.standard_normal((size, 1)))
    low_rank = b @ rng.standard_normal((rank, size))
    outliers = (rng.random(low_rank.shape) < 0.02) * rng.uniform(-10, 10, low_rank.shape)
    result = pb.solve(pb.RobustPCA(low_rank + outliers, dtype="float32"))
    assert result.rank == rank and nmse_db(result.low_rank, low_rank) < -60


def test_rows_lost_to_outliers_are_told(rng):
    table = rng.standard_normal((60, 3)) @ rng.standard_normal((3, 80))
    table += 20 * rng.standard_normal(table.shape) * (rng.random(table.shape) < 0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pb.solve(pb.RobustPCA(table, 3, shards=3))
    table[[4, 9]] = 20 * rng.standard_normal((2, 80))
    table[:, 70] = 20 * rng.standard_normal(60)
    with pytest.warns(
        UserWarning, match="2 rows and [01] columns were taken to be mostly outliers"
    ):
        result = pb.solve(pb.RobustPCA(table, 3, shards=3))
    assert result.status == "poor" and "splits" in result.reason
    # A column may be in other units, so it can also be taken for noise.
    assert result.predict(0, 70)[1] > 1e6 * result.predict(0, 69)[1]


@pytest.mark.parametrize("kind", [pb.Completion, pb.RobustPCA])
@pytest.mark.parametrize("shape,line", [((1, 30), "row"), ((30, 1), "column")])
def test_a_single_row_or_column_is_answered_with_a_warning(rng, kind, shape, line):
    table = 5 + rng.standard_normal(shape)
    with pytest.warns(UserWarning, match=f"only one {line}"):
        result = pb.solve(kind(table))
    assert result.status == "poor"
    np.testing.assert_allclose(result.low_rank, table.mean(), atol=0.3)


@pytest.mark.slow
def test_a_planted_dictionary():
    table, atoms = planted.dictionary(20, 20, 600, 4, 0)
    assert pb.metrics.up_to_order_db(pb.solve(pb.DictionaryLearning(table, 20)).b, atoms) < -40


def test_non_negative_factors(rng):
    table = rng.random((40, 3)) @ rng.random((3, 30))
    result = pb.solve(pb.NonNegativeFactorisation(table, 3), max_passes=300)
    assert min(result.b.min(), result.c.min()) >= 0 and nmse_db(result.b @ result.c, table) < -35


@pytest.mark.parametrize("unit", [1e-100, 1e60])
@pytest.mark.parametrize("kind", [pb.Completion, pb.RobustPCA])
def test_extreme_units(rng, kind, unit):
    table = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 50))
    result = pb.solve(kind(np.where(rng.random(table.shape) < 0.8, unit * table, np.nan)))
    assert nmse_db(result.low_rank / unit, table) < -100


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [pb.Completion, pb.RobustPCA])
@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(120, 10), (50, 30), (40, 60)]),
    noise=st.sampled_from([0.0, 0.01, 0.3]),
    change=st.sampled_from([(1e3, 0.0), (1.0, 1e6), (1e-3, 0.0), (-1e3, 1e6)]),
)
def test_a_columns_unit_changes_the_answer_only_by_that_unit(kind, seed, shape, noise, change):
    rng = np.random.default_rng(seed)
    spoilt, clean = corrupted(rng, shape)
    table = (spoilt if kind is pb.RobustPCA else clean) + noise * rng.standard_normal(shape)
    table[rng.random(shape) < 0.2] = np.nan
    scale, level, column = np.ones(shape[1]), np.zeros(shape[1]), rng.integers(shape[1])
    scale[column], level[column] = change
    before, after = (pb.solve(kind(x)) for x in (table, table * scale + level))
    moved = nmse_db((after.low_rank - level) / scale, before.low_rank)
    if kind is pb.Completion:
        assert moved < -80
        np.testing.assert_allclose(after.low_rank_var / scale**2, before.low_rank_var, 0.01, 1e-8)
    else:  # the table was plain, so another method had it, with an error of its own
        assert moved < max(nmse_db(before.low_rank, clean) + 1, -80)


def test_empty_rows_count_in_the_error_of_the_estimate(rng):
    table = corrupted(rng, (40, 30))[1]
    table[:8] = np.nan
    with pytest.warns(UserWarning, match="rows have no data"):
        result = pb.solve(pb.Completion(table))
    assert result.status == "poor" and result.estimate_error_db == pytest.approx(-7, abs=0.1)
    assert "noiseless part" in result.reason


@pytest.mark.parametrize("seed", range(4))
def test_exact_columns_shorter_than_the_rank_leave_the_error_sane(seed):
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((42, 3)) @ rng.standard_normal((3, 36))
    table = np.where(rng.random(truth.shape) < 0.4, truth, np.nan)
    table[:, 0], table[:2, 0] = np.nan, truth[:2, 0]
    result = pb.solve(pb.Completion(table))
    assert result.converged and result.error_db < -15
    assert nmse_db(result.low_rank[:, 1:], truth[:, 1:]) < -60


@pytest.mark.parametrize("seed", range(2))
def test_a_table_of_nearly_full_rank_is_filled_as_well_as_by_regression(seed):
    table = load_breast_cancer().data
    seen = np.where(np.random.default_rng(seed).random(table.shape) < 0.2, np.nan, table)
    standard, precision = (
        (table - table.mean(0)) / table.std(0),
        np.linalg.inv(np.corrcoef(table.T)),
    )
    # The regression knows the covariance of the whole table, with the hidden entries.
    best = [
        np.linalg.solve(precision[np.ix_(x, x)], precision[x] @ row)
        for row, x in zip(standard, np.isnan(seen))
    ]
    errors = ((pb.solve(pb.Completion(seen)).low_rank - table) / table.std(0))[np.isnan(seen)]
    assert np.linalg.norm(errors) < 1.25 * np.linalg.norm(np.concatenate(best))


@pytest.mark.parametrize("size", [1, 300])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_narrow_table_of_high_rank_with_large_rows(rng, noise, size):
    truth = rng.standard_normal((300, 5)) @ rng.standard_normal((5, 9))
    truth[:3] *= size
    table = truth + noise * rng.standard_normal(truth.shape)
    table[np.arange(300), rng.integers(9, size=300)] = np.nan
    found = pb.solve(pb.Completion(table)).low_rank
    assert max(nmse_db(found[:3], truth[:3]), nmse_db(found[3:], truth[3:])) < -35
