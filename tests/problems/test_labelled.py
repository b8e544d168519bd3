"""pandas and xarray objects go in, and come back with their labels."""

import datetime

import dask.array
import numpy as np
import openpyxl
import pandas
import pytest
import xarray

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db

TRUTH = np.outer(np.arange(2.0, 14), np.arange(1.0, 7))
HOLED = np.where(np.eye(12, 6, -2) > 0, np.nan, TRUTH)
HOURS = pandas.date_range("2021-10-30 20:00", periods=12, freq="h", name="when")
INDEXES = {
    "dates": HOURS,
    "zoned": pandas.date_range(HOURS[0], periods=12, freq="h", tz="Europe/Paris"),
    "offset": HOURS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    "periods": pandas.period_range("2020-01", periods=12, freq="M"),
    "mixed": pandas.Index([*range(11), "guest"], name="b"),
    "categories": pandas.CategoricalIndex(list("lkjihgfedcba"), ordered=True),
    "levels": pandas.MultiIndex.from_product([["x", "y", "z"], HOURS[:4].tz_localize("UTC")]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_an_index_survives_the_stores_and_finds_its_rows(cli, kind):
    index = INDEXES[kind]
    columns = pandas.MultiIndex.from_product([["p", "q"], [1, 2, 3]], names=["site", "depth"])
    pb.Completion(pandas.DataFrame(HOLED, index, columns)).to_zarr("p")
    result = pb.solve(pb.open_problem("p"), output="r")
    wanted = pandas.DataFrame(TRUTH, index, columns)
    pandas.testing.assert_frame_equal(result.to_pandas(), wanted, atol=0.01)
    assert result.to_xarray().estimate.to_pandas().index.tolist() == index.tolist()
    np.testing.assert_allclose(result.predict(index[[7, 6]], ("q", 2))[0], TRUTH[[7, 6], 4], 1e-3)
    assert result.predict(index[11], [("p", 1)])[0] == pytest.approx([13], 1e-3)
    with pytest.raises(pb.InputError, match="not among the table's columns"):
        result.predict(index[0], ("q", 9))
    for suffix in ("nc", "xlsx", "csv"):
        cli(f"export r a.{suffix}")
    assert openpyxl.load_workbook("a.xlsx")["estimate"]["B1"].value == "p / 1"


def test_dates_are_found_in_any_form_and_zone(cli):
    table = pandas.DataFrame(HOLED, INDEXES["zoned"], list("abcdef"))
    table.to_csv("t.csv")
    cli("import --table t.csv p")
    instant = pandas.Timestamp("2021-10-30 20:00", tz="UTC")
    for result in (pb.solve(pb.open_problem("p")), direct := pb.solve(pb.Completion(table))):
        for date in (instant, instant.to_pydatetime(), "2021-10-30 22:00:00+02:00"):
            assert result.predict(date, "a")[0] == pytest.approx(4, 1e-3)
    for date in ("2021-10-30 22:00", np.datetime64("2021-10-30T22:00")):
        assert direct.predict(date, "a")[0] == pytest.approx(4, 1e-3)
    with pytest.raises(pb.InputError, match="time zone"):
        pb.solve(pb.Completion(table.set_axis(HOURS))).predict(instant, "a")


def test_a_frame_of_ratings_is_triplets():
    users, items = np.nonzero(~np.isnan(HOLED))
    long = pandas.DataFrame({"user": users + 100, "item": items, "rating": TRUTH[users, items]})
    timed = long.assign(timestamp=10**9 + users)[["rating", "user", "item", "timestamp"]]
    worded = long.set_axis(list("abc"), axis=1).astype({"b": str})
    for table in (long, timed, worded, long.set_index(["user", "item"]).rating):
        found = pb.solve(pb.Completion(table)).to_pandas()
        np.testing.assert_allclose(found, TRUTH, atol=0.01)
        assert found.index[0] == 100
    with pytest.raises(pb.InputError, match="may be a grid"):
        pb.Completion(long.set_axis(list("abc"), axis=1))
    with pytest.raises(pb.InputError, match="row 100 and column 1 is given twice"):
        pb.RobustPCA(pandas.concat([long, long[1:2]]))
    with pytest.raises(pb.InputError, match=r"set_index\('when'\)"):
        pb.Completion(pandas.DataFrame(HOLED, HOURS).reset_index())


@pytest.mark.parametrize("lazy", [False, True])
def test_a_data_array_comes_back_in_its_own_order(lazy):
    coords = {"time": HOURS.to_numpy(), "y": ("y", [0.5, 1.5], {"units": "km"}), "run": 7}
    coords["height"] = (("y", "x"), np.arange(6).reshape(2, 3))
    wanted = xarray.DataArray(TRUTH.reshape(12, 2, 3), coords, ("time", "y", "x"))
    given = wanted.copy(data=HOLED.reshape(12, 2, 3)).assign_attrs(units="K")
    result = pb.solve(pb.Completion(given.chunk(time=5) if lazy else given))
    found = result.to_xarray()
    xarray.testing.assert_allclose(found.estimate, wanted, atol=0.01)
    assert (found.estimate.units, found.y.units, found.status) == ("K", "km", result.status)
    assert result.predict(0, HOURS[2])[0] == pytest.approx(4, 1e-3)
    assert result.to_pandas().loc[(1.5, 2), HOURS[1]] == pytest.approx(18, 1e-3)


def test_either_byte_order_and_dask_arrays_of_three_axes(small, rng):
    cube = TRUTH.reshape(3, 4, 6)
    for table in (
        cube.astype(">f4"),
        cube.astype(">i2"),
        dask.array.from_array(cube.astype(">f8"), 2),
    ):
        assert nmse_db(pb.solve(pb.RobustPCA(table)).estimate, cube) < -60
    phi, y = small[0].toarray().astype(">f8"), small[1].astype(">f8")
    for operator in (phi, dask.array.from_array(phi, (200, -1))):
        result = pb.solve(pb.LowRankPlusSparse(operator, y, (30, 24)))
        assert nmse_db(result.low_rank, small[2]) < -60
    masks = rng.random((3, 4, 2))
    swapped = pb.operators.CodedExposure(dask.array.from_array(masks.astype(">f8")), 6)
    wanted = pb.operators.CodedExposure(masks, 6).measure(cube)
    np.testing.assert_allclose(swapped.measure(cube.astype(">f8")), wanted)
    tensor, y = rng.random((9, 2, 3)), rng.random(9)
    plain, other = (
        pb.Bilinear(x, y) for x in (tensor, dask.array.from_array(tensor.astype(">f8")))
    )
    np.testing.assert_allclose(pb.solve(other, max_passes=3).c, pb.solve(plain, max_passes=3).c)
