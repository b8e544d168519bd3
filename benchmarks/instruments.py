"""Real instruments: accuracy, noise, awkward operators, speed, and a large video."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db
from pbigamp_dist.runtime.plan import readable

from . import planted, shared
from .measuring import Row, Settings
from .watching import watch

# The better of the first release and `floor.py`: an error in dB, or where positive a PSNR.
REFERENCE = {
    "patterns-25": -46.6,
    "patterns-10": -33.7,
    "patterns-5": -23.8,
    "same-patterns": -20.7,
    "uneven-rows": -45.3,
    "uneven-pixels": -38.3,
    "lagging": -43.4,
    "pixels": -22.1,
    "exposure-vtest": -22.1,
    "aperture-pines": -28.7,
    "spokes-brain": -31.4,
    "spokes-pincat": -27.5,
    "coils-brain": -31.9,
    "exposure-runner": 29.2,
    "exposure-traffic": 21.0,
}
ALLOWANCE_DB, LEAST_SPEEDUP = 0.5, 5
# What a whole solve must reach. The other cases must come 1 dB past their reference.
TARGETS = {"exposure-runner": 36.0, "exposure-traffic": 25.5, "uneven-pixels": 37.8}


def score(name: str, estimate: Any, x: np.ndarray) -> float:
    """Higher is better: the PSNR, or the error with its sign turned."""
    if REFERENCE[name] > 0:
        return shared.load("instruments").psnr(np.asarray(estimate), x)
    return -nmse_db(estimate, x)


def shown(name: str, value: float) -> str:
    return f"PSNR {value:.1f}" if REFERENCE[name] > 0 else f"{-value:.1f} dB"


def wanted(name: str) -> float:
    return TARGETS.get(name, abs(REFERENCE[name]) + 1)


def built_in(name: str, x: np.ndarray, phi: Any) -> Any:
    """The instrument that measures as the case's plain operator does, if there is one."""
    kit, ops, shape = shared.load("instruments"), pb.operators, x.shape
    if name.startswith("exposure"):
        masks = kit.shutters((48, 64, 4)) if name == "exposure-vtest" else kit.mask("cacti")
        return ops.CodedExposure(masks, shape[2])
    if name.startswith("spokes"):
        return ops.KSpace(kit.spokes(shape, 16 if name == "spokes-brain" else 8))
    if name == "coils-brain":
        return ops.KSpace(kit.lines(shape, 8), kit.coils(shape, 4))
    if name == "aperture-pines":
        return ops.CodedAperture(kit._apertures(8), shape[2])
    if name == "pixels":
        return ops.Pixels(phi.sum(axis=0).reshape(shape))
    if name in ("patterns-10", "same-patterns"):
        each = phi.shape[0] // shape[2]
        frames = [phi[t * each : (t + 1) * each, t :: shape[2]] for t in range(shape[2])]
        return ops.PerFrame(frames[0] if name == "same-patterns" else frames, shape)
    return None


def fresh_error_db(name: str, x: np.ndarray, estimate: Any) -> float:
    """The error on the measurements of the same instrument, with other patterns or masks."""
    kit, shape = shared.load("instruments"), x.shape
    cacti = np.roll(kit.mask("cacti"), (37, 59), (0, 1))
    spokes = kit.spokes((*shape[:2], 2 * shape[2]), 16 if name == "spokes-brain" else 8)
    phi = {
        "patterns-25": lambda: kit.patterns(x, 0.25, seed=1),
        "patterns-10": lambda: kit.patterns(x, 0.1, seed=1),
        "patterns-5": lambda: kit.patterns(x, 0.05, seed=1),
        "same-patterns": lambda: kit.patterns(x, 0.25, fresh=False, seed=1),
        "uneven-rows": lambda: kit.uneven(x, 0.25, rows=1.5, seed=1),
        "uneven-pixels": lambda: (kit.patterns(x, 0.25, seed=1)[0] * _gains(shape),),
        "lagging": lambda: kit.lagging(x, 0.25, seed=1),
        "pixels": lambda: kit.pixels(x, 0.25, seed=1),
        "exposure-vtest": lambda: kit.coded_exposure(x, kit.shutters((48, 64, 4), 1)),
        "exposure-runner": lambda: kit.coded_exposure(x, cacti),
        "exposure-traffic": lambda: kit.coded_exposure(x, cacti),
        "aperture-pines": lambda: kit.coded_aperture(x, kit._apertures(8)[::-1, ::-1]),
        "spokes-brain": lambda: kit.scanner(x, spokes[..., shape[2] :]),
        "spokes-pincat": lambda: kit.scanner(x, spokes[..., shape[2] :]),
        "coils-brain": lambda: kit.scanner(x, kit.lines(shape, 8, 1), kit.coils(shape, 4)),
    }[name]()[0]
    return nmse_db(phi @ np.asarray(estimate).ravel(), phi @ x.ravel())


