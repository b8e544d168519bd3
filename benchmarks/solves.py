"""Whole solves to a stated accuracy beside the peers', interleaved in one process."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db

from . import peers, planted, shared
from .measuring import Row, Settings, interleaved, passes_to, speedup, total


def _race(
    what: str,
    build: Callable[[], pb.Problem],
    error: Any,
    target: float,
    peer: Callable[[], Any],
    must: float | None,
    repeats: int,
    **options: Any,
) -> Row:
    """Our time includes building the problem."""
    passes = passes_to(build(), error, target, **options)
    if passes is None:
        return Row(what, f"never reached {target:.1f} dB", f"{must}x", False)
    runs = {
        "one": lambda: pb.solve(build(), max_passes=passes, threads=1, **options),
        "all": lambda: pb.solve(build(), max_passes=passes, **options),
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
    axes.set(xlabel="times as fast as the peer", xscale="log", xlim=(1, None))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(settings.images / "speed.png", dpi=90)


def _against_baseline(settings: Settings) -> Iterator[Row]:
    cases, baseline = shared.load(), shared.load("baseline")
    phi, y = planted.single(*cases.measure(x := cases.real("vtest"), seed=settings.seed))
    # The baseline computes in double precision whatever it gets.
    wide = phi.astype(float), y.astype(float)
    peer = _until(
        lambda: baseline.iterate(*wide, x.shape, 15), lambda r: nmse_db(r[0] + r[1], x), -42
    )
    yield _race(
        "`vtest` to -42 dB, against `baseline.py`",
        lambda: pb.LowRankPlusSparse(phi, y, x.shape),
        lambda r: nmse_db(total(r), x),
        -42,
        peer,
        30,
        settings.repeats,
    )
    phi, y, low, _ = cases.synthetic(10, 0.1, seed=settings.seed)
    peer = _until(
        lambda: baseline.iterate(phi, y, low.shape, 10), lambda r: nmse_db(r[0], low), -130
    )
    for precision, data, must in (
        ("single", planted.single(phi, y), 6),
        ("double", (phi, y), None),
    ):
        yield _race(
            f"(10, 0.1) to -130 dB in {precision} precision, against `baseline.py`",
            functools.partial(pb.LowRankPlusSparse, *data, low.shape, 10),
            lambda r: nmse_db(r.low_rank, low),
            -130,
            peer,
            must,
            7 * settings.repeats,
            tol=1e-7,
        )


def _against_convex(settings: Settings) -> Iterator[Row]:
    cases = shared.load()
    phi, y = planted.single(*cases.measure(x := cases.real("vtest-small"), seed=settings.seed))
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

    rho = min((0.02, 0.05, 0.1, 0.2, None), key=lambda x: sporco(x, *case(500)))
    table, low = case(2000)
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

    def case(size: int) -> tuple[Any, np.ndarray, np.ndarray]:
        (i, j, values), left, right = planted.ratings(size, 10, 100 * size, settings.seed)
        return scipy.sparse.coo_matrix((values, (i, j)), shape=(size, size)), left, right

    def cmfrec(penalty: float, table: Any) -> Any:
        off = "user_bias item_bias center finalize_chol precompute_for_predictions verbose"
        options = dict.fromkeys(off.split(), False)
        return CMF(10, penalty, niter=10, use_float=True, nthreads=-1, **options).fit(table)

    def error_of(penalty: float, table: Any, *truth: np.ndarray) -> float:
        fit = cmfrec(penalty, table)
        return planted.factors_db(fit.A_, fit.B_, *truth)

    small, (table, *truth) = case(10_000), case(100_000)
    penalty = min((0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0), key=lambda x: error_of(x, *small))
    target = error_of(penalty, table, *truth)
    yield _race(
        f"completion of 10^7 entries to {target:.0f} dB, against cmfrec",
        lambda: pb.Completion((*table.coords, table.data), 10, shape=table.shape, offsets=False),
        lambda r: planted.factors_db(r.b, r.c.T, *truth),
        target,
        lambda: cmfrec(penalty, table),
        1,
        settings.repeats,
    )
