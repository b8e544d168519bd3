"""The package as users get it, in an environment of its own and away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import pbigamp_dist as pb
from tests.cluster.test_launchers import BARE_PATH, slurm  # noqa: F401

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
NOT_SOURCE = ".*", "__pycache__", "*.egg-info", "*.zarr", "build", "dist", "reference"
ROW, COLUMN, TIME = np.ogrid[:32, :48, :8]
VIDEO = np.sin(ROW / 5) * np.cos(COLUMN / 9) + (np.hypot(ROW - 15, COLUMN - 9 - 2 * TIME) < 6) + 2


def call(folder, *command, **variables):
    inherited = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    variables = inherited | {"XDG_CACHE_HOME": str(folder / "cache")} | variables
    done = subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, timeout=900
    )
    logs = "".join(x.read_text() for x in folder.glob("*.out"))
    assert done.returncode == 0, done.stdout + done.stderr + logs
    return done.stdout


def wheel(source):
    """It is built from the source archive, so that tests both."""
    call(source, sys.executable, "-m", "build")
    call(source, sys.executable, "-m", "twine", "check", "--strict", *source.glob("dist/*"))
    return next(source.glob("dist/*.whl"))


def git_url(source):
    author = "-c", "user.name=test", "-c", "user.email=test@example.org"
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Test"]):
        call(source, "git", *command)
    return f"git+{source.as_uri()}"


@pytest.fixture(scope="module", params=[wheel, git_url])
def home(request, tmp_path_factory):
    """A folder with the environment `env`, and a camera's files imported as problem.zarr."""
    home = tmp_path_factory.mktemp("home")
    source = shutil.copytree(
        ROOT,
        home / "source",
        ignore=lambda at, names: [
            *shutil.ignore_patterns(*NOT_SOURCE)(at, names),
            *["demo"] * (Path(at) == ROOT),
        ],
    )
    call(home, sys.executable, "-m", "venv", "--without-pip", "env")
    pip = sys.executable, "-m", "pip", "--python", "env/bin/python"
    call(home, *pip, "install", "--no-deps", request.param(source))
    shutil.rmtree(source)
    # The dependencies are borrowed. A plain path does not bring the editable install with it.
    (site,) = home.glob("env/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert str(site) in call(home, "env/bin/python", "-c", "import pbigamp_dist as x; print(x)")

    masks = np.random.default_rng(0).random((32, 48, 4)) < 0.5
    np.save(home / "masks.npy", masks)
    np.save(home / "y.npy", (VIDEO.reshape(32, 48, 2, 4) * masks[:, :, None]).sum(axis=3))
    files = "--instrument coded-exposure --masks masks.npy --measurements y.npy"
    call(home, "env/bin/pbigamp", "import", *files.split(), "problem.zarr")
    return home


def test_every_file_of_the_package_is_installed(home):
    def files(folder):
        found = (x for x in folder.rglob("*") if x.is_file() and "__pycache__" not in x.parts)
        return {x.relative_to(folder) for x in found}

    assert files(next(home.glob("env/lib/*/*/pbigamp_dist"))) == files(ROOT / "pbigamp_dist")


def test_the_main_job_runs_from_a_read_only_install(home):
    # Root ignores permissions, so it gets a read-only mount.
    call(home, "chmod", "-R", "a-w", "env")
    sealed = ["unshare", "--mount", "sh", "-c", 'mount --bind -o ro env env && exec "$@"', "sh"]
    sealed *= subprocess.run([*sealed, "true"], cwd=home, capture_output=True).returncode == 0
    try:
        for line in ("solve problem.zarr r --effort quick", "report r", "export r a.npz"):
            call(home, *sealed, "env/bin/pbigamp", *line.split())
    finally:
        call(home, "chmod", "-R", "u+w", "env")
    with np.load(home / "a.npz") as answer:
        assert pb.metrics.nmse_db(answer["low_rank"] + answer["sparse"], VIDEO) < -25
    assert list(home.rglob("*.nbc")), "the kernels were not cached"


def test_slurm_runs_the_printed_script_to_its_end(home, slurm):  # noqa: F811
    (home / "job.sbatch").write_text(call(home, "env/bin/pbigamp", "script", "slurm"))
    size = "--nodes=1 --cpus-per-task=1 --mem=4000"
    call(
        home,
        *slurm,
        *f"sbatch --wait {size} job.sbatch problem.zarr queued.zarr --effort quick".split(),
        PATH=BARE_PATH,
        PBIGAMP_INTERFACE="lo",
        NUMBA_CACHE_DIR=str(home / "cache" / "numba"),
    )
    result = pb.open_result(home / "queued.zarr")
    assert result.converged and pb.metrics.nmse_db(result.estimate, VIDEO) < -25
