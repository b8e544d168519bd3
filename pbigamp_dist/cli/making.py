"""The commands that write a problem."""

import dataclasses
import math
import os
import tempfile
from typing import Any

import click

from ..errors import InputError
from ..formats.kinds import INSTRUMENTS, KINDS, kind_of, require_own_flags
from ..store import files
from . import options
from .options import COUNT


def _file(flag: str, about: str, **more: Any) -> Any:
    return click.option(flag, metavar="FILE", help=about, **more)


instrument = options.together(
    click.option(
        "--instrument",
        type=click.Choice(list(INSTRUMENTS)),
        help="A built-in operator, described by its masks.",
    ),
    _file("--masks", "The instrument's masks, of shape (H, W, masks or frames or shots)."),
    _file("--sensitivities", "For k-space: the coils, of shape (H, W, coils)."),
    click.option(
        "--per-snapshot",
        type=COUNT,
        help="For a coded exposure with a mask for each frame: the frames in a snapshot.",
    ),
    click.option(
        "--step",
        type=click.IntRange(min=0),
        help="For a coded aperture: the columns from one band to the next. The default is 1.",
    ),
    click.option("--real", is_flag=True, default=None, help="X is real, though phi is complex."),
)


def _scratch_for(path: str, scratch: str | None) -> Any:
    """Beside the store, which is as large, unless a folder is given."""
    folder = scratch or (None if files.is_url(path) else os.path.dirname(path))
    while folder and not scratch and not os.path.exists(folder):
        folder = os.path.dirname(folder)
    with files.blamed(folder or "The temporary folder", "written"):
        return tempfile.TemporaryDirectory(prefix=".pbigamp-", dir=folder)


