"""The `pbigamp` command. Each command loads what it needs when it runs, so that help is quick."""

import os
import sys
import warnings
from typing import Any

import click

from ..errors import ClusterError, InputError, Interrupted
from ..version import VERSION
from . import (
    check,
    demo,
    export,
    import_,
    info,
    needed,
    plan,
    report,
    script,
    separate,
    simulate,
    solve,
)
from .helping import Group
from .options import BAD_INPUT, INTERRUPTED, joined_shape


@click.group(
    cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(VERSION, prog_name="pbigamp")
def pbigamp() -> None:
    """Recover videos, spectral cubes and tables from few measurements, with nothing to tune.

    Try `pbigamp demo` first. A job of your own takes four commands, and `pbigamp COMMAND --help`
    describes each one.

    \b
    pbigamp import --instrument coded-exposure --masks m.npy --measurements y.npy problem.zarr
    pbigamp solve problem.zarr result.zarr
    pbigamp report result.zarr report.html
    pbigamp export result.zarr answer.npz

    \b
    Exit codes:
       0  The command is done. After solve, the run has converged.
       2  The input or a flag is wrong.
       3  The run did not converge, or its answer is poor.
      75  The run was interrupted, or the cluster or the storage failed.
          The same command resumes it.
    """


for _command in (
    demo.demo,
    import_.import_,
    simulate.simulate,
    solve.solve,
    report.report,
    export.export,
    separate.separate,
    info.info,
    needed.needed,
    plan.plan,
    script.script,
    check.check,
):
    pbigamp.add_command(_command)


def run(arguments: list[str]) -> int:
    """The exit code."""

    def show(message: Any, *_: Any) -> None:
        click.echo(f"warning: {message}", err=True)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            return int(pbigamp.main(joined_shape(arguments), "pbigamp", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except (InputError, ClusterError) as error:
        click.echo(f"error: {error}", err=True)
        return INTERRUPTED if isinstance(error, ClusterError) else BAD_INPUT
    except MemoryError as error:
        click.echo(
            f"error: The memory ran out. {error}\nCheck the shape, or allow more memory.", err=True
        )
        return BAD_INPUT
    except (Interrupted, click.Abort) as error:
        click.echo(str(error) or "Interrupted.", err=True)
        return INTERRUPTED


def main() -> None:
    # Lanes use the cores. BLAS would start a thread for each as it loads, with its own memory.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(run(sys.argv[1:]))
