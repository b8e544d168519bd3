"""The commands that change nothing: info, plan and check."""

import json
from typing import Any

import click

from ..errors import InputError
from . import options
from .solving import load_plugins, plugin


def _print(as_json: bool, facts: dict[str, Any], lines: dict[str, str]) -> None:
    if as_json:
        click.echo(json.dumps(facts))
    else:
        options.print_lines(lines)


@click.command()
@click.argument("store")
@plugin
@options.as_json
def info(store: str, plugin: tuple[str, ...], as_json: bool) -> None:
    """Describe a problem, a result, or a job that is still running."""
    from ..problems.base import open_problem
    from ..report.progress import outcome
    from ..result import open_result
    from ..store import files, job, manifest

    load_plugins(plugin)
    kind, content = manifest.read(path := files.locate(store))
    if kind == "problem":
        problem = open_problem(path)
        _print(
            as_json,
            problem._facts()
            | {"shards": len(content["shards"]), "diagnosis": content.get("diagnosis")},
            {"problem": content["problem"]} | problem._lines(),
        )
    elif content["finished"]:
        result = open_result(path)
        _print(as_json, outcome(result), result._lines() | {"arrays": ", ".join(result.names)})
    else:
        last = (job.progress(path) or [{"passes": 0, "error_db": 0.0}])[-1]
        lines = {
            "status": "running or interrupted; the same solve resumes it",
            "passes": str(last["passes"]),
            "error": f"{last['error_db']:.1f} dB so far",
        }
        _print(as_json, last | {"status": "unfinished"}, lines)


@click.command()
@click.argument("problem")
@options.resources
@options.device
@click.option(
    "--network",
    default="1.25GB",
    show_default=True,
    metavar="SIZE",
    help="Bytes a second, for each worker.",
)
@click.option(
    "--disk",
    default="2GB",
    show_default=True,
    metavar="SIZE",
    help="Bytes a second that each worker reads.",
)
@plugin
@options.as_json
def plan(
    problem: str,
    workers: int | None,
    threads: int | None,
    memory_limit: str | None,
    device: str,
    network: str,
    disk: str,
    plugin: tuple[str, ...],
    as_json: bool,
) -> None:
    """Predict memory, disk, traffic and time, from the manifest alone."""
    from ..problems.base import open_problem
    from ..report import forecast
    from ..runtime import local
    from ..runtime import plan as planning
    from ..solver.resources import size_of

    load_plugins(plugin)
    opened, count = open_problem(problem), workers or 1
    each = 1 if device == "cuda" else threads or max(local.cores() // count, 1)
    limit = (
        size_of(memory_limit)
        if memory_limit
        else local.memory() // (count if count <= local.cores() else 1)
    )
    speeds = planning.Speeds(
        disk_bytes_per_second=size_of(disk), network_bytes_per_second=size_of(network)
    )
    infos = opened._shards().infos
    facts = forecast.figures(
        planning.make(
            opened._setup,
            infos,
            [each] * count,
            [limit] * count,
            bool(workers),
            speeds,
            opened._strategy(),
        ),
        infos,
        bool(workers),
        device,
    )
    _print(as_json, facts, forecast.lines(facts))


@click.command()
@click.argument("store", required=False)
@options.device
@plugin
def check(store: str | None, device: str, plugin: tuple[str, ...]) -> int:
    """Verify every file of a store, or with --device cuda, prove a GPU against the CPU."""
    if store is None and device == "cpu":
        raise InputError("Give a store to verify, or --device cuda to test a GPU.")
    load_plugins(plugin)
    failed = False
    if device == "cuda":
        from ..solver.proof import trials

        for trial in trials():
            verdict = "ok" if trial.passed else "FAILED"
            click.echo(
                f"{verdict:6} {trial.name}: differs by {trial.difference:.1e}; "
                f"CPU {trial.cpu_seconds:.4f} s, GPU {trial.gpu_seconds:.4f} s"
            )
            failed |= not trial.passed
    if store is not None:
        from ..result import register_all
        from ..store import files, verifying

        register_all()
        faults, count = verifying.faults(files.locate(store))
        for fault in faults:
            click.echo(f"error: {fault}", err=True)
        click.echo(
            f"{store}: {len(faults):,} of {count:,} parts are damaged"
            if faults
            else f"{store}: all {count:,} parts are intact"
        )
        failed |= bool(faults)
    return options.BAD_INPUT * failed
