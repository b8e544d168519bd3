"""`pbigamp simulate`."""

import math
from typing import Any

import click

from ..errors import InputError
from ..io.kinds import require_own_flags
from ..store import files
from . import options
from .helping import OTHER, command, heading
from .interrupting import interruptible
from .options import COUNT


@command(
    "pbigamp simulate --shape 48 64 80 --rank 3 --rate 0.25 problem.zarr",
    "pbigamp simulate --from clip.mp4 --grey --instrument coded-exposure problem.zarr",
)
@click.argument("store")
@heading("The scene")
@options.shape
@click.option(
    "--from",
    "source",
    metavar="FILE",
    help="Measure this video, cube or array, in place of a random one.",
)
@options.axes
@click.option(
    "--rank",
    type=COUNT,
    default=5,
    show_default=True,
    help="The rank of the random matrix. The solver is not told it.",
)
@click.option(
    "--outliers",
    type=click.FloatRange(0, 1),
    default=0.02,
    show_default=True,
    help="The share of the random matrix's entries that are outliers.",
)
@click.option("--complex", "circular", is_flag=True, help="Make the random matrix complex.")
@heading("The measurements")
@click.option(
    "--rate",
    type=click.FloatRange(0, min_open=True),
    default=0.25,
    show_default=True,
    help="The number of measurements for each entry of X.",
)
@click.option(
    "--design",
    type=click.Choice(["frames", "anywhere", "hadamard", "dct", "seeded"]),
    default="frames",
    show_default=True,
    help="Each measurement weighs a few entries of one frame (frames) or of all X (anywhere). "
    "The other designs follow from the seed, and are never stored.",
)
@click.option(
    "--values",
    type=click.Choice(["gaussian", "signs", "ones"]),
    default="gaussian",
    show_default=True,
    help="The weights of the designs frames and anywhere.",
)
@click.option(
    "--per-row",
    type=click.IntRange(1, 1 << 20),
    default=50,
    show_default=True,
    help="How many entries of X each measurement weighs.",
)
@click.option("--snr", type=float, help="Add noise, this many dB below the measurements.")
@heading("An instrument, in place of --design")
@options.instrument
@heading("Where to run")
@options.cluster
@heading(OTHER)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="The seed of all that is drawn at random.",
)
@click.option(
    "--truth",
    metavar="FILE",
    help="Write the random matrix's low_rank and sparse to this .npz or .mat file.",
)
@options.precision
@interruptible()
def simulate(
    store: str,
    shape: tuple[int, ...] | None,
    source: str | None,
    axes: str | None,
    grey: bool | None,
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

    STORE is the new folder for the problem. With --instrument and no --masks, random masks are
    drawn to suit --rate.
    """
    import numpy as np

    from ..io import exporting, instruments, opening
    from ..io.axes import arranged, described, refuse_unused
    from ..io.outgoing import Outgoing
    from ..io.variable import ReadOptions, from_array
    from ..limits import checked_shape, require_proportion
    from ..operators import arguments
    from ..problems import inputs, simulated
    from ..problems.sensing import LowRankPlusSparse

    files.refuse_existing(path := files.locate(store))
    if (shape is None) == (source is None) or (source and truth):
        raise InputError(
            "Give either --shape for a random matrix, or --from for a scene of your own. "
            "--truth works only with --shape."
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
    metadata, lines = None, {}
    if source:
        with options.scratch_for(path, cluster["scratch"]) as folder:
            reading = ReadOptions(folder, axes=axes, grey=bool(grey))
            found = opening.array(source, reading)
            refuse_unused([found], reading)
            found = arranged(found, reading)
            whole = instruments.sliceable(found)[:] if instrument else found.load()
            x, metadata = arguments.dense(whole, source, tuple(range(2, 9))), found.metadata
        lines = {"axes": described(found)}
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
        with options.scratch_for(path, cluster["scratch"]) as folder:
            drawn = simulated.masks_for(instrument, shape, rate, per_snapshot, seed, masks is None)
            reading = ReadOptions(folder, grey=bool(grey))
            opened = [
                arranged(opening.array(x, reading), reading) if x else None
                for x in (masks, sensitivities)
            ]
            found = opened[0] or from_array("the drawn masks", drawn)
            frames = instruments.frames_from(found, shape)
            phi = instruments.operator(instrument, found, opened[1], per_snapshot, step, frames)
        scene = exporting.Frames(shape, x.dtype, lambda frames: x[:, frames])
        y = simulated.noisy(np.random.default_rng([seed, 1]), phi.measure(scene), snr)
    else:
        require_proportion(shape, nonzeros := rate * math.prod(shape) * per_row, True)
        each = 5 if design in ("frames", "anywhere") else 12 / per_row
        files.require_room(path, nonzeros * each, "The problem")
        phi, y = simulated.Camera(design, values, rate, per_row, snr, seed).measure(x)
    with options.client_for(**cluster) as client:
        problem = LowRankPlusSparse(phi, y, shape, real=bool(real))
        problem._metadata = metadata
        problem.to_zarr(path, client=client)
    if truth:
        parts = {
            name: exporting.Frames(shape, dtype, getattr(x, name))
            for name in ("low_rank", "sparse")
        }
        exporting.write(truth, Outgoing.plain(parts))
    options.print_lines({"problem": type(problem).__name__} | problem._lines() | lines)
