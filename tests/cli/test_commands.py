import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from PIL import Image

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db

IMPORT = "import --operator phi.mtx --measurements y.csv --shape 5 6 24 p"


@pytest.fixture
def given(cli, small):
    scipy.io.mmwrite("phi.mtx", small[0].tocsc())
    np.savetxt("y.csv", small[1])


def test_from_files_to_every_export(cli, given, small):
    assert "flattened by rows" in cli(IMPORT)
    lines = [json.loads(x) for x in cli("solve p r --json").splitlines()]
    assert (
        lines[-1]["status"] == "converged"
        and {"error_db", "step", "rank", "seconds", "reading", "computing", "waiting"}
        <= lines[0].keys()
    )
    assert "already finished" in cli("solve p r")
    for suffix in ("npz", "npy", "mat", "csv", "gif"):
        cli(f"export r a.{suffix}")
        assert "already exists" in cli(f"export r a.{suffix}", 2)
    cli("export r total.npy --array total")
    wanted = small[2].reshape(5, 6, 24)
    for found in (
        np.load("a.npz")["low_rank"],
        np.load("a.npy"),
        scipy.io.loadmat("a.mat")["low_rank"],
        np.loadtxt("a.csv", delimiter=",").reshape(5, 6, 24),
    ):
        assert nmse_db(found, wanted) < -100
    assert (
        nmse_db(np.load("total.npy").reshape(30, 24), small[2] + small[3]) < -100
        and Image.open("a.gif").n_frames == 24
    )
    assert json.loads(cli("info p --json"))["measurements"] == 504 and "rank:" in cli("info r")
    plan = json.loads(cli("plan p --workers 2 --memory-limit 1GB --device cuda --json"))
    assert (
        plan["fits"]
        and plan["least_device_memory"] > 0
        and "DOES NOT FIT" in cli("plan p --memory-limit 1MB")
    )


def test_a_mat_file_is_flattened_by_columns(cli, small):
    x = small[2].reshape(5, 6, 24)
    scipy.io.savemat("d.mat", {"A": small[0], "y": small[0] @ x.ravel("F")})
    assert "flattened by columns" in cli(
        "import --problem low-rank --operator d.mat:A --measurements d.mat:y --shape 5 6 24 p"
    )
    cli("solve p r")
    assert nmse_db(pb.open_result("r").low_rank, x) < -100
    cli("import --operator d.mat:A --measurements d.mat:y --shape 5 6 24 --order C wrong")
    assert "poor" in cli("solve wrong s", 3)


@pytest.mark.parametrize(
    "change,message",
    [
        (("24 p", "25 p"), "750 entries"),
        (
            ("y.csv", "short.csv"),
            "short.csv has 503 values, but 504 are needed, one for each row of phi.mtx",
        ),
        (("y.csv", "absent.csv"), "absent.csv does not exist"),
        (("--shape 5 6 24", ""), "--shape is missing"),
        ((" p", " y.csv"), "already exists"),
        ((" p", " p --taps 3"), "does not apply"),
        ((" p", " p --likelihood poisson"), r"a count is a whole number"),
        ((" p", " p --likelihood 'Gaussian(var=-1)'"), "must be positive"),
        ((" p", " p --prior-c '__import__(1)'"), "is none of"),
    ],
)
def test_bad_input_is_one_message_and_leaves_nothing(cli, given, small, change, message):
    np.savetxt("short.csv", small[1][1:])
    before = sorted(Path().iterdir())
    assert message in cli(change[1].join(IMPORT.rsplit(change[0], 1)), 2)
    assert sorted(Path().iterdir()) == before


def test_labels_come_back_and_formulas_stay_text(cli):
    table = pandas.DataFrame(
        np.outer([1.5, 2, 3, 4, 5], [1, 2, 3, 4]),
        ["=1+1", "Zoë", "c", "d", "e"],
        ["@a", "b", "c", "d"],
    )
    table.mask(np.eye(5, 4, -3) > 0).to_csv("t.csv")
    cli("import --table t.csv p")
    cli("solve p r")
    cli("export r a.csv")
    found = pandas.read_csv("a.csv", index_col=0)
    assert [*found.index[:2], found.columns[0]] == ["'=1+1", "Zoë", "'@a"]
    np.testing.assert_allclose(found, table, atol=0.05)


