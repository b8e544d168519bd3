"""The package as users get it, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_from_a_read_only_install(tmp_path, source):
    def call(*command, **variables):
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    shutil.copytree(
        ROOT / "pbigamp_dist",
        tmp_path / "source" / "pbigamp_dist",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", "./source")
        (origin,) = tmp_path.glob("*.whl")
    else:
        call(
            "sh",
            "-c",
            "cd source && git init && git add . && git -c user.name=test -c "
            "user.email=test@example.org commit -m test",
        )
        origin = f"git+{(tmp_path / 'source').as_uri()}"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", "site", origin)
    assert {x.name for x in (tmp_path / "site").rglob("*.cu*")} >= {"blocked.cu", "common.cuh"}
    # Root ignores permissions, so it gets a read-only mount.
    call("chmod", "-R", "a-w", "site")
    sealed = ["unshare", "--mount", "sh", "-c", 'mount --bind -o ro site site && exec "$@"', "sh"]
    sealed *= subprocess.run([*sealed, "true"], cwd=tmp_path, capture_output=True).returncode == 0
    variables = {"PYTHONPATH": str(tmp_path / "site"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert str(tmp_path) in call(
        sys.executable, "-c", "import pbigamp_dist as x; print(x.__file__)", **variables
    )
    for line in (
        "simulate --shape 8 16 40 --rank 2 --rate 0.5 p",
        "solve p r",
        "report r",
        "export r a.npz",
    ):
        call(*sealed, "site/bin/pbigamp", *line.split(), **variables)
    call("chmod", "-R", "u+w", "site")
    assert list(tmp_path.rglob("*.nbc")), "the kernels were not cached"
