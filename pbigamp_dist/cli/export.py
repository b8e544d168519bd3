"""`pbigamp export`."""

from collections.abc import Sequence
from typing import Any

import click

from ..errors import InputError
from ..store import files
from . import options
from .helping import command
from .interrupting import interruptible


@command(
    "pbigamp export result.zarr answer.npz",
    "pbigamp export result.zarr background.tif --array low_rank",
    "pbigamp export result.zarr filled.xlsx --fill problem.zarr",
)
@click.argument("result")
@click.argument("file")
@click.option(
    "--array",
    "names",
    multiple=True,
    metavar="NAME",
    help="The array to write. Repeat the flag for several. `pbigamp info` lists the names, and "
    "`estimate`, or `total`, is low_rank + sparse.",
)
@click.option(
    "--fill",
    metavar="PROBLEM",
    help="Write only the table that this problem holds, with its known entries unchanged and the "
    "estimate in its holes.",
)
@options.plugin
@interruptible()
def export(
    result: str, file: str, names: tuple[str, ...], fill: str | None, plugin: tuple[str, ...]
) -> None:
    """Write a result's arrays to a file.

    RESULT is the folder that `solve` wrote. The suffix of FILE chooses the format, and what is
    written unless you give --array:

    \b
    every array:   .npz .mat .nc .xlsx
    the estimate:  .mp4 .mov .webm .mkv .avi .tif .nii .nii.gz .hdr .cfl, or FOLDER/ of pictures
    low_rank or c: .npy .csv
    an animation:  .gif
    """
    from ..io import exporting
    from ..results.filled import Filled
    from ..results.result import open_result

    if fill and names:
        raise InputError("--fill writes one table, so it cannot go with --array.")
    exporting.suffix_of(file)
    files.refuse_existing(files.locate(file))
    options.load_plugins(plugin)
    found = open_result(result)
    write(found, file, ["estimate"] if fill else names, Filled(result, fill) if fill else None)
    click.echo(f"{found.status}: {found.reason}")
    if found.advice:
        click.echo(f"warning: {found.advice}", err=True)


def _default_names(found: Any, suffix: str) -> list[str]:
    from ..io.exporting import HOLD_SEVERAL

    usual, matrix = found._usual_names(), found.rank is not None
    if suffix == ".gif" and "sparse" in usual and matrix:
        return ["estimate", *(x for x in ("error_map", "low_rank", "sparse") if x in usual)]
    if suffix in HOLD_SEVERAL and suffix != ".gif":
        labelled = suffix in (".nc", ".xlsx") and "low_rank" in usual
        return ["estimate"] * labelled + usual
    if not matrix:
        return ["c" if "c" in usual else usual[0]]
    if "low_rank" not in usual:
        raise InputError(
            "low_rank is far larger than the data. "
            "Pass --array low_rank if you mean it, or write b and c to .npz."
        )
    return ["low_rank" if suffix in (".npy", ".csv") else "estimate"]


def write(found: Any, file: str, names: Sequence[str], filled: Any = None) -> None:
    """Some arrays of a result, or with no names those that suit the format."""
    from ..io import exporting
    from ..io.outgoing import Outgoing
    from ..results import labelled, schema

    suffix, record = exporting.suffix_of(file), found._record
    known = [*found.names, *schema.WHOLE * (found.rank is not None)]
    if strange := [name for name in names if name not in known]:
        raise InputError(f"The result has no {strange[0]!r}. Its arrays are {', '.join(known)}.")
    if len(names) > 1 and suffix not in exporting.HOLD_SEVERAL:
        raise InputError(f"{file} can hold one array. Choose one, or write .npz or .nc.")
    arrays = {name: found._lazy(name) for name in names or _default_names(found, suffix)}
    arrays |= {} if filled is None else {"estimate": filled}
    axes, metadata = labelled.axes_of(record, arrays), labelled.metadata_of(record)
    outgoing = Outgoing(arrays, axes, metadata, found.labels, found._facts(), record.layout.order)
    exporting.write(file, outgoing)
    if not names and list(arrays) == ["low_rank"] and "sparse" in known:
        outgoing.notes.append("that is only one part of X, and --array estimate writes all of it")
    if not names and record.kind == "Completion":
        outgoing.notes.append("known entries are estimated too, and --fill PROBLEM keeps them")
    if not names and "error_map" in set(known) - set(arrays):
        outgoing.notes.append("--array error_map writes the map of its error")
    click.echo("; ".join([f"{file}: {', '.join(arrays)}", *outgoing.notes]))
