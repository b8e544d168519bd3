"""`pbigamp import`."""

import dataclasses
from typing import Any

import click

from ..errors import InputError
from ..io.kinds import KINDS, kind_of
from ..store import files
from . import options
from .helping import OTHER, command, heading
from .interrupting import interruptible
from .options import COUNT


@command(
    "pbigamp import --instrument coded-exposure --masks m.npy --measurements y.npy problem.zarr",
    "pbigamp import --operator phi.mtx --measurements y.csv --shape 96 128 200 problem.zarr",
    "pbigamp import --table readings.xlsx problem.zarr",
    name="import",
)
@click.argument("store")
@heading("A video, a cube or a matrix, from linear measurements")
@options.file("--measurements", "The measurements y. Most other problems take this flag too.")
@options.file("--operator", "The matrix phi, with a row for each measurement.")
@options.shape
@click.option(
    "--order",
    type=click.Choice(["C", "F", "rows", "columns"], case_sensitive=False),
    help="How phi flattens X: by rows (C) or by columns (F). The default is F for a .mat file, "
    "and C for all others.",
)
@heading("An instrument, in place of --operator")
@options.instrument
@heading("A table")
@options.file(
    "--table", "A grid with holes, a video or a cube, or triplets of row, column and value."
)
@heading("Other problems")
@options.file("--features", "For regression: the matrix A, with a row for each sample.")
@options.file("--paulis", "For tomography: a table of Pauli strings and their expectations.")
@options.file(
    "--gains",
    "For self-calibration: the matrix H, whose columns make up the gains. By default each sensor "
    "has a gain of its own.",
)
@options.file(
    "--matrices",
    "For an uncertain matrix: the matrices that b weighs. Repeat the flag for each, or stack them "
    "on the first axis of one file.",
    multiple=True,
)
@click.option(
    "--camera",
    nargs=3,
    multiple=True,
    metavar="F G Y",
    help="For fusion: the three files of a camera that sees Y = F X G. Write - for an identity, "
    "and repeat the flag for each camera.",
)
@click.option("--taps", type=COUNT, help="For deconvolution: the length of the filter or channel.")
@click.option(
    "--circular", is_flag=True, default=None, help="For deconvolution: the filter wraps around."
)
@click.option(
    "--guard",
    type=click.IntRange(min=0),
    help="For a channel: the number of zeros that end each block of symbols.",
)
@options.file("--pilots", "For a channel: the known symbols, with NaN for the others.")
@options.file("--tensor", "For a bilinear problem: the tensor, of shape (M, Nb, Nc).")
@options.file("--linear-b", "For a tensor: the terms that are linear in b, of shape (M, Nb).")
@options.file("--linear-c", "For a tensor: the terms that are linear in c, of shape (M, Nc).")
@options.file("--offset", "For a tensor: the M constant terms.")
@heading("What is known about the problem")
@click.option(
    "--problem",
    "kind",
    type=click.Choice(list(KINDS)),
    metavar="KIND",
    help=f"By default, the kind follows from the flags. It is one of: {', '.join(KINDS)}.",
)
@click.option(
    "--rank",
    type=COUNT,
    help="The rank, which is learned by default. For a dictionary, it is the number of atoms.",
)
@options.part(
    "--likelihood", "likelihoods", "The kind of noise, such as Poisson or 'Gaussian(var=0.1)'."
)
@options.part(
    "--prior-b", "priors", "What is known of b, such as BernoulliGaussian or 'Gaussian(0, 1)'."
)
@options.part("--prior-c", "priors", "What is known of c. It may be an alphabet, such as qpsk.")
@options.part("--prior-sparse", "priors", "What is known of the outliers.")
@heading("How to read the files, where that is not evident")
@options.axes
@click.option("--encoding", help="The encoding of text that is not UTF-8, such as cp1251.")
@click.option(
    "--delimiter", help="What separates the columns of text, such as ; or :: or tab or space."
)
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option(
    "--header/--no-header", default=None, help="Whether a first row of numbers names the columns."
)
@click.option("--index/--no-index", default=None, help="Whether the first column names the rows.")
@click.option(
    "--layout",
    type=click.Choice(["grid", "triplets"]),
    help="Whether a matrix in text, a workbook or Parquet is a grid of values, or lists the row, "
    "the column and the value of each entry.",
)
@click.option(
    "--base", type=click.IntRange(0, 1), help="Whether an operator's triplets count from 0 or 1."
)
@click.option(
    "--missing",
    multiple=True,
    metavar="VALUE",
    help="What marks a missing value, such as -9999. Repeat the flag for several. With `none`, "
    "numbers that look like such marks are data.",
)
@click.option(
    "--complex",
    is_flag=True,
    default=None,
    help="The measurements are two columns, the real and the imaginary part.",
)
@heading(OTHER)
@options.precision
@click.option(
    "--shards",
    type=COUNT,
    help="The most pieces to cut the measurements into. By default it suits their size.",
)
@click.option(
    "--scratch", metavar="FOLDER", help="A folder for sorting. By default it is beside the store."
)
@interruptible()
def import_(
    store: str, kind: str | None, precision: str | None, scratch: str | None, **flags: Any
) -> None:
    """Make a problem from files.

    STORE is the new folder for the problem. The command prints what it understood of the files.

    It reads video, pictures and folders of them, TIFF, NIfTI, NetCDF, ENVI, .cfl, .npy, .npz,
    Matrix Market, MATLAB, HDF5, Zarr, Parquet, .tns, workbooks and delimited text. Write FILE:NAME
    to pick a variable, a sheet or a column.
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
