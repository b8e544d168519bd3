import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st

import pbigamp_dist as pb
from pbigamp_dist.store import codec

FIXTURES = Path(__file__).with_name("versions")


@pytest.fixture
def solved(small, tmp_path):
    problem = pb.LowRankPlusSparse(*small[:2], (5, 6, 24), shards=2).to_zarr(tmp_path / "p")
    return pb.solve(problem, max_passes=6, output=tmp_path / "r")


HARMS = {
    "missing": Path.unlink,
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "altered": lambda path: path.write_bytes(
        bytes(x ^ (n == 200) for n, x in enumerate(path.read_bytes()))
    ),
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    "pattern,command",
    [
        ("p/shards/0-0/c.0", "solve p fresh"),
        ("p/description/c.0", "solve p fresh"),
        ("r/sparse/c.*", "export r a.npz"),
        ("r/run/record", "info r"),
        ("r/run/checkpoint-*/lane-0", "solve p r"),
    ],
)
def test_a_damaged_file_stops_the_run_and_is_named(solved, cli, tmp_path, harm, pattern, command):
    assert "intact" in cli(f"check {pattern[0]}")
    HARMS[harm](victim := next(tmp_path.glob(pattern)))
    assert str(victim) in cli(f"check {pattern[0]}", 2)
    assert str(victim) in cli(command, 2)
    assert not (tmp_path / "a.npz").exists()


def test_what_is_no_whole_store_is_told_apart(solved, tmp_path):
    root = tmp_path / "p" / "zarr.json"
    text = root.read_text()
    for changed, message in (
        (text.replace('"version": 2', '"version": 99'), "Upgrade"),
        (text.replace("504", "505"), "checksum"),
        ("[", "damaged"),
    ):
        root.write_text(changed)
        with pytest.raises(ValueError, match=message):
            pb.open_problem(tmp_path / "p")
    root.unlink()
    for name, message in (
        ("p", "not written to its end"),
        ("r", "holds a result"),
        ("x", "does not exist"),
        (".", "not a store"),
    ):
        with pytest.raises(ValueError, match=message):
            pb.open_problem(tmp_path / name)


def test_a_store_names_no_code_that_is_not_loaded():
    with pytest.raises(ValueError, match="runs no code"):
        codec.decode({"part": "os.system", "fields": {}}, [])


def test_urls_and_the_lazy_operator(small):
    pb.LowRankPlusSparse(*small[:2], (30, 24), shards=2).to_zarr("memory://test/p.zarr")
    problem = pb.open_problem("memory://test/p.zarr")
    np.testing.assert_array_equal(problem.operator().compute().todense(), small[0].toarray())
    np.testing.assert_array_equal(problem.measurements(), small[1])
    assert pb.solve(problem).converged


def test_other_tools_open_stores(solved, tmp_path):
    data = xarray.open_zarr(tmp_path / "r")
    np.testing.assert_array_equal(data["low_rank"], solved.low_rank)
    assert data["sparse"].shape == (5, 6, 24)
    assert len(zarr.open_group(tmp_path / "p", mode="r")["shards/0-0"][:]) > 1000


LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.text()
    | st.complex_numbers(allow_nan=False, allow_infinity=False)
)


@given(
    st.recursive(
        LEAVES,
        lambda x: st.lists(x) | st.tuples(x, x) | st.dictionaries(st.text() | st.integers(), x),
        max_leaves=8,
    )
)
def test_values_survive_the_codec(value):
    assert (
        codec.decode(json.loads(json.dumps(codec.encode(value, []), allow_nan=False)), []) == value
    )


@pytest.mark.parametrize("version", sorted(x.name for x in FIXTURES.iterdir()))
def test_stores_of_every_format_version_open_and_resume(version, tmp_path):
    folder = shutil.copytree(FIXTURES / version, tmp_path / version)
    truth, problem = np.load(folder / "truth.npy"), pb.open_problem(folder / "problem.zarr")
    assert pb.metrics.nmse_db(pb.open_result(folder / "result.zarr").low_rank, truth) < -60
    seen = []
    resumed = pb.solve(problem, output=folder / "interrupted.zarr", callback=seen.append)
    assert seen[0].passes == 6 and pb.metrics.nmse_db(resumed.low_rank, truth) < -60


def test_a_new_process_knows_every_part_of_ours():
    """A worker may read a checkpoint before it has run any code of the method that wrote it."""
    source = "".join(x.read_text() for x in Path(pb.__file__).parent.rglob("*.py"))
    tags = re.findall(r'\btag="([^"]+)"', source)
    code = f"from pbigamp_dist.parts import tagged; print([x for x in {tags} if not tagged(x)])"
    assert "splitting.TileEstimate" in tags
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
