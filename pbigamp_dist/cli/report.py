"""`pbigamp report`."""

import click

from ..store import files
from . import options
from .helping import command


@command("pbigamp report result.zarr report.html")
@click.argument("result")
@click.argument("file", default="report.html")
@options.plugin
@options.interruptible()
def report(result: str, file: str, plugin: tuple[str, ...]) -> None:
    """Write a web page that shows an answer, and says whether to trust it.

    RESULT may also be a job that is still running. FILE is report.html by default. The page is one
    file, and needs no network.
    """
    from ..report import page

    files.refuse_existing(path := files.locate(file))
    options.load_plugins(plugin)
    text = page.render(files.locate(result))
    with files.writing(path) as target:
        target.write(text.encode(errors="replace"))
    click.echo(file)
