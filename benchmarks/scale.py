"""Large problems, through the command line: memory, scaling and overheads.

They need 20 GB of disk.
"""

import itertools
import math
import shutil
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
import sparse

import pbigamp_dist as pb
from pbigamp_dist.amp.driver import Driver
from pbigamp_dist.amp.state import Run
from pbigamp_dist.models.base import tile_width
from pbigamp_dist.models.iterate import Setup
from pbigamp_dist.models.sensing import Sensing
from pbigamp_dist.operators.packing import SHARD_NONZEROS
from pbigamp_dist.problems.simulated import Planted
from pbigamp_dist.runtime import plan as planning
from pbigamp_dist.runtime.plan import readable
from pbigamp_dist.solver.entry import options_for
from pbigamp_dist.solver.resources import Resources
from pbigamp_dist.store.shards import ShardInfo

from . import planted, shared
from .measuring import Row, Settings, interleaved
from .watching import Watched, watch

SIDE, RANK, OUTLIERS = 128, 5, 0.02


def _solve(problem: Path, *flags: Any) -> Watched:
    with tempfile.TemporaryDirectory(dir=problem.parent) as folder:
        return watch("solve", problem, f"{folder}/result", "--json", *flags)


def _simulate(problem: Path, frames: int, seed: int, *flags: Any) -> Watched:
    return watch(
        "simulate",
        problem,
        "--shape",
        SIDE,
        SIDE,
        frames,
        "--rank",
        RANK,
        "--outliers",
        OUTLIERS,
        "--seed",
        seed,
        *flags,
    )


def _solved(
    problem: Path, frames: int, seed: int, *flags: Any
) -> tuple[Watched, float, dict[str, Any]]:
    """The run, the true error of the low-rank part, and the plan."""
    run = watch(
        "solve", problem, path := problem.with_suffix(".result"), "--json", "--tol", 1e-3, *flags
    )
    result = pb.open_result(path)
    truth = Planted((SIDE**2, frames), RANK, OUTLIERS, np.dtype("float32"), seed)
    error = planted.factors_db(result.b, result.c.T, *truth.factors())
    shutil.rmtree(path)
    return run, error, watch("plan", problem, "--json", *flags).lines[0]


def _against_plan(run: Watched, plan: dict[str, Any]) -> str:
    return (
        f"{run.per_pass('seconds'):.2f} s a pass (planned {plan['seconds']:.2f}); worker "
        f"{readable(run.worker)} (planned {readable(plan['worker_memory'])}); "
        f"driver {readable(run.driver)} (planned {readable(plan['driver_memory'])})"
    )


def billion(settings: Settings) -> Iterator[Row]:
    flags, costs, cpu, drivers = ("--workers", 2, "--memory-limit", "2GB"), [], [], []
    for frames in (490, 2000, 4900):
        with tempfile.TemporaryDirectory(dir=settings.output) as folder:
            written = _simulate(problem := Path(folder, "p"), frames, settings.seed, *flags)
            nonzeros = pb.open_problem(problem)._facts()["nonzeros"]
            run, error, plan = _solved(problem, frames, settings.seed, *flags)
        costs.append(run.per_pass("seconds") / nonzeros * 1e9)
        cpu.append(run.per_pass("cpu") / nonzeros * 1e9)
        drivers.append(run.driver)
        bounded = max(run.worker, written.worker) < 2e9 and max(run.driver, written.driver) < 1e9
        size = f"{nonzeros:.1e} nonzeros, {frames} frames, {readable(plan['problem_disk'])}"
        found = (
            f"written in {written.seconds:.0f} s, within {readable(written.worker)} a worker; "
            f"solved to {error:.0f} dB in {len(run.lines) - 1} passes and {run.seconds:.0f} s"
        )
        yield Row(
            size, found, "-60 dB; 2 GB a worker, 1 GB for the driver", bounded and error < -60
        )
        yield Row(
            "the same, beside `plan`",
            _against_plan(run, plan),
            "memory: a bound within 1.5x",
            1 <= plan["worker_memory"] / run.worker <= 1.5,
        )
        if frames == 2000:
            share = run.per_pass("bytes") / (4 * SIDE**2 * frames)
            yield Row(
                "the same, traffic in a pass over the size of X", f"{share:.1%}", "10%", share < 0.1
            )
    yield Row(
        "ns for each nonzero and pass, from a tenth of the size to all",
        ", ".join(f"{x:.2f}" for x in costs),
        "growth under 25%",
        costs[-1] < 1.25 * costs[0],
    )
    yield Row(
        "the same in CPU time, of all processes together",
        ", ".join(f"{x:.2f}" for x in cpu),
        "growth under 25%",
        cpu[-1] < 1.25 * cpu[0],
    )
    yield Row(
        "the driver's memory at those sizes",
        ", ".join(map(readable, drivers)),
        "no growth",
        drivers[-1] < 1.1 * drivers[0],
    )


