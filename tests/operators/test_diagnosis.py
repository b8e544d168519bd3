"""Each fault of an operator is found, in a matrix and in a LinearOperator, and no other is."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import pbigamp_dist as pb
from benchmarks import planted

from .instruments import make, matrix_of

SHAPE = (12, 10, 8)


def operators(seed):
    rng = np.random.default_rng(seed)
    phi = planted.random_rows(rng, 400, 960, 40)
    lag = scipy.sparse.diags_array([1, 0.9, 0.8, 0.7], offsets=[0, -1, -2, -3], shape=(400, 400))

    def matrix(name):
        return scipy.sparse.csr_array(matrix_of(make(name, SHAPE, seed)[1], SHAPE))

    return {
        "random": (phi, set()),
        "uneven rows": (phi * rng.lognormal(0, 1.5, (400, 1)), {"uneven_rows"}),
        "uneven columns": (phi * rng.lognormal(0, 0.8, 960), {"uneven_columns"}),
        "ones": (abs(phi).sign(), {"mean"}),
        "repeats": (scipy.sparse.vstack([phi[:200]] * 2), {"alike"}),
        "lag": (lag @ phi, {"alike"}),
        "frames": (matrix("per-frame"), {"per_frame"}),
        "one for all": (matrix("per-frame-one-dense"), {"per_frame", "same_patterns"}),
        "pixels": (matrix("pixels"), {"orthogonal", "per_frame", "short_rows"}),
    }


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("name", operators(0))
def test_what_is_found(name, form):
    phi, wanted = operators(1)[name]
    problem = pb.LowRankPlusSparse(form(phi), np.ones(phi.shape[0]), SHAPE)
    assert {key for key, holds in vars(problem._diagnosis).items() if holds} - {"probed"} == wanted


def test_import_and_info_say_what_was_found_and_what_will_be_done(cli):
    phi = scipy.sparse.csr_array(operators(2)["lag"][0])
    scipy.sparse.save_npz("phi.npz", phi)
    np.save("y.npy", np.ones(400))
    imported = cli("import --operator phi.npz --measurements y.npy --shape 12 10 8 p")
    for printed in (imported, cli("info p")):
        assert "rows that repeat or overlap" in printed and "conjugate-gradient" in printed
