"""The time and the memory of `pbigamp import`, as files grow tenfold."""

import contextlib
import functools
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import scipy.sparse

import pbigamp_dist as pb
from pbigamp_dist.io import exporting
from pbigamp_dist.io.outgoing import Outgoing
from pbigamp_dist.problems.metadata import Metadata
from pbigamp_dist.runtime.plan import readable

from . import shared
from .measuring import Row, Settings
from .watching import watch

FORMATS = {
    "a video": "clip.mp4",
    "a folder of pictures": "clip/",
    "a TIFF stack": "clip.tif",
    "a NIfTI file": "clip.nii.gz",
    "a NetCDF file": "clip.nc",
    "an ENVI cube": "clip.hdr",
    "a `.cfl` file": "clip.cfl",
}
FRAMES = 400


def _tenfold(what: str, size: int, write: Callable[[int], str]) -> Row:
    """`write` makes files of some size and gives their flags. The larger problem is left."""
    runs = []
    for n in (size, size, 10 * size):  # the first run compiles the kernels
        shutil.rmtree("work", ignore_errors=True)
        Path("work").mkdir()
        with contextlib.chdir("work"):
            flags, began = write(n).split(), sum(os.times()[2:4])
            runs.append(watch("import", *flags, "problem"))
            runs[-1].seconds = sum(os.times()[2:4]) - began  # of the processor
    _, short, long = runs
    return Row(
        what,
        " and ".join(f"{run.seconds:.1f} s in {readable(run.driver)}" for run in (short, long)),
        "ten times as long; a tenth more memory",
        long.seconds < 12 * short.seconds and long.driver < 1.1 * short.driver,
    )


def files(settings: Settings) -> Iterator[Row]:
    cases = shared.load()
    phi, y = cases.measure(x := cases.real("vtest"), seed=settings.seed)
    clip = np.float32(255 * x / x.max())

    def film(frames: int, name: str) -> str:
        looped = clip[:, np.arange(frames) % clip.shape[1]].reshape(96, 128, frames)
        metadata = Metadata.of(("y", "x", "time"), white=255.0)
        exporting.write(name, Outgoing({"x": looped}, {"x": metadata.dims}, metadata))
        return f"--problem robust-pca --table {name}"

    def operator(rows: int) -> str:
        scipy.sparse.save_npz("phi.npz", phi[:rows].tocsc(), compressed=False)
        np.savetxt("y.csv", y[:rows])
        return "--operator phi.npz --measurements y.csv --shape 96 128 200 --precision single"

    with tempfile.TemporaryDirectory(dir=settings.output) as folder, contextlib.chdir(folder):
        for what, name in FORMATS.items():
            what = f"{what} of {FRAMES} frames, and of {10 * FRAMES:,}"
            yield _tenfold(what, FRAMES, functools.partial(film, name=name))

        def snapshots(count: int) -> str:
            film(count, "y.tif")
            np.save("m.npy", np.random.default_rng(settings.seed).random((96, 128, 4)) < 0.5)
            return "--instrument coded-exposure --masks m.npy --measurements y.tif"

        yield _tenfold("as many snapshots of a coded exposure", FRAMES, snapshots)
        yield _tenfold("a tenth of the operator, and all, by columns", len(y) // 10, operator)
        outcome = watch("solve", "work/problem", "result", "--json").lines[-1]
        watch("export", "result", "total.npy", "--array", "total")
        error = pb.metrics.nmse_db(np.load("total.npy").reshape(x.shape), x)
    yield Row(
        "that operator through `import`, `solve` and `export`",
        f"{error:.1f} dB in {outcome['passes']} passes",
        "-42 dB",
        error < -42,
    )