PLANNED = {
    "frames": "--shape 16384 400",
    "anywhere": "--shape 16384 200 --design anywhere",
    "Hadamard": "--shape 16384 400 --design hadamard",
}


def plans(settings: Settings) -> Iterator[Row]:
    """On one thread, so that CPU seconds can stand for the time on a busy machine."""
    with tempfile.TemporaryDirectory(dir=settings.output) as folder:
        for name, flags in PLANNED.items():
            watch(
                "simulate", problem := Path(folder, name), *flags.split(), "--seed", settings.seed
            )
            for where in ("--threads 1", "--threads 1 --workers 1"):
                times = []
                for _ in range(settings.repeats):
                    run = _solve(problem, "--max-passes", 14, "--tol", 0, *where.split())
                    plan = watch("plan", problem, "--json", *where.split()).lines[0]
                    times.append(plan["seconds"] / run.per_pass("cpu"))
                time = float(np.median(times))
                memory = {"driver": plan["driver_memory"] / run.driver}
                memory |= (
                    {"worker": plan["worker_memory"] / run.worker} if "workers" in where else {}
                )
                yield Row(
                    f"{name}, `{where}`: planned over measured",
                    f"time {time:.2f} ({min(times):.2f} to {max(times):.2f}); "
                    + "; ".join(f"{who}'s memory {x:.2f}" for who, x in memory.items()),
                    "time within 25%; memory from 1 to 1.5",
                    abs(time - 1) <= 0.25 and all(1 <= x <= 1.5 for x in memory.values()),
                    {"plan": plan, "driver": run.driver, "worker": run.worker},
                )
        yield _planned_instrument(folder, settings.seed)


def _planned_instrument(folder: str, seed: int) -> Row:
    """A whole solve, whose first passes use the quick denoisers and whose last ones use all."""
    np.save(scene := f"{folder}/scene.npy", planted.street((192, 192, 32), slice(0, 32)))
    flags = "--from", scene, "--instrument", "coded-exposure", "--rate", 0.125, "--seed", seed
    watch("simulate", problem := Path(folder, "coded"), *flags, "--precision", "single")
    where = "--threads", 1, "--workers", 1
    plan = watch("plan", problem, "--json", *where).lines[0]
    run = _solve(problem, "--no-assess", *where)
    steps = np.diff([x["cpu"] for x in run.lines if x["event"] == "step"])
    measured = np.median(steps[10:30]), np.median(steps[-20:])
    times = [a / b for a, b in zip(plan["seconds_by_pass"].values(), measured, strict=True)]
    memory = plan["driver_memory"] / run.driver, plan["worker_memory"] / run.worker
    return Row(
        "a coded exposure, `--threads 1 --workers 1`: planned over measured",
        "time {:.2f} with the quick denoisers and {:.2f} with all; ".format(*times)
        + "driver's memory {:.2f}; worker's memory {:.2f}".format(*memory),
        "time within 25%; memory from 1 to 1.5",
        all(abs(x - 1) <= 0.25 for x in times) and all(1 <= x <= 1.5 for x in memory),
    )


def _tensor_rows(seed: int, number: int) -> Any:
    rng, rows = np.random.default_rng([seed, number]), 20_000
    return sparse.COO.from_scipy_sparse(
        planted.random_rows(rng, rows, 10**6, 100).astype(np.float32)
    ).reshape((rows, 1000, 1000))