def test_every_kind_imports_as_python_builds_it(cli, rng):
    shapes = {
        "t": (8, 6),
        "z": (8, 3, 4),
        "y": (8,),
        "h": (8, 2),
        "a": (8, 5),
        "m": (2, 8, 5),
        "u": (8, 3),
        "f": (2, 8),
        "s": (2, 6),
    }
    t, z, y, h, a, m, u, f, s = arrays = [rng.random(x) for x in shapes.values()]
    np.savez("d.npz", **dict(zip(shapes, arrays)))
    np.savetxt("z.tns", np.c_[np.argwhere(z) + 1, z.ravel()], "%.17g")
    measured = "--measurements d.npz:y"
    wanted = {
        "--table d.npz:t": pb.Completion(t),
        "--problem robust-pca --table d.npz:z": pb.RobustPCA(z),
        "--problem dictionary --table d.npz:t --rank 3": pb.DictionaryLearning(t, 3),
        "--problem non-negative --table d.npz:t --rank 2": pb.NonNegativeFactorisation(t, 2),
        f"--tensor d.npz:z --linear-b d.npz:u {measured}": pb.Bilinear(z, y, linear_b=u),
        f"--tensor z.tns --prior-c 'Laplace(2)' {measured}": pb.Bilinear(
            z, y, prior_c=pb.priors.Laplace(2)
        ),
        f"--gains d.npz:h --operator d.npz:a {measured}": pb.SelfCalibration(h, a, y),
        f"--problem input-gains --operator d.npz:a {measured}": pb.InputGains(a, y),
        f"--matrices d.npz:m {measured}": pb.MultiSnapshot(m, y),
        f"--matrices d.npz:m --operator d.npz:a {measured}": pb.MatrixUncertainty(a, m, y),
        f"--taps 3 --circular {measured}": pb.BlindDeconvolution(y, 3, circular=True),
        f"--taps 3 --guard 2 --prior-c bpsk {measured}": pb.ChannelAndSymbols(y, 3, 2, [-1, 1]),
        "--camera - - d.npz:t --camera d.npz:f - d.npz:s --rank 2": pb.Fusion(
            [(None, None, t), (f, None, s)], 2
        ),
    }
    for n, (flags, problem) in enumerate(wanted.items()):
        assert type(problem).__name__ in cli(f"import {flags} p{n}")
        cli(f"solve p{n} r{n} --max-passes 5", 3)
        cli(f"export r{n} a{n}.npz")
        np.testing.assert_allclose(
            np.load(f"a{n}.npz")["c"], pb.solve(problem, max_passes=5).c, atol=1e-9, err_msg=flags
        )


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--design anywhere --complex",
        "--values ones",
        "--design hadamard",
        "--design seeded --snr 90",
    ],
)
def test_simulations_are_solved(cli, flags):
    cli(f"simulate --shape 10 20 40 --rank 2 --rate 0.4 --truth t.npz {flags} p")
    cli("solve p r")
    assert nmse_db(pb.open_result("r").low_rank, np.load("t.npz")["low_rank"]) < -60


def test_a_users_array_is_measured_on_workers(cli, client, small):
    np.save("x.npy", small[2])
    cli(f"simulate --from x.npy --rate 0.8 --per-row 10 --scheduler {client.scheduler.address} p")
    cli(f"solve p r --scheduler {client.scheduler.address}")
    assert nmse_db(pb.open_result("r").low_rank, small[2]) < -60


@pytest.mark.parametrize(
    "sizes,flags,code",
    [
        ("", "--help", 0),
        ("5 6 1000000000000000", "--operator a.mtx --measurements y.csv --shape 2 3", 2),
        ("1 1000000000000 1", "--operator a.mtx --measurements y.csv --shape 1000000 1000000", 2),
        ("1000000000 1000000000 1", "--table a.mtx", 2),
    ],
)
def test_help_and_absurd_sizes_load_no_solver_and_fit_in_a_gigabyte(tmp_path, sizes, flags, code):
    (tmp_path / "a.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{sizes}\n1 1 1\n"
    )
    (tmp_path / "y.csv").write_text("1\n")
    command = (
        f"ulimit -v 1000000; exec '{sys.executable}' -X importtime -m pbigamp_dist import {flags} p"
    )
    done = subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == code and not any(
        x in done.stderr for x in ("numba", "scipy", "dask", "Traceback", "memory ran out")
    )


@pytest.mark.parametrize(("known", "frame"), [(0.2, (60,)), (0.7, (60,)), (0.7, (6, 10))])
def test_a_filled_table_keeps_the_entries_that_were_given(cli, rng, known, frame):
    table = rng.random((*frame, 2)) @ rng.random((2, 30)) + 0.05 * rng.random((*frame, 30))
    table[rng.random(table.shape) > known] = np.nan
    np.save("table.npy", table)
    cli("import --table table.npy --shards 3 p")
    result = pb.solve(pb.open_problem("p"), output="r", max_passes=10)
    cli("export r filled.npy --fill p")
    np.testing.assert_allclose(
        np.load("filled.npy"), np.where(np.isnan(table), result.estimate, table), rtol=1e-12
    )
    pb.Completion(2 * table.reshape(60, 30)).to_zarr("other")
    assert "not a result of" in cli("export r wrong.npy --fill other", 2)
