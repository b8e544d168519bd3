import hypothesis
import numpy as np
import pytest

from benchmarks import planted, shared

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cases():
    if not shared.present():
        pytest.skip(shared.ABSENT)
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
