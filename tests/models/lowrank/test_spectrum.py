import numpy as np
import pytest

from pbigamp_dist.models.lowrank.spectrum import beneath


@pytest.mark.parametrize("strength", [1.6, 4.0])
def test_what_a_noisy_singular_pair_holds_of_the_truth(rng, strength):
    rows, columns = 900, 300
    left, right = np.eye(rows)[0], np.eye(columns)[0]
    size, found, wanted = strength * (rows * columns) ** 0.25, [], []
    for _ in range(8):
        noisy = size * np.outer(left, right) + rng.standard_normal((rows, columns))
        u, values, v = np.linalg.svd(noisy, full_matrices=False)
        found.append(np.ravel(beneath(values[:1] / (rows**0.5 + columns**0.5), rows, columns)))
        wanted.append([(size / values[0]) ** 2, u[0, 0] ** 2, v[0, 0] ** 2])
    np.testing.assert_allclose(np.mean(found, axis=0), np.mean(wanted, axis=0), rtol=0.05)
