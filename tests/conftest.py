import os
import shlex
import shutil
import sys

import hypothesis
import numpy as np
import pytest

from benchmarks import planted, shared
from pbigamp_dist.cli import run
from pbigamp_dist.errors import InputError
from pbigamp_dist.runtime.device import require_gpu
from tests.gpu import stand_in

os.environ["CUPY_PYLOPS"] = "0"  # PyLops would load CUDA libraries that the extra `nvrtc` lacks
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cases():
    if not shared.present():
        (pytest.fail if os.environ.get("PBIGAMP_NEEDS_SHARED") else pytest.skip)(shared.ABSENT)
    return shared.load()


@pytest.fixture(scope="session")
def shared_folder(cases):
    return shared.FOLDER


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def small():
    """phi, y, and the low-rank and sparse parts of a 30 x 24 matrix."""
    return planted.sensing()


@pytest.fixture(scope="session")
def client():
    from pbigamp_dist.runtime.cluster import local_workers

    with local_workers(2, 1, None, None) as client:
        yield client


@pytest.fixture
def emulated(monkeypatch):
    """The stand-in for CuPy, in its place."""
    if not shutil.which("g++"):
        pytest.skip("running the CUDA sources on the host needs g++")
    for name, module in stand_in.MODULES.items():
        monkeypatch.setitem(sys.modules, name, module)
    return stand_in.MODULES["cupy"]


def _array_module(request):
    if request.param == "stand-in":
        return request.getfixturevalue("emulated")
    try:
        return np if request.param == "numpy" else require_gpu()
    except InputError as error:
        pytest.skip(str(error))


cupy = pytest.fixture(_array_module, params=["stand-in", "gpu"], name="cupy")
xp = pytest.fixture(_array_module, params=["numpy", "stand-in", "gpu"], name="xp")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, checks its exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        found = run(shlex.split(line))
        printed = "".join(capsys.readouterr())
        assert code is None or found == code, printed
        return printed

    return call
