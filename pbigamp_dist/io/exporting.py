"""Arrays to users' files, a few columns at a time."""

import contextlib
import csv
import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError
from ..store import files
from . import matlab
from .extras import library
from .formats import bart, envi, netcdf, nifti, pictures, tiff, video, workbooks
from .lazy import slabs, whole_key
from .outgoing import Outgoing

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
FOLDER = "/"


class Frames:
    """A lazy array of this shape, from a function that gives some of its frames as columns."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, read: Any) -> None:
        self.shape, self.dtype, self._read = shape, dtype, read

    def __getitem__(self, key: Any) -> np.ndarray:
        *within, frames = whole_key(key, len(self.shape))
        return self._read(frames).reshape(*self.shape[:-1], -1)[tuple(within)]


def _npy(file: IO[bytes], array: Any) -> None:
    if isinstance(array, np.ndarray):
        np.lib.format.write_array(file, array, allow_pickle=False)
        return
    header = {
        "descr": np.dtype(array.dtype).str,
        "fortran_order": True,
        "shape": tuple(array.shape),
    }
    np.lib.format.write_array_header_1_0(file, header)
    for _, slab in slabs(array):
        file.write(slab.tobytes("F"))


def _as_text(label: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula."""
    return (
        f"'{label}"
        if isinstance(label, str) and label.lstrip(" ").startswith(FORMULA_STARTS)
        else label
    )


def _write_npy(path: str, outgoing: Outgoing) -> None:
    with open(path, "wb") as file:
        _npy(file, outgoing.array)


def _write_npz(path: str, outgoing: Outgoing) -> None:
    extras = {key: np.asarray(x) for key, x in outgoing.extras().items()}
    with zipfile.ZipFile(path, "w") as archive:
        for key, array in (outgoing.arrays | extras).items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                _npy(member, array)


def _write_csv(path: str, outgoing: Outgoing) -> None:
    down, across = outgoing.margins(outgoing.name)
    plain = all(str(x).isascii() for x in [*(down or ()), *(across or ())])
    # Without a byte-order mark, Excel takes the file for a legacy code page.
    with open(path, "w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if across is not None:
            writer.writerow([""] * (down is not None) + [_as_text(x) for x in across])
        for n, row in enumerate(outgoing.rows(outgoing.name)):
            lead = [] if down is None else [_as_text(down[n])]
            writer.writerow(lead + [x.strip("()") for x in row.astype(str).tolist()])


WRITERS: dict[str, Callable[[str, Outgoing], None]] = {
    ".npz": _write_npz,
    ".npy": _write_npy,
    ".mat": matlab.write,
    ".csv": _write_csv,
    ".xlsx": workbooks.write,
    ".nc": netcdf.write,
    **dict.fromkeys(video.WRITERS, video.write),
    ".gif": pictures.write_animation,
    **dict.fromkeys((".tif", ".tiff"), tiff.write),
    **dict.fromkeys((".nii", ".nii.gz"), nifti.write),
    **dict.fromkeys((".hdr", ".img"), envi.write),
    ".cfl": bart.write,
    FOLDER: pictures.write_folder,
}
_LIBRARIES: dict[Any, str] = {
    workbooks.write: "openpyxl",
    netcdf.write: "netCDF4",
    video.write: "av",
    tiff.write: "tifffile",
    nifti.write: "nibabel",
    envi.write: "spectral",
}
HOLD_SEVERAL = (".npz", ".mat", ".xlsx", ".nc", ".gif")


def suffix_of(path: str) -> str:
    if found := next((x for x in WRITERS if path.lower().endswith(x)), None):
        return found
    raise InputError(
        f"{path} must end in one of {', '.join(list(WRITERS)[:-1])}, which chooses its format, "
        "or in / for a folder of pictures."
    )


def require_writable(path: str) -> None:
    """Before a long job: the format is known, its library is there, and the name is free."""
    writer = WRITERS[suffix_of(path)]
    files.refuse_existing(files.locate(path))
    if writer in _LIBRARIES:
        library(_LIBRARIES[writer], path)


@contextlib.contextmanager
def _staged(path: str) -> Iterator[str]:
    """A path to write to. What is written there, and beside it, appears whole or not at all."""
    folder, name = os.path.split(path)
    remote = files.is_url(path)
    with files.blamed(path, "written"):
        if not remote:
            os.makedirs(folder, exist_ok=True)
        with tempfile.TemporaryDirectory(
            prefix=".pbigamp-", dir=None if remote else folder
        ) as stage:
            yield os.path.join(stage, name)
            for made in os.listdir(stage):
                files.refuse_existing(f"{folder}/{made}")
            for source in sorted(Path(stage).rglob("*") if remote else Path(stage).iterdir()):
                target = f"{folder}/{source.relative_to(stage)}"
                if not remote:
                    files.sync(source)
                    source.rename(target)
                elif source.is_file():
                    with open(source, "rb") as file, files.writing(target) as copy:
                        shutil.copyfileobj(file, copy)


def write(path: str, outgoing: Outgoing) -> None:
    writer, path = WRITERS[suffix_of(path)], files.locate(path)
    files.refuse_existing(path)
    with _staged(path) as staged:
        writer(staged, outgoing)
