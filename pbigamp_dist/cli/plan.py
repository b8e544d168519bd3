"""`pbigamp plan`."""

import click

from . import options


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
    plugin: tuple[str, ...],
    as_json: bool,
) -> None:
    """Predict memory, disk, traffic and time, from the manifest alone."""
    from ..problems.base import open_problem
    from ..report import forecast
    from ..runtime import allocation
    from ..runtime import plan as planning
    from ..runtime.costs import Speeds
    from ..solver.resources import size_of

    options.load_plugins(plugin)
    opened, count = open_problem(problem), workers or 1
    each = 1 if device == "cuda" else threads or max(allocation.cores() // count, 1)
    limit = (
        size_of(memory_limit)
        if memory_limit
        else allocation.memory() // (count if count <= allocation.cores() else 1)
    )
    speeds = Speeds(disk_bytes_per_second=size_of(disk), network_bytes_per_second=size_of(network))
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
    options.print_facts(as_json, facts, forecast.lines(facts))
