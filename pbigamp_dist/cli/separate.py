"""`pbigamp separate`."""

import contextlib
import json
import os
from typing import Any

import click

from ..errors import InputError
from ..store import files
from . import export, import_, options, solve
from .helping import command, heading
from .interrupting import interruptible
from .options import COUNT


@command("pbigamp separate clip.mp4 background.mp4 foreground.mp4")
@click.argument("video")
@click.argument("background")
@click.argument("foreground")
@heading("The video")
@click.option("--rank", type=COUNT, help="The rank of the background. By default it is learned.")
@options.axes
@heading("The job")
@click.option(
    "--keep",
    metavar="FOLDER",
    help="Keep problem.zarr and result.zarr here. The same command then resumes the job.",
)
@click.option("--max-passes", type=COUNT, help="Stop after this many readings of the video.")
@options.resources
@click.pass_context
@interruptible()
def separate(
    context: click.Context,
    video: str,
    background: str,
    foreground: str,
    rank: int | None,
    axes: str | None,
    grey: bool | None,
    keep: str | None,
    **solving: Any,
) -> int:
    """Split a video from a fixed camera into its background and what moves.

    VIDEO may also be a folder of pictures or a stack. The suffixes of BACKGROUND and FOREGROUND
    choose their formats, as in `pbigamp export`.
    """
    from ..io import exporting
    from ..results.result import open_result

    if files.locate(background) == files.locate(foreground):
        raise InputError("The background and the foreground need two different files.")
    for name in (background, foreground):
        exporting.require_writable(name)
    scratch = contextlib.nullcontext(keep) if keep else None
    with scratch or options.scratch_for(files.locate(background), None) as folder:
        problem, result = (os.path.join(folder, x) for x in ("problem.zarr", "result.zarr"))
        _import_once(context, problem, table=video, rank=rank, axes=axes, grey=grey)
        code = context.invoke(solve.solve, problem=problem, result=result, **solving)
        found = open_result(result)
        export.write(found, background, ["low_rank"])
        export.write(found, foreground, ["sparse"])
    return int(code)


def _import_once(context: click.Context, problem: str, **flags: Any) -> None:
    """A kept problem serves again only if it was made from the same file in the same way."""
    source, stamp = flags["table"], os.path.join(os.path.dirname(problem), "source.json")
    changed = os.path.getmtime(source) if os.path.exists(source) else None
    made_from = flags | {"table": os.path.abspath(source), "changed": changed}
    if not os.path.exists(stamp):
        context.invoke(import_.import_, store=problem, kind="robust-pca", **flags)
        files.write_json(stamp, made_from)
        return
    with files.reading(stamp) as file:
        if file.read() != json.dumps(made_from).encode():
            raise InputError(
                f"{os.path.dirname(problem)} holds the job of another video, or of other flags. "
                "Remove it, or choose another folder."
            )
