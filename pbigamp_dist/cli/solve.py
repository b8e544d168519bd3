"""`pbigamp solve`."""

from typing import Any

import click

from . import options
from .options import COUNT


@click.command()
@click.argument("problem")
@click.argument("result")
@click.option(
    "--max-passes",
    type=COUNT,
    help="The most readings of the operator. A higher one resumes a stopped run.",
)
@click.option(
    "--tol",
    type=click.FloatRange(min=0),
    help="Stop at this relative error. With 0, use all passes.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option("--variance", type=click.Choice(["elementwise", "scalar"]))
@click.option(
    "--step",
    type=click.FloatRange(0, 1, min_open=True),
    help="A fixed step, in place of adaptive damping.",
)
@click.option(
    "--restarts", type=click.IntRange(min=0), help="Further attempts, after one that ends poorly."
)
@click.option(
    "--effort",
    type=click.Choice(["full", "quick"]),
    default="full",
    show_default=True,
    help="Quick leaves out the costly denoisers.",
)
@click.option("--start", metavar="RESULT", help="Start from this earlier result.")
@click.option(
    "--checkpoint-seconds", type=click.FloatRange(min=0), default=600.0, show_default=True
)
@options.device
@options.cluster
@options.plugin
@options.as_json
@options.interruptible()
def solve(
    problem: str,
    result: str,
    max_passes: int | None,
    tol: float | None,
    seed: int,
    variance: str | None,
    step: float | None,
    restarts: int | None,
    effort: str,
    start: str | None,
    checkpoint_seconds: float,
    device: str,
    plugin: tuple[str, ...],
    as_json: bool,
    **cluster: Any,
) -> int:
    """Solve a problem. The same command resumes after an interruption."""
    from ..problems.base import open_problem
    from ..report.progress import Reporter
    from ..results.result import open_result
    from ..solver import entry

    options.load_plugins(plugin)
    opened, guess = open_problem(problem), open_result(start) if start else None
    chosen: dict[str, Any] = {
        "max_passes": max_passes,
        "tol": tol,
        "seed": seed,
        "variance": variance,
        "damping": step,
        "restarts": restarts,
        "effort": effort,
    }
    if device == "cuda" and not (cluster["scheduler"] or cluster["scheduler_file"]):
        entry.require_gpu()
    with Reporter(as_json) as reporter:
        found = entry.already_solved(opened, entry.options_for(opened, **chosen), result)
        if found is None:
            with options.client_for(**cluster) as client:
                found = entry.solve(
                    opened,
                    client=client,
                    device=device,
                    callback=reporter.show,
                    start=guess,
                    output=result,
                    threads=cluster["threads"],
                    memory_limit=cluster["memory_limit"],
                    scratch=cluster["scratch"],
                    checkpoint_seconds=checkpoint_seconds,
                    wait_seconds=cluster["wait"],
                    **chosen,
                )
    reporter.conclude(found)
    return 0 if found.converged else options.NOT_CONVERGED