COMPLETION = """
import json, sys, pbigamp_dist as pb
from benchmarks import planted
triplets, left, right = planted.ratings(100_000, 10, 10**7, int(sys.argv[1]))
result = pb.solve(pb.Completion(triplets, shape=(100_000, 100_000)))
b, _, c, _ = result._factors()
error = planted.factors_db(b, c, left, right)
print(json.dumps({"error": error, "rank": result.rank, "passes": result.passes}))
"""


def bounded(settings: Settings) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=settings.output) as folder:
        flags, frames = ("--workers", 2, "--memory-limit", "768MB"), 200
        _simulate(
            problem := Path(folder, "p"),
            frames,
            settings.seed,
            "--design",
            "anywhere",
            "--rate",
            0.3,
            "--per-row",
            400,
        )
        run, error, plan = _solved(problem, frames, settings.seed, *flags)
        what = (
            f"an operator of {readable(plan['problem_disk'])} that touches all of X, on two "
            "workers of 768MB"
        )
        yield Row(
            what,
            f"{error:.0f} dB; {_against_plan(run, plan)}",
            "within the limit",
            error < -60 and run.worker < 768e6,
        )
        shutil.rmtree(problem)

        b, c = np.random.default_rng(settings.seed).standard_normal((2, 1000), np.float32)
        chunks = [dask.delayed(_tensor_rows)(settings.seed, n) for n in range(50)]
        tensor = dask.array.concatenate(
            [
                dask.array.from_delayed(
                    x, (20_000, 1000, 1000), meta=sparse.zeros((0, 0, 0), np.float32)
                )
                for x in chunks
            ]
        )
        y = tensor.map_blocks(
            lambda x: x.reshape((len(x), -1)).tocsr() @ np.outer(b, c).ravel(),
            drop_axis=(1, 2),
            meta=b[:0],
        )
        pb.Bilinear(tensor, y).to_zarr(problem)
        run = watch("solve", problem, f"{folder}/r", "--json", *flags)
        result = pb.open_result(f"{folder}/r")
        error = pb.metrics.nmse_db(np.outer(result.b, result.c), np.outer(b, c))
        found = (
            f"{error:.0f} dB in {result.passes} passes of {run.per_pass('seconds'):.2f} s; "
            f"worker {readable(run.worker)}"
        )
        yield Row(
            "a sparse tensor, M = 10^6 with 10^8 nonzeros, on two workers of 768MB",
            found,
            "-60 dB",
            error < -60 and run.worker < 768e6,
        )

    run = watch("-c", COMPLETION, settings.seed, program=[sys.executable])
    found = (
        "{error:.0f} dB, rank {rank}, {passes} passes".format(**run.lines[0])
        + f", {run.seconds:.0f} s, {readable(run.driver)}"
    )
    yield Row(
        "100,000 x 100,000 of rank 10 from 10^7 entries, rank not given",
        found,
        "-60 dB in 2 GB",
        run.lines[0]["error"] < -60 and run.driver < 2e9,
    )


def _share(what: str, shares: list[float], target: str, met: bool, style: str = ".0%") -> Row:
    spread = f"{min(shares):{style}} to {max(shares):{style}}" if len(shares) > 1 else "one turn"
    return Row(what, f"**{np.median(shares):{style}}** ({spread})", target, met)


