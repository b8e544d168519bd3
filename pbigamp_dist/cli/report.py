"""`pbigamp report`."""

import click

from ..store import files
from . import options


@click.command()
@click.argument("result")
@click.argument("file", default="report.html")
@options.plugin
@options.interruptible()
def report(result: str, file: str, plugin: tuple[str, ...]) -> None:
    """Write one HTML page on a result, or on a job that is still running."""
    from ..report import page

    files.refuse_existing(path := files.locate(file))
    options.load_plugins(plugin)
    text = page.render(files.locate(result))
    with files.writing(path) as target:
        target.write(text.encode(errors="replace"))
    click.echo(file)
