"""Our time beside the peers', interleaved in one process.

One thread, unless a row says otherwise.
"""

import itertools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure

import pbigamp_dist as pb
from pbigamp_dist.arrays import map_arrays, module
from pbigamp_dist.kernels import pairs, tensor
from pbigamp_dist.metrics import nmse_db
from pbigamp_dist.models.operators import Stored
from pbigamp_dist.runtime.device import require_gpu

from . import peers, planted, shared
from .measuring import Row, Settings, interleaved, passes_to, speedup, total


def _single(phi: Any, y: np.ndarray) -> tuple[Any, np.ndarray]:
    dtype = np.complex64 if np.iscomplexobj(y) else np.float32
    narrow = scipy.sparse.csr_array(
        (phi.data.astype(dtype), phi.indices.astype(np.int32), phi.indptr.astype(np.int32)),
        shape=phi.shape,
    )
    return narrow, y.astype(dtype)


def _sweeps(
    phi: Any, y: np.ndarray, shape: tuple[int, int], xp: Any = np, library: Any = scipy.sparse
) -> dict[str, Callable[[], Any]]:
    """The four products with phi and its squares, by our kernel and by a library of sparse
    matrices.
    """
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
            Stored().adjoint(shard, z, z_var, [sums[t] for t in shard.tiles])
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
    yield "`vtest`", *_single(*cases.measure(x := cases.real("vtest"), seed=seed)), x.shape, 6
    yield (
        "16 million entries in X",
        *_single(planted.random_rows(rng, 10**6, 4000**2, 50), np.ones(10**6)),
        (4000, 4000),
        6,
    )
    for circular in (False, True):
        phi, y, *_ = cases.synthetic(5, 0.05, 200_000, complex_valued=circular, seed=seed)
        yield (
            f"100 x 100, M = 200,000, {'complex' if circular else 'real'}",
            *_single(phi, y),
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
    flat = _single(planted.random_rows(rng, count, size**2, 100), np.ones(1))[0]
    m, (i, j), v = (
        np.repeat(np.arange(count, dtype=np.int32), np.diff(flat.indptr)),
        np.divmod(flat.indices, size),
        flat.data,
    )
    rows, b, s = (
        tensor.arranged(flat.indptr, i.astype(np.uint16), j.astype(np.uint16), v),
        np.ones(size, np.float32),
        np.ones(count, np.float32),
    )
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


def _race(
    what: str,
    build: Callable[[], pb.Problem],
    error: Any,
    target: float,
    peer: Callable[[], Any],
    must: float,
    repeats: int,
) -> Row:
    """Our time includes building the problem."""
    passes = passes_to(build(), error, target)
    if passes is None:
        return Row(what, f"never reached {target:.1f} dB", f"{must}x", False)
    runs = {
        "one": lambda: pb.solve(build(), max_passes=passes, threads=1),
        "all": lambda: pb.solve(build(), max_passes=passes),
        "peer": peer,
    }
    times = interleaved(runs, repeats, warm=False)
    row = speedup(what, times["all"], times["peer"], must)
    row.found += (
        f"; {passes} passes; solving on one thread {np.median(times['peer'] / times['one']):.1f}x"
    )
    return row


def _until(
    iterates: Callable[[], Iterator[Any]], error: Any, target: float, most: int = 600
) -> Callable[[], Any]:
    """A run of just as many iterations as the target needs, without the time to check them."""
    count = next(n for n, x in enumerate(itertools.islice(iterates(), most)) if error(x) < target)
    return lambda: next(itertools.islice(iterates(), count, None))


def solves(settings: Settings) -> Iterator[Row]:
    rows = []
    for race in (_against_baseline, _against_convex, _against_sporco, _against_cmfrec):
        for row in race(settings):
            rows.append(row)
            yield row
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    axes, rows = figure.subplots(), [x for x in rows if x.data]
    axes.bar_label(
        axes.barh(
            [x.what.replace("`", "") for x in rows],
            [np.median(x.data["theirs"] / x.data["ours"]) for x in rows],
        ),
        fmt=" %.1fx",
    )
    axes.set(xlabel="times as fast as the peer")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(settings.images / "speed.png", dpi=90)


def _against_baseline(settings: Settings) -> Iterator[Row]:
    cases, baseline = shared.load(), shared.load("baseline")
    phi, y = _single(*cases.measure(x := cases.real("vtest"), seed=settings.seed))
    wide = (
        phi.astype(float),
        y.astype(float),
    )  # the baseline computes in double precision whatever it gets
    peer = _until(
        lambda: baseline.iterate(*wide, x.shape, 15), lambda r: nmse_db(r[0] + r[1], x), -42
    )
    yield _race(
        "`vtest` to -42 dB, against `baseline.py`",
        lambda: pb.LowRankPlusSparse(phi, y, x.shape),
        lambda r: nmse_db(total(r), x),
        -42,
        peer,
        15,
        settings.repeats,
    )
    phi, y, low, _ = cases.synthetic(10, 0.1, seed=settings.seed)
    peer = _until(
        lambda: baseline.iterate(phi, y, low.shape, 10), lambda r: nmse_db(r[0], low), -130
    )
    yield _race(
        "(10, 0.1) to -130 dB, against `baseline.py`",
        lambda: pb.LowRankPlusSparse(phi, y, low.shape, 10),
        lambda r: nmse_db(r.low_rank, low),
        -130,
        peer,
        2,
        7 * settings.repeats,
    )


def _against_convex(settings: Settings) -> Iterator[Row]:
    cases = shared.load()
    phi, y = _single(*cases.measure(x := cases.real("vtest-small"), seed=settings.seed))
    curves = {
        tuning: np.array(
            [
                nmse_db(sum(parts), x)
                for parts in itertools.islice(peers.convex(phi, y, x.shape, *tuning), 700)
            ]
        )
        for tuning in itertools.product((0.7, 1.0, 1.4), (0.96, 0.98))
    }
    target = min(curve.min() for curve in curves.values()) + 0.1
    tuning = min(curves, key=lambda key: np.argmax(np.r_[curves[key] < target, True]))
    peer = _until(
        lambda: peers.convex(phi, y, x.shape, *tuning),
        lambda parts: nmse_db(sum(parts), x),
        target,
        700,
    )
    what = f"`vtest-small` to {target:.1f} dB, against convex FISTA"
    yield _race(
        what,
        lambda: pb.LowRankPlusSparse(phi, y, x.shape),
        lambda r: nmse_db(total(r), x),
        target,
        peer,
        20,
        settings.repeats,
    )


def _against_sporco(settings: Settings) -> Iterator[Row]:
    from sporco.admm.rpca import RobustPCA

    def case(size: int) -> list[np.ndarray]:
        return [x.astype(np.float32) for x in shared.load().corrupted(20, 0.1, size, settings.seed)]

    def sporco(rho: float | None, table: np.ndarray, low: np.ndarray) -> int:
        """The iterations to -60 dB. Checking costs under a hundredth of one."""
        tuning = {"rho": rho, "AutoRho": {"Enabled": rho is None}, "FastSolve": rho is not None}
        stop = {"MaxMainIter": 40, "RelStopTol": 0, "Callback": lambda x: nmse_db(x.X, low) < -60}
        solver = RobustPCA(table, opt=RobustPCA.Options(stop | tuning))
        solver.solve()
        return solver.k

    rho, (table, low) = (
        min((0.02, 0.05, 0.1, 0.2, None), key=lambda x: sporco(x, *case(500))),
        case(2000),
    )
    what = "robust PCA, 2000 x 2000, to -60 dB, against SPORCO"
    yield _race(
        what,
        lambda: pb.RobustPCA(table),
        lambda r: nmse_db(r.low_rank, low),
        -60,
        lambda: sporco(rho, table, low),
        5,
        settings.repeats,
    )


def _against_cmfrec(settings: Settings) -> Iterator[Row]:
    from cmfrec import CMF

    (i, j, values), left, right = planted.ratings(100_000, 10, 10**7, settings.seed)
    table = scipy.sparse.coo_matrix((values, (i, j)), shape=(len(left), len(right)))

    off = (
        "user_bias",
        "item_bias",
        "center",
        "finalize_chol",
        "precompute_for_predictions",
        "verbose",
    )
    peer = CMF(10, 0.03, niter=10, use_float=True, nthreads=-1, **dict.fromkeys(off, False))
    theirs = interleaved({"": lambda: peer.fit(table)}, 1, warm=False)[""]
    target = planted.factors_db(peer.A_, peer.B_, left, right)

    def solve(**options: Any) -> pb.Result:
        return pb.solve(
            pb.Completion((i, j, values), 10, shape=table.shape, offsets=False), **options
        )

    results: list[pb.Result] = []
    ours = interleaved({"": lambda: results.append(solve(tol=10 ** (target / 20)))}, 2, warm=False)[
        ""
    ]
    error = planted.factors_db(results[0].b, results[0].c.T, left, right)
    row = speedup(f"completion of 10^7 entries to {target:.0f} dB, against cmfrec", ours, theirs, 1)
    row.found, row.met = f"{row.found}; we reach {error:.0f} dB", row.met and error <= target
    yield row
