"""Text as people save it gives the clean file's values, or names the flag that settles it."""

import gzip
import math

import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pbigamp_dist.errors import InputError
from pbigamp_dist.io import opening, text
from pbigamp_dist.io.variable import ReadOptions

VECTOR = np.array([0.31, -1.0625, 2.5e-7, 0.0, 12.05])
GRID = np.array([[0.5, np.nan, -2.25, 1.0], [1.05, 2.5, 3.5, 0.0], [4.5, 0.25, np.nan, 7.0]])
TRIPLETS = [(0, 0, 0.0), (10, 7, 1.05), (10**9, 7, -2.5), (10, 0, 4.0)]
with_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def call(content, kind="vector", name="f.csv", length=None, shape=None, **flags):
        (tmp_path / name.split(":")[0]).write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        spec, reading = str(tmp_path / name), ReadOptions(str(tmp_path), **flags)
        return (
            opening.vector(spec, reading, length)
            if kind == "vector"
            else opening.array(spec, reading, kind == "table", shape)
        )

    return call


def written(rows, delimiter=",", number=repr, missing=""):
    cell = lambda x: (missing if math.isnan(x) else number(x)) if isinstance(x, float) else str(x)  # noqa: E731
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in rows)


def named(rows):
    return [["größe", "b", "c", "d"][: len(rows[0])], *rows]


def comma(x):
    return repr(x).replace(".", ",")


