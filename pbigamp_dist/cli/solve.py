"""`pbigamp solve`."""

from typing import Any

import click

from . import options
from .helping import OTHER, command, heading
from .interrupting import interruptible
from .options import COUNT


@command(
    "pbigamp solve problem.zarr result.zarr",
    "pbigamp solve problem.zarr result.zarr --workers 2 --memory-limit 4GB",
)
@click.argument("problem")
@click.argument("result")
@heading("How long to run")
@click.option(
    "--effort",
    type=click.Choice(["full", "quick"]),
    default="full",
    show_default=True,
    help="On images, quick leaves out the costly denoisers. It is faster and less accurate.",
)
@click.option(
    "--assess/--no-assess",
    default=None,
    help="Estimate and map the error against X itself, by a second solve that takes at most as "
    "many passes again. By default this is done where the instrument may hide part of the error.",
)
@click.option(
    "--max-passes",
    type=COUNT,
    help="Stop after this many readings of the operator. If a run reached its limit, "
    "a higher limit makes it go on.",
)
@click.option(
    "--tol",
    type=click.FloatRange(min=0),
    help="Stop at this relative error. The default is 1e-5 in single precision and 1e-7 in "
    "double. With 0, the run uses all of its passes.",
)
@heading("The iteration, which seldom needs a flag")
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="The seed of the random start and of the restarts.",
)
@click.option(
    "--variance",
    type=click.Choice(["elementwise", "scalar"]),
    help="Keep a variance for each unknown, which is the default, or one for each block.",
)
@click.option(
    "--step",
    type=click.FloatRange(0, 1, min_open=True),
    help="Move by this fixed share of each update. By default the solver adapts its step.",
)
@click.option(
    "--restarts",
    type=click.IntRange(min=0),
    help="How many more attempts may follow one that ends poorly. The default depends on "
    "the problem.",
)
@click.option("--start", metavar="RESULT", help="Start from this earlier result.")
@heading("Where to run")
@options.device
@options.cluster
@heading(OTHER)
@click.option(
    "--checkpoint-seconds",
    type=click.FloatRange(min=0),
    default=600.0,
    show_default=True,
    help="The time from one checkpoint to the next.",
)
@options.plugin
@options.as_json
@interruptible()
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
    assess: bool | None,
    start: str | None,
    checkpoint_seconds: float,
    device: str,
    plugin: tuple[str, ...],
    as_json: bool,
    **cluster: Any,
) -> int:
    """Solve a problem, and store the result.

    PROBLEM is a store that `import` or `simulate` wrote. RESULT is a new folder, which receives
    the checkpoints and the answer. After an interruption, the same command resumes the job.
    """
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
        "assess": assess,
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
