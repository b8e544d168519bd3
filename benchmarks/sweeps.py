"""Our kernels beside the sparse libraries', on one thread, interleaved in one process."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

import pbigamp_dist as pb
from pbigamp_dist.arrays import map_arrays, module
from pbigamp_dist.kernels import pairs, tensor
from pbigamp_dist.operators.sweeps import Stored
from pbigamp_dist.runtime.device import require_gpu

from . import planted, shared
from .measuring import Row, Settings, interleaved, speedup


def _sweeps(
    phi: Any, y: np.ndarray, shape: tuple[int, int], xp: Any = np, library: Any = scipy.sparse
) -> dict[str, Callable[[], Any]]:
    """The four products with phi and its squares, by our kernel and by a sparse library."""
    problem = pb.LowRankPlusSparse(phi, y, shape)
    source, model = problem._shards(), problem._setup.model
    shards = map_arrays(xp.asarray, [source.read(n) for n in range(len(source.infos))])
    x, x_var, s = xp.ones(phi.shape[1], y.dtype), xp.ones(phi.shape[1], np.float32), xp.asarray(y)
    tiles, sums = (
        [pairs.blank((t.stop - t.start, shape[0]), x) + 1 for t in model.tiles()] for _ in range(2)
    )
    matrix, squares = library.csr_matrix(phi), library.csr_matrix(abs(phi) ** 2)

    def ours() -> Any:
        for shard in shards:
            z, z_var = Stored().forward(shard, [tiles[t] for t in shard.tiles])
            Stored().backward(shard, z, z_var, [sums[t] for t in shard.tiles])
        return sums[0][0, 0].tolist()  # waits for a GPU

    def theirs() -> Any:
        return [
            a[:1].tolist() for a in (matrix @ x, matrix.T @ s.conj(), squares.T @ (squares @ x_var))
        ]

    return {
        "ours": ours,
        "theirs": theirs,
        "reading": lambda: [
            module(x).max(a.view(np.uint8))
            for z in shards
            for a in (z.arrays["index"], z.arrays["values"])
        ],
    }


def _operators(seed: int) -> Iterator[tuple[str, Any, np.ndarray, tuple[int, int], int]]:
    cases, rng = shared.load(), np.random.default_rng(seed)
    yield (
        "`vtest`",
        *planted.single(*cases.measure(x := cases.real("vtest"), seed=seed)),
        x.shape,
        10,
    )
    yield (
        "16 million entries in X",
        *planted.single(planted.random_rows(rng, 10**6, 4000**2, 50), np.ones(10**6)),
        (4000, 4000),
        6,
    )
    for circular in (False, True):
        phi, y, *_ = cases.synthetic(5, 0.05, 200_000, complex_valued=circular, seed=seed)
        yield (
            f"100 x 100, M = 200,000, {'complex' if circular else 'real'}",
            *planted.single(phi, y),
            (100, 100),
            2,
        )


def sweeps(settings: Settings) -> Iterator[Row]:
    for name, phi, y, shape, must in _operators(settings.seed):
        times = {
            key: x * 1e9 / phi.nnz
            for key, x in interleaved(_sweeps(phi, y, shape), 2 * settings.repeats + 1).items()
        }
        row = speedup(
            f"sweep against SciPy's four products: {name}",
            times["ours"],
            times["theirs"],
            must,
            "ns a nonzero",
        )
        row.found += f"; merely reading takes {np.median(times['reading']):.2g}"
        yield row

    rng, count, size = np.random.default_rng(settings.seed), 20_000, 1000
    flat = planted.single(planted.random_rows(rng, count, size**2, 100), np.ones(1))[0]
    m = np.repeat(np.arange(count, dtype=np.int32), np.diff(flat.indptr))
    i, j = np.divmod(flat.indices, size)
    v = flat.data
    rows = tensor.arranged(flat.indptr, i.astype(np.uint16), j.astype(np.uint16), v)
    b = np.ones(size, np.float32)
    s = np.ones(count, np.float32)
    by_b, by_c, squares = (
        *(
            scipy.sparse.csr_array((v, (m * size + p, q)), shape=(count * size, size))
            for p, q in ((i, j), (j, i))
        ),
        flat**2,
    )
    # SciPy's best: each Jacobian's pattern is found once, and a product fills in its values.
    patterns = [scipy.sparse.csr_array((v * 0 + 1, (m, p)), shape=(count, size)) for p in (i, j)]
    fillers = [x[np.flatnonzero(np.diff(x.indptr))] for x in (by_b, by_c)]

    def theirs() -> None:
        for pattern, filler in zip(patterns, fillers):
            for forward in (True, False):  # at the means, and at the damped means
                pattern.data = filler @ b
                _ = pattern @ b if forward else pattern.T @ s
                pattern.data = pattern.data**2
                _ = pattern @ b if forward else pattern.T @ s
        weighted = (squares.T @ s).reshape(size, size)
        _ = squares @ np.outer(b, b).ravel(), weighted @ b, b @ weighted

    times = interleaved(
        {
            "ours": lambda: (
                tensor.forward(rows, b, b, b, b),
                tensor.adjoint(rows, b, b, b, b, s, s),
            ),
            "theirs": theirs,
        },
        2 * settings.repeats + 1,
    )
    yield speedup(
        "sparse tensor's contractions against SciPy's, Nb = Nc = 1000",
        *(x * 1e9 / flat.nnz for x in times.values()),
        3,
        "ns a nonzero",
    )


def gpu(settings: Settings) -> Iterator[Row]:
    try:
        cupy = require_gpu()
    except pb.InputError as error:
        print(f"not measured: {error}", file=sys.stderr)
        return
    import cupyx.scipy.sparse

    for name, phi, y, shape, _ in _operators(settings.seed):
        runs = _sweeps(phi, y, shape, cupy, cupyx.scipy.sparse) | {
            "cpu": _sweeps(phi, y, shape)["ours"]
        }
        times = interleaved(runs, 2 * settings.repeats + 1)
        yield speedup(
            f"GPU sweep against cupyx.scipy.sparse: {name}", times["ours"], times["theirs"], 2
        )
        yield speedup(
            f"GPU sweep against one CPU thread: {name}", times["ours"], times["cpu"], None
        )