def _gains(shape: tuple[int, ...]) -> np.ndarray:
    """Those of the pixels in `uneven-pixels`, which belong to the instrument."""
    rng, pixels = np.random.default_rng(1), shape[0] * shape[1]
    rng.lognormal(0, 0, shape[2] * int(0.25 * pixels))
    return np.repeat(rng.lognormal(0, 1, pixels), shape[2])


def instruments(settings: Settings) -> Iterator[Row]:
    for name in REFERENCE:
        x, phi, y = shared.load("instruments").case(name)
        result = pb.solve(pb.LowRankPlusSparse(phi, y, x.shape))
        plain = score(name, result.estimate, x)
        found, met = f"{shown(name, plain)} in {result.passes} passes", plain >= wanted(name)
        if settings.full and (operator := built_in(name, x, phi)) is not None:
            own = score(name, pb.solve(pb.LowRankPlusSparse(operator, y, x.shape)).estimate, x)
            found += f"; as `{type(operator).__name__}` {shown(name, own)}"
            met &= abs(own - plain) <= ALLOWANCE_DB
        true, fresh = nmse_db(result.estimate, x), fresh_error_db(name, x, result.estimate)
        found += (
            f"; `estimate_error_db` {result.estimate_error_db:.1f} for {true:.1f}"
            f"; `error_db` {result.error_db:.1f} for {fresh:.1f}"
        )
        met &= abs(result.estimate_error_db - true) <= 3 and abs(result.error_db - fresh) <= 2
        target = f"{shown(name, wanted(name))}; within 3 and 2 dB"
        yield Row(f"`{name}`", found, target, met and result.converged)


