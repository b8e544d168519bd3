"""Tables as people save them are read to the right values, or the stop names the flag."""

import datetime

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pbigamp_dist.errors import InputError
from pbigamp_dist.io import opening, tables
from pbigamp_dist.io.variable import ReadOptions

from .test_text import read, with_files  # noqa: F401

RNG = np.random.default_rng(3)
GRID = np.round(RNG.uniform(1, 4, (9, 2)) @ RNG.uniform(1, 9, (2, 6)), 2)
NAMES = ["north", "south", "east", "west", "up", "down"]
RATINGS = [(u, i, float(1 + (u * i) % 5)) for u in (4, 17, 23, 90) for i in (2, 5, 11)]


def text(header=NAMES, side=None, cell=str, end=None, mark=","):
    """GRID, perhaps with a first and a last column, each of which has its name in `header`."""
    rows = [
        [*([side[i]] if side else []), *map(cell, row), *([end[i]] if end else [])]
        for i, row in enumerate(GRID.tolist())
    ]
    return "".join(mark.join(map(str, x)) + "\n" for x in [header] * bool(header) + rows)


@pytest.fixture
def table(read, tmp_path):  # noqa: F811
    """The values with NaN in the gaps, and the labels, as the import hands them on."""

    def call(content, name="f.csv", **flags):
        found = read(content, "table", name, **flags)
        seen = tables.observed(found, "C", None, ReadOptions(str(tmp_path), **flags))
        rows, columns, measured = seen.columns(slice(0, seen.shape[1]))
        values = np.full(seen.shape, np.nan)
        values[rows, columns] = measured["y"]
        return values, {axis: x.tolist() for axis, x in found.labels.items()}

    return call


SIDES = {
    "seconds": ("when", [1_600_000_000 + 900 * n for n in range(9)]),
    "uneven milliseconds": ("created_at", [1_600_000_000_000 + 977 * n**2 for n in range(9)]),
    "unsorted": ("Timestamp", [1_600_000_000 + 900 * (n * 4 % 9) for n in range(9)]),
    "dates": ("x", [20231227, 20231228, 20231229, 20240102, 20240103, *range(20240108, 20240112)]),
    "months": ("", [202308, 202309, 202310, 202311, 202312, *range(202401, 202405)]),
    "years": ("Jahrgang", list(range(2020, 2011, -1))),
    "years with gaps": ("Year", [1950, 1960, 1970, 1980, 1990, 1995, 2000, 2001, 2002]),
    "serial days": ("x", list(range(45000, 45009))),
    "elapsed": ("time (s)", [0, 2, 3, 7, 8, 11, 15, 16, 20]),
}


@pytest.mark.parametrize("kind", SIDES)
def test_times_label_the_rows(table, kind):
    name, side = SIDES[kind]
    values, labels = table(content := text([name, *NAMES], side))
    np.testing.assert_array_equal(values, GRID)
    assert labels == {"rows": side, "columns": NAMES}
    np.testing.assert_array_equal(table(content, index=False, missing=("none",))[0][:, 0], side)


def test_times_without_a_header_in_two_columns_and_beside_two_of_values(table):
    np.testing.assert_array_equal(table(text(None, SIDES["seconds"][1]))[0], GRID)
    months = [f"{2020 + n // 4},{1 + n % 4}" for n in range(9)]
    values, labels = table(text(["year", "quarter", *NAMES], months))
    np.testing.assert_array_equal(values, GRID)
    assert labels["rows"][5] == "2021 / 2"
    values, labels = table("year,cars,share\n2001,7,0.5\n2002,7,0.25\n2003,9,0.75\n")
    assert values.tolist() == [[7, 0.5], [7, 0.25], [9, 0.75]]


@pytest.mark.parametrize(
    "name,side",
    [
        ("population", [1.4e9, 1.3e9, 3.3e8, 2.7e8, 2.2e8, 2.1e8, 2e8, 1.6e8, 1.4e8]),
        ("salary", [21000, 25500, 31000, 33000, 38000, 41000, 47000, 52000, 59000]),
        ("reaction time", [0.31, 0.28, 0.45, 0.33, 0.29, 0.51, 0.36, 0.3, 0.41]),
        ("altitude", [1820, 2104, 1750, 1999, 2010, 1875, 1930, 2150, 1790]),
    ],
)
def test_data_that_resemble_times_stay_data(table, name, side):
    np.testing.assert_array_equal(table(text([name, *NAMES], side))[0], np.c_[side, GRID])