SAVINGS = {
    "plain": written,
    "mark": lambda rows: written(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: written(named(rows), "\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: written(rows).encode("utf-16-be"),
    "code page": lambda rows: written(named(rows)).encode("cp1252"),
    "crlf": lambda rows: written(rows).replace("\n", "\r\n"),
    "cr": lambda rows: written(rows).replace("\n", "\r").rstrip(),
    "semicolons": lambda rows: written(rows, ";"),
    "spaces": lambda rows: written(rows, "   ", missing="NA"),
    "padded": lambda rows: written(rows, " , "),
    "decimal commas": lambda rows: written(named(rows), ";", comma),
    "bare decimal commas": lambda rows: written(rows, "\t", comma),
    "spaced decimal commas": lambda rows: written(rows, " ", comma, "NaN"),
    "quoted decimal commas": lambda rows: written(rows, ",", lambda x: f'"{comma(x)}"'),
    "title": lambda rows: "Run of 3 May, 2024\n\n" + written(named(rows)),
    "comment": lambda rows: "# made by hand\n" + written(rows),
    "blank lines": lambda rows: "\n" + written(rows).replace("\n", "\n\n"),
    "trailing delimiter": lambda rows: written(rows).replace("\n", ",\n"),
    "excel": lambda rows: "sep=;\n" + written(named(rows), ";") + ";" * (len(rows[0]) - 1) + "\n",
    "fortran": lambda rows: written(rows, number=lambda x: f"{x:.12E}".replace("E", "D")),
    "typeset minus": lambda rows: written(rows, number=lambda x: repr(x).replace("-", "\u2212")),
    "pandas": lambda rows: pandas.DataFrame(rows).to_csv(),
    "pandas named": lambda rows: pandas.DataFrame(rows, columns=named(rows)[0]).to_csv(
        na_rep="#N/A"
    ),
    "gzip": lambda rows: gzip.compress(written(rows).encode()),
}


@pytest.mark.parametrize("way", SAVINGS)
def test_a_vector(read, way):
    np.testing.assert_array_equal(read(SAVINGS[way](VECTOR[:, None].tolist()), length=5), VECTOR)


@pytest.mark.parametrize("way", SAVINGS)
def test_a_grid(read, way):
    np.testing.assert_array_equal(read(SAVINGS[way](GRID.tolist()), "table").load(), GRID)


@pytest.mark.parametrize("way", SAVINGS)
def test_triplets(read, way):
    found = read(SAVINGS[way](TRIPLETS), "table")
    ((rows, columns), values), labels = next(found.batches()), found.labels
    assert list(
        zip(labels["rows"][rows], labels["columns"][columns], values)
    ) == TRIPLETS and found.shape == (3, 2)


@pytest.mark.parametrize(
    "content,wanted",
    [
        ("1.5,2.5,3\n", [1.5, 2.5, 3]),
        ("0 1 2", [0, 1, 2]),
        ("0\n1.5\n2.5\n3\n", [1.5, 2.5, 3]),
        ("0\n1.5\n2.5\n", [0, 1.5, 2.5]),
        ("1+2i\n(3-4j)\n-2.5i\n", [1 + 2j, 3 - 4j, -2.5j]),
        ("1 + 2i\n3 - 4i\n1e-3 + 0i\n", [1 + 2j, 3 - 4j, 0.001]),
        ('"1,234.5"\n"12,000"\n7\n', [1234.5, 12000, 7]),
        ('"y"\n"1" 0.5\n"2" 1.5\n"3" 2\n', [0.5, 1.5, 2]),
    ],
)
def test_other_vectors(read, content, wanted):
    np.testing.assert_array_equal(read(content, length=3), wanted)


@pytest.mark.parametrize(
    "content,kind,message,flags,wanted",
    [
        ("3,5\n7,25\n", "vector", "--decimal", {"decimal": ","}, [3.5, 7.25]),
        (
            "1,234;2,500\n3,100;4,000\n",
            "table",
            "--decimal",
            {"decimal": "."},
            [[1234, 2500], [3100, 4000]],
        ),
        (
            ",2,3,4\n2,4,6,8\n3,6,9,12\n",
            "table",
            "--no-header",
            {"header": True},
            [[4, 6, 8], [6, 9, 12]],
        ),
        ("0,1.5\n1,2.5\n2,3.5\n", "table", "--no-index", {"index": True}, [[1.5], [2.5], [3.5]]),
        ("1,2,3\n4,5,6\n", "table", "--layout", {"layout": "grid"}, [[1, 2, 3], [4, 5, 6]]),
        ("a,b\n1.5,2.5\n3.5,4\n", "vector", "several columns: a, b", {"name": "f.csv:b"}, [2.5, 4]),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(
    read, content, kind, message, flags, wanted
):
    with pytest.raises(InputError, match=message):
        read(content, kind)
    found = read(content, kind, **flags)
    np.testing.assert_array_equal(found if kind == "vector" else found.load(), wanted)


@pytest.mark.parametrize(
    "content,kind,message",
    [
        ("", "vector", "empty"),
        ("1\n2\nx7\n4\n5\n", "vector", 'line 3: "x7"'),
        ("0.3x\n2\n3\n", "vector", 'line 1: "0.3x"'),
        ("0.5,(2.25),1,1\n1,2,3,4\n5,6,7,8.5\n", "table", "line 1"),
        ("a\n#DIV/0!\n1.5\n3\n5\n", "vector", "line 2"),
        ("1\nNA\n3\n", "vector", "line 2"),
        ("1_0\n2\n3\n", "vector", "line 1"),
        ("1.5,2\n3,4\n5\n6,7\n8,9.5\n", "table", "line 3, has 1 cells"),
        ("1.5,2,3,4\n3,oops,1,1\n5,6,1,1\n6,7,1,1\n", "table", "line 2"),
        ("\x00\x01\x02binary\xff", "table", "neither text"),
    ],
)
def test_faults_are_named(read, content, kind, message):
    with pytest.raises(InputError, match=message):
        read(content, kind)


def test_triplets_with_the_value_first_and_grouped_ids(read):
    found = read("rating;user;item\n1,5;1.000.000;7\n2,25;10;7\n", "table")
    assert found.labels["rows"].tolist() == [10, 10**6] and next(found.batches())[1].tolist() == [
        1.5,
        2.25,
    ]


def test_an_operators_triplets_count_from_0_or_1(read):
    for content in ("0,0,1.5\n1,3,2.5\n1,3,1.0\n", "1,1,1.5\n2,4,3.5\n"):
        np.testing.assert_array_equal(
            read(content, "array", shape=(2, 4)).load().toarray(), [[1.5, 0, 0, 0], [0, 0, 0, 3.5]]
        )
    with pytest.raises(InputError, match="--base"):
        read("1,1,1.5\n1,2,2.5\n", "array", shape=(2, 4))


BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    "content,message",
    [
        (BANNER + "% note\n2 2 1\n0 0 1\n", "line 4.*count from 0"),
        (BANNER + "2 2 40000\n" + "1 1 1.0\n" * 39999 + "0 0 1\n", "line 40002.*count from 0"),
        (BANNER + "2 2 1\n3 1 1\n", "line 3"),
        (BANNER + "2 2 1\n1.5 1 1\n", "line 3"),
        (BANNER + "2 2 2\n1 1 1\n", "cut short"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "more entries"),
        (BANNER + "2 2 1000000000000000\n1 1 1\n", "claims"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "one triangle"),
        ("2 2 1\n1 1 1\n", "lacks its first line"),
    ],
    ids=lambda x: x[-20:],
)
def test_faults_in_matrix_market(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, "array", "f.mtx").load()


@pytest.mark.parametrize(
    "way",
    [
        x
        for x in SAVINGS
        if "pandas" not in x
        and x not in ("utf-16", "code page", "decimal commas", "title", "excel")
    ],
)
def test_matrix_market_saved_again(read, way):
    rows = [[BANNER.strip()], [2, 3, 2], [1, 3, -1.05], [2, 1, 2.5e-7]]
    np.testing.assert_array_equal(
        read(SAVINGS[way](rows), "array", "f.mtx").load().toarray(), [[0, 0, -1.05], [2.5e-7, 0, 0]]
    )


@with_files
@given(
    st.integers(0, 99),
    st.sampled_from(["general", "symmetric", "skew-symmetric", "hermitian"]),
    st.booleans(),
    st.booleans(),
)
def test_matrix_market_as_scipy_writes_it(read, tmp_path, seed, symmetry, dense, circular):
    rng = np.random.default_rng(seed)
    x = (
        rng.integers(-2, 3, (4, 4))
        + (1j * rng.random((4, 4)) if circular or symmetry == "hermitian" else 0)
    ) * (rng.random((4, 4)) < 0.6)
    x = (
        x
        + {"general": 0, "symmetric": x.T, "skew-symmetric": -x.T, "hermitian": x.conj().T}[
            symmetry
        ]
    )
    scipy.io.mmwrite(
        tmp_path / "g.mtx", x if dense else scipy.sparse.coo_array(x), symmetry=symmetry
    )
    found = read((tmp_path / "g.mtx").read_bytes(), "array").load()
    np.testing.assert_allclose(found if dense else found.toarray(), x)


@with_files
@given(st.lists(st.tuples(*[st.integers(1, 4)] * 3, st.floats(-9, 9)), min_size=1))
def test_frostt(read, entries):
    wanted = np.zeros(np.max([x[:3] for x in entries], axis=0))
    for *place, value in entries:
        wanted[tuple(n - 1 for n in place)] += value
    np.testing.assert_allclose(
        read("# a tensor\n" + written(entries, " "), "array", "f.tns").load(), wanted
    )


@given(st.complex_numbers(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_any_number_reads_back(z, mark):
    assert text.number(repr(z).replace(".", mark), mark) == z
    assert text.number(f"{z.real:.17E}".replace("E", "D").replace(".", mark), mark) == z.real


@with_files
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=6), st.sampled_from(list(SAVINGS)))
def test_any_vector_is_read_rightly_or_refused(read, values, way):
    try:
        found = read(SAVINGS[way]([[x] for x in values]), length=len(values))
    except InputError:
        return
    np.testing.assert_allclose(found, values, rtol=1e-12)


@settings(with_files, max_examples=150)
@given(
    st.text('0123456789,;. \t\n"-ea#%', max_size=30),
    st.sampled_from(["f.csv", "f.mtx", "f.tns"]),
    st.sampled_from(["vector", "table"]),
)
def test_any_text_gives_values_or_a_message_of_ours(read, content, name, kind):
    try:
        found = read(BANNER * name.endswith("mtx") + content, kind, name)
        assert (
            len(found)
            if kind == "vector"
            else sum(len(x) for _, x in found.batches()) <= found.count
        )
    except InputError as error:
        assert "cannot be read" not in str(error)
