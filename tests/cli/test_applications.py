"""Regression, tomography, gains and traces from files, and the forecast."""

import json
from pathlib import Path

import numpy as np
import pandas
import scipy.io

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.metrics import nmse_db, up_to_shift_db
from tests.problems.test_applications import measured_state, tasks, traces


def solved(cli, flags):
    cli(f"import {flags} p")
    cli("solve p r")
    return pb.open_result("r")


def test_regression_from_tables_with_headings(cli, rng):
    a, y, w, _ = tasks(rng)
    for name, table in (("a", a), ("y", y)):
        pandas.DataFrame(table).add_prefix(name).to_csv(f"{name}.csv", index=False)
    flags = "--features a.csv --measurements y.csv"
    assert nmse_db(solved(cli, flags).estimate, w) < -28
    assert "does not apply to a regression" in cli(f"import {flags} --likelihood Poisson q", 2)
    assert "--measurements is missing" in cli("import --features a.csv q", 2)


def test_tomography_from_a_table_of_strings(cli, rng):
    strings, y, state = measured_state(rng, 1, 45, qubits=3)
    pandas.DataFrame({"pauli": strings, "value": y}).to_csv("y.csv", index=False)
    assert nmse_db(solved(cli, "--paulis y.csv").estimate, state) < -60
    Path("counts.csv").write_text("XX,512\nZZ,488\nXY,3\n")
    assert "Convert counts" in cli("import --paulis counts.csv q", 2)
    Path("wide.csv").write_text("XX,0.5,0.1\nZZ,0.4,0.1\nXY,0,0.1\n")
    assert "must have two columns" in cli("import --paulis wide.csv q", 2)


def test_gains_of_single_sensors_need_no_matrix(cli, rng):
    a, gains = rng.standard_normal((30, 50)), 1 + 0.2 * rng.standard_normal(30)
    np.save("a.npy", a)
    np.save("y.npy", gains[:, None] * (a @ planted.sparse_vector(rng, 500, 40).reshape(50, 10)))
    result = solved(cli, "--problem self-calibration --operator a.npy --measurements y.npy")
    assert nmse_db(result.b, gains / gains.mean()) < -60


def test_sparse_traces_from_text(cli, rng):
    y, b = traces(rng)
    np.savetxt("y.txt", y)
    assert up_to_shift_db(solved(cli, "--measurements y.txt --taps 10").b, b) < -40


def test_the_forecast_and_the_warning_of_a_shortage(cli, small):
    facts = json.loads(cli("needed --shape 30 24 --rank 4 --json"))
    assert facts["measurements"] == pb.measurements_needed((30, 24), 4)
    assert "out of reach" in cli("needed --shape 30 24 --rank 4 --snr 0 --target -60", 2)
    scipy.io.mmwrite("phi.mtx", small[0][:150])
    np.savetxt("y.csv", small[1][:150])
    line = "import --operator phi.mtx --measurements y.csv --shape 30 24"
    assert f"needs about {facts['measurements']}" in cli(f"{line} --rank 4 p")
    assert "warning" not in cli(f"{line} --rank 1 q")
