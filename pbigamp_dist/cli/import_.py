"""`pbigamp import`."""

import dataclasses
from typing import Any

import click

from ..errors import InputError
from ..io.kinds import KINDS, kind_of
from ..store import files
from . import options
from .options import COUNT


@click.command("import")
@click.argument("store")
@click.option(
    "--problem",
    "kind",
    type=click.Choice(list(KINDS)),
    metavar="KIND",
    help=f"By default, it follows from the files given. One of: {', '.join(KINDS)}.",
)
@options.file("--operator", "The matrix phi, with a row for each measurement.")
@options.instrument
@options.file("--measurements", "y.")
@options.shape
@click.option(
    "--order",
    type=click.Choice(["C", "F", "rows", "columns"], case_sensitive=False),
    help="How phi flattens X: by rows (C), or by columns (F), the default for .mat.",
)
@options.file(
    "--table", "A grid with holes, a video or a cube, or triplets of row, column and value."
)
@options.file("--tensor", "Of shape (M, Nb, Nc).")
@options.file("--linear-b", "A tensor's terms that are linear in b.")
@options.file("--linear-c", "Those linear in c.")
@options.file("--offset", "Its constant terms.")
@options.file("--features", "For regression: A, with a row for each sample.")
@options.file("--paulis", "For tomography: a table of Pauli strings and their expectations.")
@options.file("--gains", "The matrix H of self-calibration. By default, a gain for each sensor.")
@options.file(
    "--matrices",
    "The matrices that b weighs: one file each, or stacked on the first axis.",
    multiple=True,
)
@click.option(
    "--camera",
    nargs=3,
    multiple=True,
    metavar="F G Y",
    help="For fusion: Y = F X G, with - for an identity.",
)
@click.option("--taps", type=COUNT, help="The length of the filter or the channel.")
@click.option(
    "--guard", type=click.IntRange(min=0), help="The zeros that end each block of symbols."
)
@click.option("--circular", is_flag=True, default=None, help="The convolution is circular.")
@options.file("--pilots", "Known symbols, with NaN for the others.")
@click.option("--rank", type=COUNT, help="Learned if left out. For a dictionary, its atoms.")
@options.part("--likelihood", "likelihoods", "Such as Poisson or 'Gaussian(var=0.1)'.")
@options.part("--prior-b", "priors", "Such as BernoulliGaussian or 'Gaussian(0, 1)'.")
@options.part("--prior-c", "priors", "The same for c, or an alphabet such as qpsk.")
@options.part("--prior-sparse", "priors", "The same for the outliers.")
@options.precision
@click.option("--shards", type=COUNT, help="Chosen if left out.")
@click.option("--encoding", help="Of text files that do not mark theirs, such as cp1251.")
@click.option("--delimiter", help="Such as ; or ::, or tab, or space.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option(
    "--header/--no-header", default=None, help="Whether a first row of numbers names the columns."
)
@click.option("--index/--no-index", default=None, help="Whether the first column names the rows.")
@click.option(
    "--layout",
    type=click.Choice(["grid", "triplets"]),
    help="Of a matrix in text, a workbook or Parquet.",
)
@click.option("--base", type=click.IntRange(0, 1), help="What an operator's triplets count from.")
@click.option(
    "--missing",
    multiple=True,
    metavar="VALUE",
    help="What marks a missing value, such as -9999; repeat it for several. With `none`, "
    "numbers that look like such marks are data.",
)
@click.option(
    "--complex",
    is_flag=True,
    default=None,
    help="The measurements are two columns, the real and the imaginary part.",
)
@options.axes
@click.option("--scratch", metavar="FOLDER", help="For sorting. By default, beside the store.")
@options.interruptible()
def import_(
    store: str, kind: str | None, precision: str | None, scratch: str | None, **flags: Any
) -> None:
    """Make a problem from files.

    Reads video, pictures and folders of them, TIFF, NIfTI, NetCDF, ENVI, .cfl, .npy, .npz, Matrix
    Market, MATLAB, HDF5, Zarr, Parquet, .tns, workbooks and delimited text.
    FILE:NAME picks a variable, a sheet or a column.
    """
    from ..io import importing
    from ..io.variable import ReadOptions

    files.refuse_existing(path := files.locate(store))
    given = {
        name: x
        for name, x in (flags | {"dtype": options.dtype_of(precision)}).items()
        if x not in (None, ())
    }
    style: dict[str, Any] = {
        x.name: given.pop(x.name) for x in dataclasses.fields(ReadOptions) if x.name in given
    }
    if "order" in given:
        given["order"] = "C" if given["order"].lower() in ("c", "rows") else "F"
    if "delimiter" in style:
        style["delimiter"] = {"tab": "\t", "\\t": "\t", "space": " "}.get(
            style["delimiter"], style["delimiter"]
        )
        if not style["delimiter"] or set(style["delimiter"]) & set('"\r\n'):
            raise InputError(
                f"--delimiter takes tab, space, or characters such as ; and ::, "
                f"but not {style['delimiter']!r}."
            )
    with options.scratch_for(path, scratch) as folder:
        importer = importing.Importer(kind_of(kind, given), given, ReadOptions(folder, **style))
        problem = importer.problem().to_zarr(path)
    options.print_lines({"problem": type(problem).__name__} | problem._lines() | importer.lines)
    for note in importer.reading.notes:
        click.echo(f"note: {note}")
    from ..problems.needed import shortage  # only now, so that a refusal is quick

    if warning := shortage(problem):
        click.echo(f"warning: {warning}", err=True)