def _floor(phi: Any, y: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    trial = shared.load("floor")
    return [trial.solve(phi, y, shape, prior) for prior in trial.PRIORS]


def noise(settings: Settings) -> Iterator[Row]:
    kit = shared.load("instruments")
    for name in REFERENCE:
        x, phi, y = kit.case(name)
        y = kit.noisy(y, 30, settings.seed)
        ours = score(name, pb.solve(pb.LowRankPlusSparse(phi, y, x.shape)).estimate, x)
        theirs = max(score(name, found, x) for found in _floor(phi, y, x.shape))
        found = f"{shown(name, ours)} against {shown(name, theirs)}"
        yield Row(f"`{name}`", found, "at most 0.5 dB behind", ours >= theirs - ALLOWANCE_DB)


def passes_until(name: str, problem: pb.Problem, x: np.ndarray, goal: float, **options: Any) -> int:
    """About the fewest that reach the score: the first of 20, 24, 29 and so on, or 0 for none."""
    passes = 20
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.suppress(pb.InputError):  # a LinearOperator can have no checkpoint
            problem._fingerprint()
            options["output"] = f"{folder}/result"
        while score(name, pb.solve(problem, max_passes=passes, **options).estimate, x) < goal:
            if (passes := round(1.2 * passes)) > 200:
                return 0
    return passes


def floor(settings: Settings) -> Iterator[Row]:
    for name in REFERENCE:
        x, phi, y = shared.load("instruments").case(name)
        goal = abs(REFERENCE[name]) - ALLOWANCE_DB
        passes = passes_until(name, pb.LowRankPlusSparse(phi, y, x.shape), x, goal)
        began = time.perf_counter()
        pb.solve(pb.LowRankPlusSparse(phi, y, x.shape), max_passes=passes or 200)
        ours = time.perf_counter() - began
        _floor(phi, y, x.shape)
        theirs = time.perf_counter() - began - ours
        found = f"**{theirs / ours:.1f}x**: {ours:.2g} against {theirs:.3g} s; {passes} passes"
        yield Row(f"`{name}`", found, "5x", bool(passes) and theirs / ours >= LEAST_SPEEDUP)


def awkward(settings: Settings) -> Iterator[Row]:
    errors, statuses = [], []
    for seed in range(10 * settings.seed, 10 * settings.seed + 200):
        phi, y, x, _ = planted.awkward(seed)
        result = pb.solve(pb.LowRankPlusSparse(phi, y, x.shape))
        errors.append(nmse_db(result.estimate, x))
        statuses.append(result.status)
    diverged, worse = statuses.count("diverged"), sum(x > 0 for x in errors)
    found = (
        f"{diverged} diverged; {worse} worse than zero; {sum(x < -40 for x in errors)} below -40 dB"
    )
    yield Row("200 awkward operators", found, "none diverged or worse", not diverged + worse)
    for axis, side in enumerate(("rows", "columns")):
        errors = []
        for seed in settings.seeds(5):
            phi, _, low, sparse = shared.load().synthetic(4, 0.03, seed=seed)
            gains = np.random.default_rng(seed).lognormal(0, 1, phi.shape[axis])
            phi = scipy.sparse.csr_array(phi * (gains if axis else gains[:, None]))
            result = pb.solve(pb.LowRankPlusSparse(phi, phi @ (low + sparse).ravel(), low.shape))
            errors.append(nmse_db(result.low_rank, low))
        what = f"(4, 0.03) with log-normal gains on its {side}, worst of 5"
        yield Row(what, f"{max(errors):.0f} dB", "-40 dB", max(errors) < -40)


def camera(settings: Settings) -> Iterator[Row]:
    shape, each, limit = (512, 512, 512), 8, 1e9
    masks = np.random.default_rng(settings.seed).random((*shape[:2], each)) < 0.5
    spans = [slice(start, start + 32) for start in range(0, shape[2], 32)]
    phi = pb.operators.CodedExposure(masks, 32)
    y = [phi.measure(planted.street(shape, x)).reshape(phi.measured_shape) for x in spans]
    with tempfile.TemporaryDirectory(dir=settings.output) as folder, contextlib.chdir(folder):
        np.save("masks.npy", masks)
        np.save("y.npy", np.concatenate(y, axis=2))
        flags = [
            "--instrument",
            "coded-exposure",
            "--masks",
            "masks.npy",
            "--measurements",
            "y.npy",
        ]
        imported = watch("import", *flags, "problem")
        flags = ["--workers", "2", "--memory-limit", "1GB", "--effort", "quick"]
        run = watch("solve", "problem", "result", "--json", *flags)
        reported = watch("report", "result", "report.html")
        estimate = pb.open_result("result").estimate
        error = np.mean([nmse_db(estimate[..., x], planted.street(shape, x)) for x in spans[::4]])
    peaks = imported.driver, run.worker, run.driver, reported.driver
    yield Row(
        "a coded video of 512 x 512 x 512, on two workers of 1GB",
        f"{error:.1f} dB in {run.lines[-1]['passes']} passes and {run.seconds:.0f} s; "
        + "import {}, worker {}, driver {}, report {}".format(*map(readable, peaks)),
        "every process within 1GB",
        max(peaks) < limit,
    )
