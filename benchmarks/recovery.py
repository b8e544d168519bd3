"""Accuracy and passes, at default options."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db, up_to_order_db, up_to_scale_db

from . import planted, shared
from .measuring import Row, Settings, passes_to, total

SPARSE = pb.priors.BernoulliGaussian()


def _real(what: str, phi: Any, y: np.ndarray, x: np.ndarray, target: float) -> Row:
    result = pb.solve(pb.LowRankPlusSparse(phi, y, x.shape))
    error = nmse_db(total(result), x)
    found = f"{error:.1f} dB in {result.passes} passes; `error_db` {result.error_db:.1f}"
    return Row(
        what,
        found,
        f"{target} dB",
        error <= target
        and result.converged
        and result.passes <= 150
        and abs(error - result.error_db) < 3,
    )


def _successes(what: str, errors: list[float], target_db: float, needed: int) -> Row:
    count = sum(x < target_db for x in errors)
    return Row(
        f"{what}, below {target_db} dB",
        f"{count} of {len(errors)} seeds",
        f"{needed}",
        count >= needed,
        {"errors": errors},
    )


def sensing(settings: Settings) -> Iterator[Row]:
    cases, seed = shared.load(), settings.seed
    designs = [("vtest-small", x, -44) for x in ("signs", "frames", "masks")]
    for name, design, target in [("vtest", "signs", -42), *designs, ("pines", "signs", -35.5)]:
        x = cases.real(name)
        yield _real(f"`{name}`, {design}", *cases.measure(x, design, seed=seed), x, target)
    hadamard = pb.operators.Hadamard((x := cases.real("vtest")).shape, 0.25, seed)
    yield _real("`vtest`, Hadamard for each frame", hadamard, hadamard.measure(x), x, -41)

    trials = [
        (5, 0.05, {}, True, 30),
        (10, 0.1, {}, True, 28),
        (15, 0.1, {}, True, 60),
        (20, 0.03, {}, True, 220),
        (10, 0.05, {"condition": 100}, True, 50),
        (10, 0.05, {}, False, 120),
        (10, 0.1, {"complex_valued": False}, True, 100),
    ]
    for rank, share, extra, known, most in trials:
        counts = []
        for n in settings.seeds():
            phi, y, truth, _ = cases.synthetic(rank, share, seed=n, **extra)
            problem = pb.LowRankPlusSparse(phi, y, truth.shape, rank if known else None)
            counts.append(
                passes_to(problem, lambda r, x=truth: nmse_db(r.low_rank, x), -60) or np.inf
            )
        notes = (
            ", condition 100" * ("condition" in extra)
            + ", real" * ("complex_valued" in extra)
            + ", rank not given" * (not known)
        )
        ninth = np.sort(counts)[8]
        yield Row(
            f"passes to -60 dB at ({rank}, {share}){notes}",
            f"median {np.median(counts):g}; ninth of ten seeds {ninth:g}",
            f"{most}",
            ninth <= most,
        )
    for what, rank, extra in (("exact data", 10, {}), ("30 dB SNR", 5, {"snr_db": 30})):
        ranks = [
            pb.solve(
                pb.LowRankPlusSparse(*cases.synthetic(rank, 0.05, seed=n, **extra)[:2], (100, 100))
            ).rank
            for n in settings.seeds()
        ]
        yield Row(
            f"the true rank at ({rank}, 0.05), {what}",
            f"{ranks.count(rank)} of 10 seeds",
            "9",
            ranks.count(rank) >= 9,
        )

    phi, y = cases.measure(x := cases.real("vtest-small"), seed=seed)
    units = (1, 1), (1, 1e-6), (1, 1e6), (1e-6, 1), (1e6, 1)
    spread = np.ptp(
        [
            nmse_db(total(pb.solve(pb.LowRankPlusSparse(phi * a, y * b, x.shape))) * a / b, x)
            for a, b in units
        ]
    )
    yield Row(
        "change of error when y or phi is scaled by 1e-6 or 1e6",
        f"{spread:.2f} dB",
        "1 dB",
        spread < 1,
    )
    failed = pb.solve(
        pb.LowRankPlusSparse(*cases.synthetic(30, 0.1, seed=seed)[:2], (100, 100), 30)
    )
    yield Row(
        "too few measurements, at (30, 0.1)",
        f"{failed.status}; `error_db` {failed.error_db:.1f}",
        "poor",
        failed.status == "poor",
    )


def general(settings: Settings) -> Iterator[Row]:
    cases = shared.load()
    for rows, nonzeros, linear in [
        (74, 20, True),
        (107, 30, True),
        (139, 50, True),
        (107, 10, False),
        (139, 20, False),
    ]:
        errors = [tensor_error(rows, nonzeros, linear, n) for n in settings.seeds()]
        yield _successes(
            f"iid tensor ({rows}, {nonzeros}), {'with' if linear else 'no'} linear terms",
            errors,
            -60,
            8,
        )
    for gains, nonzeros, needed in [(10, 15, 9), (19, 28, 7)]:
        yield _successes(
            f"self-calibration ({gains}, {nonzeros})",
            [calibration_error(gains, nonzeros, n) for n in settings.seeds()],
            -60,
            needed,
        )
    for kind in ("outliers", "one bit", "two bits", "counts", "magnitude"):
        errors = []
        for n in settings.seeds(5):
            phi, y, likelihood, x = planted.distorted(kind, n)
            errors.append(
                [
                    up_to_scale_db(
                        pb.solve(pb.LowRank(phi, y, x.shape, 2, likelihood=k)).low_rank, x
                    )
                    for k in (likelihood, None)
                ]
            )
        right, plain = np.median(errors, axis=0)
        yield Row(
            f"{kind}: its likelihood against the Gaussian, median of 5",
            f"{right:.1f} against {plain:.1f} dB",
            "3 dB better",
            right < plain - 3,
        )

    seen = believed = 0.0
    for n in settings.seeds():
        rng = np.random.default_rng(n)
        tensor, linear, b, c = (rng.standard_normal(x) for x in ((300, 30, 40), (300, 70), 30, 40))
        y, var = planted.noisy(rng, tensor @ c @ b + 5 * linear @ np.r_[b, c], 20)
        unit = pb.priors.Gaussian(0, 1)
        terms = {"linear_b": 5 * linear[:, :30], "linear_c": 5 * linear[:, 30:]}
        result = pb.solve(
            pb.Bilinear(tensor, y, unit, unit, likelihood=pb.likelihoods.Gaussian(var), **terms)
        )
        seen = seen + np.sum((np.r_[result.b - b, result.c - c]) ** 2)
        believed = believed + result.b_var.sum() + result.c_var.sum()
    yield Row(
        "squared error over posterior variance, with the true priors",
        f"{seen / believed:.2f}",
        "0.5 to 2",
        0.5 < seen / believed < 2,
    )

    h, a, y, *_ = cases.calibration(10, 15, settings.seed)
    phi, z, *_ = cases.synthetic(5, 0.05, seed=settings.seed)
    tensor, w, _, _, *linear = cases.iid_tensor(107, 20, True, settings.seed)
    problems = {
        "tensor": pb.Bilinear(tensor, w, SPARSE, SPARSE, linear_b=linear[0], linear_c=linear[1]),
        "self-calibration": pb.SelfCalibration(h, a, y),
        "matrix sensing": pb.LowRankPlusSparse(phi, z, (100, 100)),
        "robust PCA": pb.RobustPCA(cases.corrupted(10, 0.1, seed=settings.seed)[0]),
    }
    for name, problem in problems.items():
        results = [pb.solve(problem, variance=x) for x in ("elementwise", "scalar")]
        yield Row(
            f"{name}: element-wise against scalar variances",
            " against ".join(f"{x.passes} passes ({x.error_db:.0f} dB)" for x in results),
        )


def tensor_error(
    rows: int, nonzeros: int, linear: bool, seed: int, dtype: Any = None, **options: Any
) -> float:
    tensor, y, b, c, linear_b, linear_c = shared.load().iid_tensor(rows, nonzeros, linear, seed)
    result = pb.solve(
        pb.Bilinear(tensor, y, SPARSE, SPARSE, linear_b=linear_b, linear_c=linear_c, dtype=dtype),
        **options,
    )
    if linear:
        return max(nmse_db(result.b, b), nmse_db(result.c, c))
    return nmse_db(np.outer(result.b, result.c), np.outer(b, c))


def calibration_error(gains: int, nonzeros: int, seed: int, **options: Any) -> float:
    h, a, y, b, c = shared.load().calibration(gains, nonzeros, seed)
    result = pb.solve(pb.SelfCalibration(h, a, y), **options)
    return nmse_db(np.outer(result.b, result.c), np.outer(b, c))


def tables(settings: Settings) -> Iterator[Row]:
    from sklearn.decomposition import NMF

    cases = shared.load()
    for rank, share in [(10, 0.1), (40, 0.25), (60, 0.2)]:
        pairs = [cases.corrupted(rank, share, seed=n) for n in settings.seeds(5)]
        errors = [nmse_db(pb.solve(pb.RobustPCA(table)).low_rank, truth) for table, truth in pairs]
        yield _successes(f"robust PCA ({rank}, {share}), rank not given", errors, -60, 5)
    for name, most in [("kinetic", 18.5), ("hangzhou", 42.1)]:
        seen, hidden = cases.hold_out(table := cases.table(name))
        mean, var = pb.solve(pb.Completion(seen)).predict(*np.nonzero(hidden))
        error = np.sqrt(np.mean((mean - table[hidden]) ** 2))
        covered = np.mean(abs(mean - table[hidden]) < 1.645 * np.sqrt(var))
        yield Row(
            f"completion of `{name}`: RMSE, and share within the 90% interval",
            f"{error:.1f}; {covered:.1%}",
            f"{most}; 85 to 97%",
            error <= most and 0.85 <= covered <= 0.97,
        )
    for size, atoms, samples, nonzeros in [(20, 20, 600, 4), (20, 30, 1000, 3)]:
        pairs = [planted.dictionary(size, atoms, samples, nonzeros, n) for n in settings.seeds(5)]
        errors = [
            up_to_order_db(pb.solve(pb.DictionaryLearning(table, atoms)).b, truth)
            for table, truth in pairs
        ]
        yield _successes(
            f"dictionary of {size} x {atoms}, {nonzeros} atoms a sample", errors, -40, 4
        )
    for rank in (5, 10):
        peer, x = NMF(rank, max_iter=1000, random_state=0), cases.real("pines")
        ours = nmse_db(pb.solve(pb.NonNegativeFactorisation(x, rank)).low_rank, x)
        theirs = nmse_db(peer.fit_transform(x) @ peer.components_, x)
        yield Row(
            f"non-negative fit of `pines` at rank {rank}, against scikit-learn",
            f"{ours:.2f} against {theirs:.2f} dB",
            "within 0.5 dB",
            ours < theirs + 0.5,
        )
    cameras, scene, smooth = planted.fusion(planted.indian_pines())
    ours, theirs = nmse_db(pb.solve(pb.Fusion(cameras)).low_rank, scene), nmse_db(smooth, scene)
    yield Row(
        "fusion on Indian Pines (4 x 4 blur, 8 bands), against cubic splines",
        f"{ours:.1f} against {theirs:.1f} dB",
        "5 dB better",
        ours < theirs - 5,
    )