def overheads(settings: Settings) -> Iterator[Row]:
    turns, short = range(settings.repeats), ("--max-passes", 12, "--tol", 0)
    with tempfile.TemporaryDirectory(dir=settings.output) as folder:
        _simulate(problem := Path(folder, "p"), 2200, settings.seed)
        seconds: dict[str, list[float]] = {}
        ways = {
            "threads": ("--threads", 2),
            "workers": ("--workers", 2),
            "cached": ("--threads", 1),
        }
        state = watch("plan", problem, "--json", "--threads", 1).lines[0]
        # Room for the state, and for hardly any shard.
        ways["streamed"] = (
            "--threads",
            1,
            "--memory-limit",
            math.ceil(state["ample_memory_limit"] - 1.28 * state["problem_disk"]),
        )
        for _ in turns:
            with ThreadPoolExecutor(2) as pool:
                alone = list(
                    pool.map(
                        lambda _: _solve(problem, *short, "--threads", 1).per_pass("seconds"),
                        range(2),
                    )
                )
            seconds.setdefault("pair", []).append(1 / sum(1 / x for x in alone))
            for name, flags in ways.items():
                seconds.setdefault(name, []).append(
                    _solve(problem, *short, *flags).per_pass("seconds")
                )
        for name in ("threads", "workers"):
            shares = [a / b for a, b in zip(seconds["pair"], seconds[name])]
            yield _share(
                f"two {name}, as a share of two independent runs "
                f"({np.median(seconds[name]):.1f} s a pass)",
                shares,
                "80%",
                np.median(shares) >= 0.8,
            )
        reading = np.median(
            interleaved(
                {"": lambda: [len(x.read_bytes()) for x in problem.glob("shards/*/c.0")]}, 1
            )[""]
        )
        ratios = [a / max(b, reading) for a, b in zip(seconds["streamed"], seconds["cached"])]
        yield _share(
            f"a streamed pass over a cached one (reading the files takes {reading:.1f} s)",
            ratios,
            "1.4",
            np.median(ratios) <= 1.4,
            ".2f",
        )

        watch("simulate", small := Path(folder, "small"), "--shape", 40, 40, "--rate", 0.7)
        _solve(small)
        imports = "import numpy, scipy.sparse, scipy.special, numba, dask, zarr, click; print('{}')"
        ratios = [
            _solve(small).lines[0]["at"]
            / watch("-c", imports, program=[sys.executable]).lines[0]["at"]
            for _ in range(7)
        ]
        yield _share(
            "from the start of a small solve to its first pass, over importing NumPy, "
            "SciPy, Numba, Dask, Zarr and Click",
            ratios,
            "1.5",
            np.median(ratios) <= 1.5,
            ".2f",
        )

    cases = shared.load()
    video = pb.LowRankPlusSparse(
        *cases.measure(x := cases.real("vtest"), seed=settings.seed), x.shape, dtype="float32"
    )
    runner, shares = Resources(threads=1).runner(video), []
    driver = Driver(video._setup, video._summary, options_for(video, max_passes=40), runner, Run())
    driver.proceed(lambda: shares.append(1 - runner.sweeping / runner.seconds["seconds"]) or True)
    runner.close()
    steps = [x for x, record in zip(shares, driver.run.history) if record.event == "step"][3:]
    yield _share(
        "share of a `vtest` pass outside the sweep over the shards",
        steps,
        "35%",
        np.median(steps) < 0.35,
    )


def forecast(settings: Settings) -> Iterator[Row]:
    """`plan`'s model, for problems like those of `billion` that are never written.

    Nothing is run.
    """
    for anywhere, (exponent, nodes) in itertools.product(
        (False, True), [(9, 1), (9, 16), (10, 4), (11, 32), (12, 256)]
    ):
        nonzeros = 10**exponent
        frames, count = int(nonzeros / 12.5 / SIDE**2), nonzeros // SHARD_NONZEROS
        model = Sensing(SIDE**2, frames, tile_width(frames, frames * SIDE**2))
        tiles, each = tuple(range(len(model.tiles()))), nonzeros // count
        infos = [
            ShardInfo(
                "", each // 50, each, tiles if anywhere else (n * len(tiles) // count,), 8 * each
            )
            for n in range(count)
        ]
        setup = Setup(model, {}, pb.likelihoods.Gaussian(), "float32", RANK)
        plan = planning.make(setup, infos, [16] * nodes, [256e9] * nodes, True)
        parts = ", ".join(f"{name} {float(f'{x:.2g}'):g}" for name, x in plan.seconds.items() if x)
        needed, columns = max(x.peak for x in plan.processes.values()), len(plan.assignment.columns)
        yield Row(
            f"{'anywhere' if anywhere else 'each frame'}, 10^{exponent} nonzeros, "
            f"{nodes} node{'s' * (nodes > 1)}",
            f"{float(f'{plan.pass_seconds:.2g}'):g} s ({parts}); {readable(needed)} a node"
            + f"; a grid of {len(plan.processes) // columns} x {columns}" * (columns > 1),
            "256 GB a node",
            plan.fits,
        )
