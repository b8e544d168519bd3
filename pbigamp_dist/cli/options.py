"""Exit codes, and the options that several commands share."""

import ast
import contextlib
import functools
import importlib
import itertools
import json
import os
import re
import tempfile
from collections.abc import Callable
from typing import Any

import click

from ..errors import InputError
from ..io.kinds import INSTRUMENTS
from ..store import files

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 75
COUNT = click.IntRange(min=1)


def joined_shape(arguments: list[str]) -> list[str]:
    """Click has no option with any number of values, so the lengths after --shape become one."""
    if "--shape" not in arguments:
        return arguments
    start = arguments.index("--shape") + 1
    lengths = list(itertools.takewhile(re.compile(r"-?\d[\d.e]*").fullmatch, arguments[start:]))
    return [
        *arguments[:start],
        *[",".join(lengths)][: len(lengths)],
        *arguments[start + len(lengths) :],
    ]


def _shape(context: Any, parameter: Any, text: str | None) -> tuple[int, ...] | None:
    try:
        return None if text is None else tuple(int(x) for x in re.split("[,x]", text))
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not a list of whole numbers, such as 96 128 200."
        ) from None


def _part(module_name: str, context: Any, parameter: Any, text: str | None) -> Any:
    """A prior or likelihood, written as in Python: "Quantised(thresholds=[0, 1])".

    Nothing is evaluated.
    """
    if text is None:
        return None
    module = importlib.import_module(f"..{module_name}", __package__)
    makers = {
        name.lower(): x
        for name in module.__all__
        if getattr(x := getattr(module, name), "_tag", None)
    }
    if module_name == "priors":
        makers |= {name: getattr(module.Alphabet, name) for name in ("bpsk", "qpsk", "qam")}
    name, bracket, rest = text.partition("(")
    if (maker := makers.get(name.strip().lower().replace("-", ""))) is None:
        raise click.BadParameter(
            f"{name!r} is none of {', '.join(x.__name__ for x in makers.values())}."
        )
    try:
        call: Any = ast.parse(f"f({rest if bracket else ')'}", mode="eval").body
        return maker(
            *map(ast.literal_eval, call.args),
            **{x.arg: ast.literal_eval(x.value) for x in call.keywords},
        )
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, AttributeError) as error:
        raise click.BadParameter(
            f"{error}. Write it as in Python, such as 'Gaussian(var=0.1)'."
        ) from None


def part(flag: str, module_name: str, about: str) -> Any:
    return click.option(
        flag, metavar="SPEC", callback=functools.partial(_part, module_name), help=about
    )


def together(*options: Any) -> Callable[[Any], Any]:
    return lambda command: functools.reduce(lambda x, option: option(x), reversed(options), command)


shape = click.option(
    "--shape",
    metavar="K L ...",
    callback=_shape,
    help="The shape of X, such as 96 128 200. The last axis counts the frames or bands.",
)
precision = click.option(
    "--precision",
    type=click.Choice(["single", "double"]),
    help="Single precision halves the memory, and is accurate to about -100 dB.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs to read.")
resources = together(
    click.option(
        "--workers",
        type=COUNT,
        help="Start this many worker processes. By default, threads do the work.",
    ),
    click.option(
        "--threads",
        type=COUNT,
        help="The threads of each process. By default, one for each core that it may use.",
    ),
    click.option(
        "--memory-limit",
        metavar="SIZE",
        help="The memory of each process, such as 2GB. By default, its share of what is allowed.",
    ),
)
cluster = together(
    resources,
    click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."),
    click.option(
        "--scheduler-file",
        metavar="FILE",
        help="Use the workers of the Dask scheduler that wrote this file.",
    ),
    click.option(
        "--tls",
        metavar="FOLDER",
        help="The folder with the job's TLS key, which the batch scripts make.",
    ),
    click.option(
        "--expect-workers", type=COUNT, help="Before starting, wait for this many workers."
    ),
    click.option(
        "--wait",
        type=click.FloatRange(min=0),
        default=300.0,
        show_default=True,
        help="How many seconds to wait for a scheduler or a worker.",
    ),
    click.option(
        "--scratch",
        metavar="FOLDER",
        help="A folder on each node's own disk, for what does not fit in memory.",
    ),
)
device = click.option(
    "--device",
    type=click.Choice(["cpu", "cuda"]),
    default="cpu",
    show_default=True,
    help="Compute on the CPU, or on NVIDIA GPUs. The GPU code has never run on a GPU.",
)


