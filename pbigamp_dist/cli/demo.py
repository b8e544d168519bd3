"""`pbigamp demo`."""

import contextlib
import os
import shlex

import click

from ..store import files
from .helping import command
from .interrupting import interruptible

FRAMES, PER_SNAPSHOT = 16, 4
STEPS = (
    f"import --instrument coded-exposure --masks masks.npy --per-snapshot {PER_SNAPSHOT} "
    "--measurements snapshots.npy problem.zarr",
    "solve problem.zarr result.zarr",
    "report result.zarr report.html --measurements snapshots.npy --truth truth.npy",
)


@command("pbigamp demo")
@click.argument("folder", default="demo")
@click.pass_context
@interruptible()
def demo(context: click.Context, folder: str) -> int:
    """Film a drawn street through a coded exposure, and recover the video.

    It makes FOLDER, which is demo by default, and prints each command that it runs there.
    """
    import numpy as np

    from ..io import exporting
    from ..io.outgoing import Outgoing
    from ..problems.street import street
    from ..results.result import open_result

    files.refuse_existing(files.locate(folder))
    with files.blamed(folder, "written"):
        os.makedirs(folder, exist_ok=True)
    truth = street(FRAMES)
    masks = np.random.default_rng(0).random(truth.shape) < 0.5
    snapshots = (masks * truth).reshape(*truth.shape[:2], -1, PER_SNAPSHOT).sum(3, np.float32)
    click.echo(
        f"A camera took {snapshots.shape[2]} snapshots of a street. Each adds up {PER_SNAPSHOT} "
        f"frames, with half of their pixels masked. The solver recovers all {FRAMES} frames."
    )
    group, code = context.find_root().command, 0
    with contextlib.chdir(folder):
        for name, array in {"truth": truth, "masks": masks, "snapshots": snapshots}.items():
            np.save(name, array)
        for line in STEPS:
            click.secho(f"\n$ pbigamp {line}", bold=True)
            code = group.main(shlex.split(line), "pbigamp", standalone_mode=False) or code
        seen = snapshots.repeat(PER_SNAPSHOT, axis=2) * (255 / snapshots.max())
        sides = {
            "measurement": seen,
            "estimate": open_result("result.zarr").estimate,
            "truth": truth,
        }
        exporting.write("side-by-side.gif", Outgoing.plain(sides))
    click.echo(
        f"\nOpen {os.path.join(folder, 'report.html')} in a browser. Beside it, side-by-side.gif "
        "plays the measurement, the recovery and the truth."
    )
    return code
