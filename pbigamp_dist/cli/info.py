"""`pbigamp info`."""

import click

from . import options
from .helping import command


@command("pbigamp info problem.zarr", "pbigamp info result.zarr --json")
@click.argument("store")
@options.plugin
@options.as_json
def info(store: str, plugin: tuple[str, ...], as_json: bool) -> None:
    """Describe a problem, a result, or a job that is still running.

    STORE is the folder of the problem or of the result.
    """
    from ..problems.base import open_problem
    from ..report.progress import outcome
    from ..results.result import open_result
    from ..store import files, job, manifest

    options.load_plugins(plugin)
    kind, content = manifest.read(path := files.locate(store))
    if kind == "problem":
        problem = open_problem(path)
        options.print_facts(
            as_json,
            problem._facts()
            | {"shards": len(content["shards"]), "diagnosis": content.get("diagnosis")},
            {"problem": content["problem"]} | problem._lines(),
        )
    elif content["finished"]:
        result = open_result(path)
        options.print_facts(
            as_json, outcome(result), result._lines() | {"arrays": ", ".join(result.names)}
        )
    else:
        last = (job.progress(path) or [{"passes": 0, "error_db": 0.0}])[-1]
        lines = {
            "status": "running or interrupted; the same solve resumes it",
            "passes": str(last["passes"]),
            "error": f"{last['error_db']:.1f} dB so far",
        }
        options.print_facts(as_json, last | {"status": "unfinished"}, lines)