def test_rows_and_columns_that_all_rise_evenly_stay_data(table):
    even = np.outer(np.arange(2, 12) + 0.5, np.arange(3, 12) + 0.25)
    content = "".join(",".join(map(str, row)) + "\n" for row in even.tolist())
    np.testing.assert_array_equal(table(content)[0], even)


def test_wavelengths_name_the_columns(table):
    bands = [f"{1100.25 + 2 * n}" for n in range(6)]
    for content in (text(bands), text(["sample", *bands], [f"s{n}" for n in range(9)])):
        values, labels = table(content)
        np.testing.assert_array_equal(values, GRID)
        assert labels["columns"] == bands


@pytest.mark.parametrize(
    "content,flag,flags",
    [
        (text([443, 490, 560, 665, 842, 1610]), "--header", {"header": True}),
        (
            text([10, 12, 14, 16, 18, 20.0]).replace("10,", "10.05,", 1),
            "--header",
            {"header": True},
        ),
        (text(["depth", *NAMES], [n / 2 for n in range(9)]), "--index", {"index": True}),
        (
            text(None, [1990, 1991, 1995, 2000, 2003, 2004, 2009, 2010, 2020]),
            "--index",
            {"index": True},
        ),
    ],
)
def test_a_doubtful_scale_names_its_flag(table, content, flag, flags):
    with pytest.raises(InputError, match=flag):
        table(content)
    np.testing.assert_array_equal(table(content, **flags)[0], GRID)


@pytest.mark.parametrize("marker", ["-9999", "-999.9", "99999", "-32768", "1e+20", "-3.40282e+38"])
def test_a_marker_stops_the_import_until_it_is_named(table, marker):
    content, wanted = text(cell=lambda x: marker if x == GRID[4, 2] else x), GRID.copy()
    with pytest.raises(InputError) as caught:
        table(content)
    assert f"--missing {marker}." in str(caught.value)
    wanted[4, 2] = np.nan
    np.testing.assert_array_equal(table(content, missing=(marker,))[0], wanted)
    assert table(content, missing=("none",))[0][4, 2] == float(marker)


def test_markers_in_a_small_column_an_array_and_measurements(table, read, tmp_path):  # noqa: F811
    with pytest.raises(InputError, match="--missing 999"):
        table("age,income\n31,52000.5\n999,61000\n45,18000\n28,43000\n60,39000\n")
    with pytest.raises(InputError, match="holds -9999.*leave those measurements out"):
        read("0.5\n-1.25\n-9999\n3\n2\n")
    np.save(tmp_path / "g.npy", np.where(GRID[0, 0] == GRID, -999.9, GRID).astype("f4"))
    with pytest.raises(InputError, match="--missing -999.9"):
        table(content := (tmp_path / "g.npy").read_bytes())
    assert np.isnan(table(content, missing=("-999.9",))[0]).sum() == 1


@pytest.mark.parametrize(
    "form,mark,sign",
    [("${}", ",", 1), ("{}%", ",", 1), ("{} €", ";", 1), ("(£{})", ",", -1), ("-USD {}", "\t", -1)],
)
def test_prices_and_percentages_are_numbers(table, form, mark, sign):
    cell = lambda x: form.format(str(x).replace(".", ",") if mark == ";" else x)  # noqa: E731
    np.testing.assert_array_equal(table(text(cell=cell, mark=mark))[0], sign * GRID)


def test_percentages_may_name_columns_and_units_are_not_dropped(table):
    values, labels = table(text(shares := ["5%", "10%", "25%", "50%", "75%", "95%"]))
    assert labels["columns"] == shares and values.shape == GRID.shape
    with pytest.raises(InputError, match="kg"):
        table(text(["mass", *NAMES], [f"{x} kg" for x in GRID[:, 0]]))
    with pytest.raises(InputError, match="kg"):
        table(text([*NAMES, "mass"], end=[f"{x} kg" for x in GRID[:, 0]]))
    with pytest.raises(InputError, match="Write them alike"):
        table("a,b\n50%,1.5\n0.25,2\n10%,3.5\n")


