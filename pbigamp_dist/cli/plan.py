"""`pbigamp plan`."""

import dataclasses

import click

from . import options
from .helping import command, heading


@command("pbigamp plan problem.zarr", "pbigamp plan problem.zarr --workers 8 --memory-limit 30GB")
@click.argument("problem")
@heading("The machines")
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
    help="Bytes a second that the storage gives each worker.",
)
@click.option(
    "--measure/--no-measure",
    default=True,
    help="Time a few passes over a sample on this machine, or read only the manifest.",
)
@heading("Other flags")
@options.plugin
@options.as_json
def plan(
    problem: str,
    workers: int | None,
    threads: int | None,
    memory_limit: str | None,
    device: str,
    network: str,
    disk: str,
    measure: bool,
    plugin: tuple[str, ...],
    as_json: bool,
) -> None:
    """Predict the memory, disk, traffic and time of a solve.

    PROBLEM is a store. Run this on the kind of machine that will solve it.
    """
    from ..problems.base import open_problem
    from ..report import forecast
    from ..runtime import allocation
    from ..runtime.costs import USUAL
    from ..runtime.roster import Worker
    from ..solver import calibration
    from ..solver.resources import Resources, size_of

    options.load_plugins(plugin)
    opened, count, cores = open_problem(problem), workers or 1, allocation.cores()
    resources = Resources.checked(None, device, threads, memory_limit, None, 0)
    limit = resources.memory_limit or allocation.memory() // (count if count <= cores else 1)
    each = Worker("", "", threads or max(cores // count, 1), limit)
    machine = {"disk_bytes_per_second": size_of(disk), "network_bytes_per_second": size_of(network)}
    measured = calibration.measure(opened) if measure else {}
    plans = {
        name: resources.plan(
            opened,
            [each] * count if workers else None,
            speeds=dataclasses.replace(
                x, reads_beside=2 * count * each.threads <= cores, **machine
            ),
        )
        for name, x in (measured or {calibration.PASS: USUAL}).items()
    }
    facts = forecast.figures(plans, opened._shards().infos, bool(workers), device)
    facts["measured"] = bool(measured)
    options.print_facts(as_json, facts, forecast.lines(facts))
