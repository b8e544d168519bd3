"""`Result.transform`, and the imputer that is built on it."""

import subprocess
import sys

import numpy as np
import pandas
import pytest
import scipy.sparse
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.metrics import nmse_db
from pbigamp_dist.models.tables import new_rows


def hidden(rng, table, share=0.25):
    return np.where(rng.random(table.shape) < share, np.nan, table)


@pytest.fixture(scope="module")
def shop():
    rng = np.random.default_rng(0)
    truth = 5 + rng.standard_normal((70, 2)) @ rng.standard_normal((2, 12))
    frame = pandas.DataFrame(
        hidden(rng, truth), pandas.date_range("2020", periods=70), list("abcdefghijkl")
    )
    return pb.solve(pb.Completion(frame[:60])), frame[60:], truth[60:]


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.parametrize("offsets", [False, True])
@pytest.mark.parametrize("shape", [(90, 20), (260, 240)], ids=["by rows", "by entries"])
def test_new_rows_of_an_exact_table_are_exact(rng, shape, offsets, circular):
    b, c = (planted.normal(rng, x, circular) for x in ((shape[0], 3), (3, shape[1])))
    truth = b @ c + rng.standard_normal((shape[0], 1)) + rng.standard_normal(shape[1])
    table = hidden(rng, truth)
    result = pb.solve(pb.Completion(table[:-20], offsets=offsets))
    assert nmse_db(result.transform(table[-20:]).estimate, truth[-20:]) < -90


def test_new_rows_come_close_to_the_true_conditional_mean_and_variance(rng):
    c, noise, units = rng.standard_normal((3, 12)), rng.uniform(0.2, 0.6, 12), 10.0 ** np.arange(12)
    whole = rng.standard_normal((1200, 3)) @ c + noise * rng.standard_normal((1200, 12))
    table, cov = hidden(rng, whole, 0.4), c.T @ c + np.diag(noise**2)
    new = pb.solve(pb.Completion((table[:800] + 7) * units)).transform((table[800:] + 7) * units)
    best = [
        cov[:, x] @ np.linalg.solve(cov[np.ix_(x, x)], row[x])
        for row, x in zip(table[800:], ~np.isnan(table[800:]))
    ]
    i, j = np.nonzero(np.isnan(table[800:]))
    mean, var = new.predict(i, j)
    error = mean / units[j] - 7 - whole[800:][i, j]
    assert np.mean(error**2) < 1.06 * np.mean((best - whole[800:])[i, j] ** 2)
    assert 0.86 < np.mean(abs(error) < 1.645 * np.sqrt(var) / units[j]) < 0.95


def test_labels_place_the_columns_and_name_the_rows(shop):
    result, new, truth = shop
    found = result.transform(new[new.columns[:0:-1]])
    expected = pandas.DataFrame(truth, new.index, new.columns)
    pandas.testing.assert_frame_equal(found.to_pandas(), expected, atol=1e-4, check_freq=False)
    assert found.predict(["2020-03-02"], ["a"])[0] == pytest.approx(truth[1, 0], abs=1e-4)


def test_every_form_of_rows_gives_the_same(shop, monkeypatch):
    result, new, truth = shop
    grid = new.to_numpy()
    i, j = np.nonzero(~np.isnan(grid))
    monkeypatch.setattr(new_rows, "BATCH_NUMBERS", 50)
    for table in (
        grid,
        grid.tolist(),
        np.ma.masked_invalid(grid),
        scipy.sparse.coo_array((grid[i, j], (i, j)), grid.shape),
        (i[::-1] + 100, new.columns[j[::-1]], grid[i, j][::-1]),
    ):
        np.testing.assert_allclose(result.transform(table).estimate, truth, atol=1e-4)
    for row in (grid[0], list(grid[0]), np.ma.masked_invalid(grid[0]), new.iloc[0]):
        np.testing.assert_allclose(result.transform(row).estimate, truth[:1], atol=1e-4)


