"""Instruments from files: import, simulate, solve and report."""

import numpy as np
import pytest

import pbigamp_dist as pb
from benchmarks import planted
from tests.operators.instruments import make

SHAPE = (18, 20, 6)
SCENE = planted.street(SHAPE).astype(float)
FLAGS = {
    "exposure": "coded-exposure",
    "exposure-fresh-grey": "coded-exposure --per-snapshot 2",
    "aperture": "coded-aperture --step 2",
    "k-space": "k-space --real",
    "k-space-coils": "k-space --sensitivities maps.npy",
    "pixels": "pixels",
}


def saved(name):
    operator, measure = make(name, SHAPE)
    np.save("masks.npy", getattr(operator, "masks", getattr(operator, "mask", None)))
    if name == "k-space-coils":
        np.save("maps.npy", operator.sensitivities)
    np.save("y.npy", y := measure(SCENE))
    np.save("scene.npy", SCENE)
    return operator, y, f"--instrument {FLAGS[name]} --masks masks.npy"


@pytest.mark.parametrize("name", FLAGS)
def test_import_and_simulate_make_the_problem_that_python_does(name, cli):
    operator, y, flags = saved(name)
    assert "18 x 20 x 6" in cli(f"import {flags} --measurements y.npy imported")
    cli(f"simulate {flags} --from scene.npy --precision double simulated")
    own = pb.LowRankPlusSparse(operator, y.ravel(), SHAPE, real="--real" in flags)
    wanted = pb.solve(own, max_passes=25).estimate
    for store in ("imported", "simulated"):
        found = pb.solve(pb.open_problem(store), max_passes=25).estimate
        assert pb.metrics.nmse_db(found, wanted) < -70


@pytest.mark.parametrize("name", ["pixels", "k-space-coils"])
def test_measurements_may_come_on_their_grid_or_as_text(name, cli):
    operator, y, flags = saved(name)
    grid = np.full((*SHAPE, *y.shape[1:]), np.nan, y.dtype)
    grid[operator.mask == 1] = y
    np.save("grid.npy", grid)
    np.savetxt("y.csv", y.ravel())
    for file in ("grid.npy", "y.csv"):
        cli(f"import {flags} --measurements {file} {file}.zarr")
        found = pb.open_problem(f"{file}.zarr").measurements()
        np.testing.assert_allclose(np.sort(found), np.sort(y.ravel()))


@pytest.mark.parametrize("instrument", ["coded-exposure", "coded-aperture", "k-space", "pixels"])
def test_a_scene_goes_through_drawn_masks_to_a_report(instrument, cli, tmp_path):
    np.save("scene.npy", SCENE)
    cli(f"simulate --instrument {instrument} --from scene.npy --rate 0.5 p")
    cli("solve p r --effort quick", None)
    cli("export r x.npy --array estimate")
    cli("report r report.html")
    assert pb.metrics.nmse_db(np.load("x.npy"), SCENE) < -13
    assert "<img" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--instrument coded-exposure --measurements y.npy", "--masks is missing"),
        ("--masks masks.npy --measurements y.npy", "--instrument is missing"),
        ("--instrument pixels --masks masks.npy --measurements y.npy", "y needs shape"),
        ("--instrument pixels --masks masks.npy --measurements y.npy --step 2", "coded-aperture"),
        (
            "--instrument coded-exposure --masks masks.npy --measurements cut.npy",
            "(H, W, snapshots)",
        ),
        ("--instrument coded-exposure --masks masks.npy --measurements turned.npy", "(18, 20, 3)"),
        (
            "--instrument coded-exposure --masks masks.npy --measurements y.npy --shape 18 20 5",
            "divide",
        ),
        (
            "--instrument k-space --masks masks.npy --sensitivities cut.npy --measurements y.npy",
            "coils",
        ),
    ],
)
def test_files_that_do_not_fit_are_refused(flags, message, cli, tmp_path):
    _, y, _ = saved("exposure")
    np.save("cut.npy", y[1:])
    np.save("turned.npy", y.transpose(2, 0, 1))
    assert message in cli(f"import {flags} p", 2) and not (tmp_path / "p").exists()


def test_masks_that_could_be_one_for_each_frame_get_a_note(cli):
    saved("exposure-fresh-grey")
    assert "pass --per-snapshot 2" in cli(
        "import --instrument coded-exposure --masks masks.npy --measurements y.npy p"
    )


@pytest.mark.slow
def test_new_workers_resume_a_video(cli, rng):
    camera = pb.operators.CodedExposure(rng.random((16, 16, 4)) < 0.5, 8)
    problem = pb.LowRankPlusSparse(
        camera, camera.measure(planted.street(camera.shape)), camera.shape
    )
    problem.to_zarr("p")
    cli("solve p r --effort quick --max-passes 20", 3)
    cli("solve p r --effort quick --max-passes 25 --workers 1", 3)
    assert pb.open_result("r").passes == 25