def dtype_of(precision: str | None) -> str | None:
    return {"single": "float32", "double": "float64", None: None}[precision]


def client_for(
    workers: int | None,
    threads: int | None,
    memory_limit: str | None,
    scheduler: str | None,
    scheduler_file: str | None,
    tls: str | None,
    expect_workers: int | None,
    wait: float,
    scratch: str | None,
) -> Any:
    """A context that gives the client, or None."""
    chosen = [x for x in (workers, scheduler, scheduler_file) if x is not None]
    if len(chosen) > 1:
        raise InputError("Give only one of --workers, --scheduler and --scheduler-file.")
    if tls and not (scheduler or scheduler_file):
        raise InputError("--tls goes with --scheduler or --scheduler-file.")
    if not chosen:
        return contextlib.nullcontext()
    from ..runtime import cluster
    from ..solver.resources import size_of

    if workers:
        return cluster.local_workers(
            workers, threads, size_of(memory_limit) if memory_limit else None, scratch
        )
    client = cluster.connect(scheduler, scheduler_file, tls, wait)
    if expect_workers:
        cluster.await_workers(client, expect_workers, wait)
    return client


def print_lines(lines: dict[str, str]) -> None:
    width = max(map(len, lines)) + 1
    for key, value in lines.items():
        click.echo(f"{key.replace('_', ' ') + ':':<{width}} {value}")


plugin = click.option(
    "--plugin",
    multiple=True,
    metavar="MODULE",
    help="Import this Python module first. It defines your own operators, priors, "
    "likelihoods or models.",
)


def load_plugins(names: tuple[str, ...]) -> None:
    for name in names:
        try:
            importlib.import_module(name)
        except (ImportError, ValueError, TypeError) as error:
            raise InputError(
                f"The plugin {name} cannot be imported: {error}. Is its folder on PYTHONPATH?"
            ) from None


def file(flag: str, about: str, **more: Any) -> Any:
    return click.option(flag, metavar="FILE", help=about, **more)


instrument = together(
    click.option(
        "--instrument",
        type=click.Choice(list(INSTRUMENTS)),
        help="The kind of instrument, which takes the place of a matrix. --masks describes it.",
    ),
    file("--masks", "The instrument's masks, of shape (H, W, masks or frames or shots)."),
    file("--sensitivities", "For k-space: the coils' sensitivities, of shape (H, W, coils)."),
    click.option(
        "--per-snapshot",
        type=COUNT,
        help="For a coded exposure with a mask for each frame: the frames in a snapshot.",
    ),
    click.option(
        "--step",
        type=click.IntRange(min=0),
        help="For a coded aperture: by how many columns each band is shifted from the one "
        "before. The default is 1.",
    ),
    click.option(
        "--real",
        is_flag=True,
        default=None,
        help="Declare that X is real, although the measurements are complex.",
    ),
)


axes = together(
    click.option(
        "--axes",
        metavar="A,B,...",
        help="Put a file's axes in this order, with the frames or bands last. Give the names that "
        "import prints, such as y,x,time, or numbers counted from 1, such as 2,3,1.",
    ),
    click.option("--grey", "--gray", is_flag=True, default=None, help="Turn colour into grey."),
)


def scratch_for(path: str, scratch: str | None) -> Any:
    """Beside the store, which is as large, unless a folder is given."""
    folder = scratch or (None if files.is_url(path) else os.path.dirname(path))
    while folder and not scratch and not os.path.exists(folder):
        folder = os.path.dirname(folder)
    with files.blamed(folder or "The temporary folder", "written"):
        return tempfile.TemporaryDirectory(prefix=".pbigamp-", dir=folder)


def print_facts(as_json: bool, facts: dict[str, Any], lines: dict[str, str]) -> None:
    if as_json:
        click.echo(json.dumps(facts))
    else:
        print_lines(lines)
