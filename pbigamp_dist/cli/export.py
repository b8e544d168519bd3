"""`pbigamp export`."""

import click

from ..errors import InputError
from ..store import files
from . import options


@click.command()
@click.argument("result")
@click.argument("file")
@click.option(
    "--array",
    "names",
    multiple=True,
    metavar="NAME",
    help="Which to write; repeat it for several. `estimate`, or `total`, is low_rank + sparse.",
)
@options.plugin
@options.interruptible()
def export(result: str, file: str, names: tuple[str, ...], plugin: tuple[str, ...]) -> None:
    """Write a result as .npz, .mat, .npy, .csv, or .gif for a video.

    .npz and .mat take all arrays. .npy and .csv take one, by default low_rank, or else c.
    """
    from ..io import exporting
    from ..results.result import Total, open_result

    suffix = exporting.suffix_of(file)
    files.refuse_existing(path := files.locate(file))
    options.load_plugins(plugin)
    found = open_result(result)
    arrays, layout = {name: found._lazy(name) for name in found.names}, found._record.layout
    if "sparse" in arrays and "low_rank" in arrays:
        arrays["total"] = arrays["estimate"] = Total(arrays["low_rank"], arrays["sparse"])
    if strange := [name for name in names if name not in arrays]:
        raise InputError(f"{result} has no {strange[0]!r}. Its arrays are {', '.join(arrays)}.")
    single = suffix in (".npy", ".csv")
    if single and len(names) > 1:
        raise InputError(f"A {suffix} file holds one array. Choose one, or write .npz.")
    if not names:
        main = next((x for x in ("low_rank", "c") if x in arrays), next(iter(arrays)))
        shown: list[str] = [x for x in ("total", "low_rank", "sparse") if x in arrays] or [main]
        # A matrix that is far larger than its data is written only when asked for.
        every = [x for x in found.names if layout.dense or not x.startswith("low_rank")]
        if single and main not in every:
            raise InputError(
                "low_rank is far larger than the data. "
                "Pass --array low_rank if you mean it, or write b and c to .npz."
            )
        names = tuple([main] if single else shown if suffix == ".gif" else every)
    facts = found._record.facts()
    exporting.write(path, {name: arrays[name] for name in names}, found.labels, facts, layout.order)
    click.echo(f"{file}: {', '.join(names)}")
    if found.advice:
        click.echo(f"warning: {found.advice}", err=True)
