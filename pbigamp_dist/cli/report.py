"""`pbigamp report`."""

import click

from ..store import files
from . import options
from .helping import command
from .interrupting import interruptible


@command(
    "pbigamp report result.zarr report.html",
    "pbigamp report result.zarr --measurements snapshots.tif --truth scene.mp4 --grey",
)
@click.argument("result")
@click.argument("file", default="report.html")
@options.file("--truth", "The true X, if you know it. It is shown beside the estimate.")
@options.file("--measurements", "An instrument's snapshots, to show beside the frames.")
@options.axes
@options.plugin
@interruptible()
def report(
    result: str,
    file: str,
    axes: str | None,
    grey: bool | None,
    plugin: tuple[str, ...],
    **beside: str | None,
) -> None:
    """Write one HTML page on RESULT, which may be a job that is still running.

    The page goes to FILE, which is report.html by default.
    """
    from ..io import opening
    from ..io.axes import arranged, refuse_unused
    from ..io.variable import ReadOptions
    from ..report import page

    files.refuse_existing(path := files.locate(file))
    options.load_plugins(plugin)
    with options.scratch_for(path, None) as folder:
        reading = ReadOptions(folder, axes=axes, grey=bool(grey))
        found = {key: opening.array(x, reading) for key, x in beside.items() if x}
        refuse_unused(list(found.values()), reading)
        arrays = {key: arranged(x, reading).sliceable() for key, x in found.items()}
        text = page.render(files.locate(result), **arrays)
    with files.writing(path) as target:
        target.write(text.encode(errors="replace"))
    click.echo(file)
