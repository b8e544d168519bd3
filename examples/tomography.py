"""The state of five qubits, from 300 of its 1,024 Pauli expectations with 2,000 shots each."""

import functools
import itertools

import numpy as np
from showing import show

import pbigamp_dist as pb

rng = np.random.default_rng(0)
vector = rng.normal(size=(32, 2)) @ [1, 1j]
state = np.outer(vector, vector.conj()) / np.vdot(vector, vector)
pauli = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
strings = rng.permutation(["".join(x) for x in itertools.product("IXYZ", repeat=5)][1:])[:300]
matrices = np.array([functools.reduce(np.kron, [pauli[x] for x in s]) for s in strings])
exact = np.einsum("mij,ji->m", matrices, state).real
y = 2 * rng.binomial(2000, (1 + exact) / 2) / 2000 - 1

result = pb.solve(pb.Tomography(list(strings), y))

error = pb.metrics.nmse_db(result.estimate, state)
panels = {
    "Linear inversion": np.tensordot(y, matrices, 1).real / 32,
    "Recovered": result.estimate.real,
    "The true state, real part": state.real,
}
show(result, error, panels, like=state.real, colours="RdBu")