@click.command("import")
@click.argument("store")
@click.option(
    "--problem",
    "kind",
    type=click.Choice(list(KINDS)),
    metavar="KIND",
    help=f"By default, it follows from the files given. One of: {', '.join(KINDS)}.",
)
@_file("--operator", "The matrix phi, with a row for each measurement.")
@instrument
@_file("--measurements", "y.")
@options.shape
@click.option(
    "--order",
    type=click.Choice(["C", "F", "rows", "columns"], case_sensitive=False),
    help="How phi flattens X: by rows (C), or by columns (F), the default for .mat.",
)
@_file("--table", "A grid with holes, or triplets of row, column and value.")
@_file("--tensor", "Of shape (M, Nb, Nc).")
@_file("--linear-b", "A tensor's terms that are linear in b.")
@_file("--linear-c", "Those linear in c.")
@_file("--offset", "Its constant terms.")
@_file("--gains", "The matrix H of self-calibration.")
@_file(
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
@_file("--pilots", "Known symbols, with NaN for the others.")
@click.option("--rank", type=COUNT, help="Learned if left out. For a dictionary, its atoms.")
@options.part("--likelihood", "likelihoods", "Such as Poisson or 'Gaussian(var=0.1)'.")
@options.part("--prior-b", "priors", "Such as BernoulliGaussian or 'Gaussian(0, 1)'.")
@options.part("--prior-c", "priors", "The same for c, or an alphabet such as qpsk.")
@options.part("--prior-sparse", "priors", "The same for the outliers.")
@options.precision
@click.option("--shards", type=COUNT, help="Chosen if left out.")
@click.option("--encoding", help="Of text files that do not mark theirs, such as cp1251.")
@click.option("--delimiter", help="One character, or tab.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option(
    "--header/--no-header", default=None, help="Whether a first row of numbers names the columns."
)
@click.option("--index/--no-index", default=None, help="Whether the first column names the rows.")
@click.option(
    "--layout",
    type=click.Choice(["grid", "triplets"]),
    help="Of a matrix in a text or Parquet file.",
)
@click.option("--base", type=click.IntRange(0, 1), help="What an operator's triplets count from.")
@click.option("--scratch", metavar="FOLDER", help="For sorting. By default, beside the store.")
@options.interruptible()
def import_(
    store: str, kind: str | None, precision: str | None, scratch: str | None, **flags: Any
) -> None:
    """Make a problem from files.

    Reads .npy, .npz, Matrix Market, MATLAB, HDF5, Zarr, Parquet, .tns and delimited text.
    FILE:NAME picks a variable or a column.
    """
    from ..formats import importing
    from ..formats.variable import Reading

    files.refuse_existing(path := files.locate(store))
    given = {
        name: x
        for name, x in (flags | {"dtype": options.dtype_of(precision)}).items()
        if x not in (None, ())
    }
    style: dict[str, Any] = {
        x.name: given.pop(x.name) for x in dataclasses.fields(Reading) if x.name in given
    }
    if "order" in given:
        given["order"] = "C" if given["order"].lower() in ("c", "rows") else "F"
    if "delimiter" in style:
        style["delimiter"] = {"tab": "\t", "\\t": "\t", "space": " "}.get(
            style["delimiter"], style["delimiter"]
        )
        if len(style["delimiter"]) != 1 or style["delimiter"] in '"\r\n':
            raise InputError(
                f"--delimiter takes one character, tab or space, not {style['delimiter']!r}."
            )
    with _scratch_for(path, scratch) as folder:
        importer = importing.Importer(kind_of(kind, given), given, Reading(folder, **style))
        problem = importer.problem().to_zarr(path)
    options.print_lines({"problem": type(problem).__name__} | problem._lines() | importer.lines)
    for note in importer.reading.notes:
        click.echo(f"note: {note}")


@click.command()
@click.argument("store")
@options.shape
@click.option(
    "--from",
    "source",
    metavar="FILE",
    help="Measure this array, with its frames on the last axis, in place of a random one.",
)
@click.option(
    "--rank",
    type=COUNT,
    default=5,
    show_default=True,
    help="Of the random matrix. The solver is not told.",
)
@click.option(
    "--outliers",
    type=click.FloatRange(0, 1),
    default=0.02,
    show_default=True,
    help="Their share of its entries.",
)
@click.option("--complex", "circular", is_flag=True, help="Make it complex.")
@click.option(
    "--rate",
    type=click.FloatRange(0, min_open=True),
    default=0.25,
    show_default=True,
    help="Measurements for each entry.",
)
@click.option(
    "--design",
    type=click.Choice(["frames", "anywhere", "hadamard", "dct", "seeded"]),
    default="frames",
    show_default=True,
    help="Sparse rows within one frame or anywhere in X, or an operator that is never stored.",
)
@click.option(
    "--values",
    type=click.Choice(["gaussian", "signs", "ones"]),
    default="gaussian",
    show_default=True,
    help="Of a stored operator.",
)
@click.option(
    "--per-row",
    type=click.IntRange(1, 1 << 20),
    default=50,
    show_default=True,
    help="Nonzeros in each measurement.",
)
@instrument
@click.option("--snr", type=float, help="Add noise, this many dB below the measurements.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option(
    "--truth",
    metavar="FILE",
    help="Write the random matrix's low_rank and sparse to this .npz or .mat file.",
)
@options.precision
@options.cluster
@options.interruptible()
def simulate(
    store: str,
    shape: tuple[int, ...] | None,
    source: str | None,
    rank: int,
    outliers: float,
    circular: bool,
    rate: float,
    design: str,
    values: str,
    per_row: int,
    instrument: str | None,
    masks: str | None,
    sensitivities: str | None,
    per_snapshot: int | None,
    step: int | None,
    real: bool | None,
    snr: float | None,
    seed: int,
    truth: str | None,
    precision: str | None,
    **cluster: Any,
) -> None:
    """Make a problem by measuring a random matrix, or your own array.

    With --instrument and no --masks, masks are drawn to suit --rate.
    """
    import numpy as np

    from ..formats import exporting, instruments, opening
    from ..formats.variable import Reading, from_array
    from ..limits import checked_shape, require_proportion
    from ..operators import arguments
    from ..problems import inputs, simulated
    from ..problems.sensing import LowRankPlusSparse

    files.refuse_existing(path := files.locate(store))
    if (shape is None) == (source is None) or (source and truth):
        raise InputError(
            "Give --shape for a random matrix, or --from for your own. --truth goes with the first."
        )
    require_own_flags(
        instrument, {"sensitivities": sensitivities, "per_snapshot": per_snapshot, "step": step}
    )
    if masks and not instrument:
        raise InputError("--masks goes with --instrument.")
    if truth:
        files.refuse_existing(truth)
        exporting.suffix_of(truth)
    dtype = np.result_type(
        options.dtype_of(precision) or "float32", np.complex64 if circular else np.float32
    )
    x: Any
    if source:
        with _scratch_for(path, cluster["scratch"]) as folder:
            x = arguments.dense(
                opening.array(source, Reading(folder)).load(), source, tuple(range(2, 9))
            )
        shape = x.shape
        x = x.reshape(-1, x.shape[-1]).astype(
            np.result_type(dtype, np.complex64 if x.dtype.kind == "c" else dtype), copy=False
        )
    else:
        shape = checked_shape(shape)
        x = simulated.Planted((math.prod(shape[:-1]), shape[-1]), rank, outliers, dtype, seed)
        inputs.checked_rank(rank, *x.shape)
    assert shape is not None
    if real and x.dtype.kind == "c":
        raise InputError("--real declares the scene real, but it is complex.")
    if instrument:
        with _scratch_for(path, cluster["scratch"]) as folder:
            drawn = simulated.masks_for(instrument, shape, rate, per_snapshot, seed, masks is None)
            opened = [x and opening.array(x, Reading(folder)) for x in (masks, sensitivities)]
            found = opened[0] or from_array("the drawn masks", drawn)
            frames = instruments.frames_from(found, shape)
            phi = instruments.operator(instrument, found, opened[1], per_snapshot, step, frames)  # type: ignore[arg-type]
        scene = exporting.Frames(shape, x.dtype, lambda frames: x[:, frames])
        y = simulated.noisy(np.random.default_rng([seed, 1]), phi.measure(scene), snr)
    else:
        require_proportion(shape, nonzeros := rate * math.prod(shape) * per_row, True)
        each = 5 if design in ("frames", "anywhere") else 12 / per_row
        files.require_room(path, nonzeros * each, "The problem")
        phi, y = simulated.Camera(design, values, rate, per_row, snr, seed).measure(x)
    with options.client_for(**cluster) as client:
        problem = LowRankPlusSparse(phi, y, shape, real=bool(real)).to_zarr(path, client=client)
    if truth:
        parts = {
            name: exporting.Frames(shape, dtype, getattr(x, name))
            for name in ("low_rank", "sparse")
        }
        exporting.write(truth, parts, {}, {})
    options.print_lines({"problem": type(problem).__name__} | problem._lines())