def test_a_stored_result_takes_new_rows(shop, tmp_path):
    _, new, _ = shop
    solved = pb.solve(pb.Completion(new.to_numpy()), output=tmp_path / "result.zarr")
    found = pb.open_result(tmp_path / "result.zarr").transform(new.to_numpy())
    np.testing.assert_allclose(found.estimate, solved.estimate, atol=1e-3)


def test_an_empty_row_gets_the_mean_and_spread_of_the_others(shop):
    result = shop[0]
    found = result.transform(np.full(12, np.nan))
    np.testing.assert_allclose(found.estimate[0], result.estimate.mean(axis=0))
    np.testing.assert_allclose(found.low_rank_var[0], result.estimate.var(axis=0), rtol=0.3)


def test_a_new_value_in_a_constant_column_harms_no_other(rng):
    truth = rng.standard_normal((100, 2)) @ rng.standard_normal((2, 10))
    table = hidden(rng, truth + 0.01 * rng.standard_normal(truth.shape))
    table[:, 0] = np.arange(100) >= 90
    found = pb.solve(pb.Completion(table[:90])).transform(table[90:])
    assert nmse_db(found.estimate[:, 1:], truth[90:, 1:]) < -30


@pytest.mark.parametrize(
    "rows,words",
    [
        (np.ones((2, 11)), "have 11 columns, but the table has 12"),
        (np.ones((2, 3, 12)), "one row or a table of rows"),
        (np.ones((0, 12)), "must be a matrix with entries"),
        (np.full((2, 12), np.inf), "must be finite"),
        (np.full((2, 12), 1j), "complex"),
        (pandas.DataFrame({"a": [1.5], "z": [2.5]}), "z is not among the table's columns"),
    ],
)
def test_rows_that_do_not_fit_are_refused(shop, rows, words):
    with pytest.raises(pb.InputError, match=words):
        shop[0].transform(rows)


def test_other_models_are_refused(shop):
    truth = shop[2]
    with pytest.raises(pb.InputError, match="for the Completion"):
        pb.solve(pb.RobustPCA(truth)).transform(truth)
    counts = pb.Completion(abs(truth).round(), 1, likelihood=pb.likelihoods.Poisson())
    with pytest.raises(pb.InputError, match="assumes Gaussian noise"):
        pb.solve(counts, max_passes=3).transform(truth)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_imputer_passes_the_estimator_checks():
    assert "failed" not in {x["status"] for x in check_estimator(pb.Imputer())}


def test_the_imputer_keeps_known_values_labels_and_its_input(shop):
    _, new, truth = shop
    before = new.copy()
    filled = pb.Imputer().set_output(transform="pandas").fit_transform(new)
    pandas.testing.assert_frame_equal(filled.where(new.notna()), before, check_exact=True)
    pandas.testing.assert_frame_equal(new, before)
    np.testing.assert_allclose(filled, truth, atol=1e-3)


def test_the_imputer_in_a_pipeline(rng):
    table, kinds = load_wine(return_X_y=True)
    steps = make_pipeline(pb.Imputer(), StandardScaler(), LogisticRegression())
    assert cross_val_score(steps, hidden(rng, table), kinds, cv=3).mean() > 0.9


def test_the_imputer_tells_of_a_poor_fit_and_an_empty_feature(rng, shop):
    with pytest.warns(ConvergenceWarning, match="poor"):
        pb.Imputer().fit(rng.standard_normal((200, 5)))
    with pytest.raises(pb.InputError, match="feature 'c' has no values"):
        pb.Imputer().fit(shop[1].assign(c=np.nan))


@pytest.mark.slow
def test_only_the_imputer_needs_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None\nfrom pbigamp_dist import *\n"
    code += "import pbigamp_dist; pbigamp_dist.Imputer"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "line 3" in done.stderr and "pip install 'pbigamp-dist[sklearn]'" in done.stderr