REMARKS = ["", "", "sensor swapped", "", "", "", "ok", "", ""]
ORDINARY = {
    "title with separators": "Pegel Süd;;;;;\n" + text(mark=";"),
    "declared": "sep=,\n" + text(),
    "remarks": text([*NAMES, "comment"], end=REMARKS),
    "remarks without commas": text([*NAMES, "comment"], end=REMARKS).replace(",\n", "\n"),
    "remarks on every row": text([*NAMES, "state"], end=["fine"] * 9),
    "times at the end": text([*NAMES, "timestamp"], end=SIDES["seconds"][1]),
    "footer": text() + "\nSource: the office, 2021\nAll rights reserved\n",
    "joined footer": text(mark=";") + "Quelle: Amt;;;;;\n",
    "footer below labels": text(["", *NAMES], list("abcdefghi")) + ",,,,,,\nProvisional,,,,,,\n",
    "total": text(["", *NAMES], list("abcdefghi")) + f"Total,{','.join(map(str, GRID.sum(0)))}\n",
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_grids(table, kind):
    values, labels = table(ORDINARY[kind])
    np.testing.assert_array_equal(values, GRID)
    assert labels["columns"] == NAMES


@pytest.mark.parametrize(
    "error", ["#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "Err:502", "n.a.", ".."]
)
def test_error_cells_are_missing(table, error):
    gaps = np.isin(GRID, [GRID[0, 0], GRID[5, 0], GRID[8, 3]])
    found = table(text(cell=lambda x: error if x in GRID[gaps] else x))[0]
    np.testing.assert_array_equal(found, np.where(gaps, np.nan, GRID))


def test_what_is_cut_or_stands_amid_the_data_is_no_footer(table):
    lines = text(["", *NAMES], list("abcdefghi")).splitlines(keepends=True)
    for content in ([*lines[:-1], "i,3.5"], [*lines[:5], "Source: x\n", *lines[5:]]):
        with pytest.raises(InputError, match="cells"):
            table("".join(content))


@pytest.mark.parametrize(
    "header,form",
    [
        ("", "{u}::{i}::{v}::97830{n:04}"),
        ("", "{u}\t{i}\t{v}\t88125{n:04}"),
        ("customer,product,stars,date\n", "{u},{i},{v},2021-03-{n:02}"),
        ("timestamp,userId,itemId,score,review\n", "97830{n:04},{u},{i},{v},fine"),
        ("who,what,mark,time\n", "{u},{i},{v},16{n:011}"),
    ],
)
def test_ratings_with_times(table, header, form):
    lines = [form.format(u=u, i=i, v=v, n=n + 1) for n, (u, i, v) in enumerate(RATINGS)]
    values, labels = table(header + "\n".join(lines))
    assert labels == {"rows": [4, 17, 23, 90], "columns": [2, 5, 11]}
    assert values.ravel().tolist() == [v for *_, v in RATINGS]


@pytest.mark.parametrize("header", ["", "user,item,rating\n"])
@pytest.mark.parametrize("user", [4, 23, 90])
def test_ids_that_mix_numbers_and_words(table, header, user):
    lines = [f"{'anon' if u == user else u},{i},{v:.0f}\n" for u, i, v in RATINGS]
    values, labels = table(header + "".join(lines))
    assert values.shape == (4, 3) and not np.isnan(values).any()
    assert values[labels["rows"].index("anon")].tolist() == [v for u, _, v in RATINGS if u == user]


@pytest.mark.parametrize(
    "content,name,flags",
    [
        ("Lauf 7;\r\nNr;Wert\r\n1;0,5\r\n2;1,5\r\n3;-2\r\n", "f.csv:Wert", {}),
        ('Report\n""\nlevel\n0.5\n1.5\n-2\n', "f.csv:level", {}),
        ("sep=,\nkey,level\nk1,0.5\nk2,1.5\nk3,-2\n", "f.csv:level", {}),
        ("Second run\nlevel\n0.5\n1.5\n-2\n\nEnd of file\n", "f.csv:level", {}),
        ("time,level\n1700000000,0.5\n1700000060,1.5\n1700000120,-2\n", "f.csv", {}),
    ],
)
def test_ordinary_measurements(read, content, name, flags):  # noqa: F811
    assert read(content, name=name, length=3, **flags).tolist() == [0.5, 1.5, -2]


def test_complex_measurements_in_two_columns(read):  # noqa: F811
    wanted = [0.5 - 1j, 1.5 + 2.25j, -2 + 0j]
    assert read("n,Im(y),Re(y)\n0,-1,0.5\n1,2.25,1.5\n2,0,-2\n").tolist() == wanted
    with pytest.raises(InputError, match="--complex"):
        read(plain := "0.5 -1\n1.5 2.25\n-2 0\n")
    assert read(plain, complex=True).tolist() == wanted


def test_a_refusal_of_duplicates_names_one(cli, tmp_path):
    rows = [*RATINGS, (17, 5, 2.0)]
    (tmp_path / "r.csv").write_text("".join(f"u{u},i{i},{v}\n" for u, i, v in rows))
    assert "row u17 and column i5 is given twice" in cli(
        "import --problem robust-pca --table r.csv p", 2
    )


def test_workbooks(table, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    page = book.create_sheet("Levels")
    for row in (["Levels by day"], [], ["day", *NAMES, "note"]):
        page.append(row)
    for n, row in enumerate(GRID.tolist()):
        page.append([datetime.date(2024, 5, 1 + n), *row, REMARKS[n] or None])
    page["C5"], wanted = "#DIV/0!", GRID.copy()
    wanted[1, 1] = np.nan
    page["A14"] = "Source: our own"
    book.save(path := tmp_path / "book.xlsx")
    values, labels = table(path.read_bytes(), "f.xlsx")
    np.testing.assert_array_equal(values, wanted)
    assert labels["rows"][0] == "2024-05-01" and labels["columns"] == NAMES
    reading = ReadOptions(str(tmp_path))
    assert opening.vector(f"{path}:Levels:east", reading).tolist() == GRID[:, 2].tolist()
    page["D6"] = "=B6*2"
    book.save(path)
    with pytest.raises(InputError, match="cell D6, has a formula"):
        table(path.read_bytes(), "f.xlsx")
    with pandas.ExcelWriter(path) as writer:
        for name in "ab":
            pandas.DataFrame(GRID).to_excel(writer, sheet_name=name)
    with pytest.raises(InputError, match="several sheets: a, b"):
        table(path.read_bytes(), "f.xlsx")
    np.testing.assert_array_equal(table(path.read_bytes(), "f.xlsx:b")[0], GRID)


CELLS = [
    *("", " ", "0", "1", "2", "-3", "1.5", "2,5", "1e400", "9" * 25, "-9999", "2001", "1700000000"),
    *("20240101", "1+2i", "nan", "#DIV/0!", "$4", "5%", "($", "a", "Total", "Source: x", "year"),
    *("user", "item", "re", "im", '"', "#", "sep=;", "٣", "3 kg", "2024-01-01"),
]


@settings(with_files, max_examples=300)
@given(
    st.integers(1, 6).flatmap(
        lambda n: st.lists(st.lists(st.sampled_from(CELLS), min_size=n, max_size=n + 1), max_size=8)
    ),
    st.sampled_from([",", ";", "\t", " ", "::"]),
    st.sampled_from(["vector", "table", "array"]),
    st.fixed_dictionaries(
        {},
        optional={
            "header": st.booleans(),
            "index": st.booleans(),
            "layout": st.sampled_from(["grid", "triplets"]),
        },
    ),
)
def test_any_sheet_gives_values_or_a_message_of_ours(read, rows, mark, kind, flags):  # noqa: F811
    try:
        found = read("\n".join(map(mark.join, rows)), kind, **flags)
        assert len(found) if kind == "vector" else found.load().shape == found.shape
    except InputError as error:
        assert "cannot be read" not in str(error)


@pytest.mark.parametrize("slip", ['""', "about 0.5", "(0.5)", "0.5-"])
@pytest.mark.parametrize("place", [0, 3])
def test_no_measurement_vanishes_from_a_single_column(read, slip, place):  # noqa: F811
    lines = ["1.5", "-2.25", "3", "4.5", "7", "8.5"]
    lines[place] = slip
    with pytest.raises(InputError, match=f"line {place + 2}"):
        read("\n".join(["level", *lines, ""]))


def test_full_width_digits_a_fence_and_a_row_of_no_units(table, read):  # noqa: F811
    assert read("level\n\uff0d\uff11\uff0e\uff15\n2\n3\n").tolist() == [-1.5, 2, 3]
    header, rest = text(["site", *NAMES], list("abcdefghi")).split("\n", 1)
    for content in (f"{header}\n{',-' * 6}\n{rest}", f"```csv\n{header}\n{rest}```\n"):
        values, labels = table(content)
        np.testing.assert_array_equal(values, GRID)
        assert labels["columns"] == NAMES


def test_ids_are_not_fitted_as_data_or_split_in_silence(table, cli, tmp_path):
    for name in ("Patient", "sensorId"):
        with pytest.raises(InputError, match=f"is called {name}.*--index"):
            table(text([name, *NAMES], [31, 7, 112, 64, 9, 250, 18, 77, 40]))
    with pytest.raises(InputError, match="line 2: an id is missing"):
        table("user,item,rating\n" + "".join(f"{u},,{v}\n" for u, _, v in RATINGS))
    with pytest.raises(InputError, match="infinite in row bob, column jam"):
        table("ann,tea,1.5\nann,jam,2\nbob,tea,3\nbob,jam,inf\n")
    (tmp_path / "r.csv").write_text("ann,tea,1.5\nann,jam,2\nbob,Tea,3\nbob,jam,4\n")
    assert "'tea' and 'Tea' look alike" in cli("import --table r.csv p")
