"""Arrays to users' files, a few columns at a time."""

import csv
import io
import math
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ..errors import InputError
from ..store import files

SUFFIXES = (".npz", ".npy", ".mat", ".csv", ".gif")
SLAB_ENTRIES = 1 << 22
# Larger than this, a .mat file has version 7.3, which can be written in parts.
LARGEST_VERSION_5 = 1 << 28
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# An animation is assembled in memory, so it is thinned to this.
MOST_FRAMES, MOST_PIXELS, LEAST_PIXELS = 300, 320, 160


class Frames:
    """A lazy array of this shape, from a function that gives some of its frames as columns."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, read: Any) -> None:
        self.shape, self.dtype, self._read = shape, dtype, read

    def __getitem__(self, key: Any) -> np.ndarray:
        frames = key[-1] if isinstance(key, tuple) and key[0] is Ellipsis else slice(None)
        part = self._read(frames).reshape(*self.shape[:-1], -1)
        return part if frames != slice(None) else part[key]


def slabs(array: Any) -> Iterator[tuple[slice, np.ndarray]]:
    """Along the last axis, and by whole chunks if it has any."""
    length, unit = array.shape[-1], (getattr(array, "chunks", None) or (1,))[-1]
    step = max(SLAB_ENTRIES // max(math.prod(array.shape[:-1]), 1) // unit, 1) * unit
    for start in range(0, length, step):
        span = slice(start, min(start + step, length))
        yield span, np.asarray(array[..., span])


def write(
    path: str,
    arrays: dict[str, Any],
    labels: dict[str, np.ndarray],
    facts: dict[str, Any],
    order: str = "C",
) -> None:
    """.npy and .csv take the first array, and .gif shows all side by side."""
    files.refuse_existing(path)
    extras = {f"{name[:-1]}_labels": x for name, x in labels.items()} | facts
    name, first = next(iter(arrays.items()))
    with files.writing(path) as file:
        match suffix_of(path):
            case ".npz":
                with zipfile.ZipFile(file, "w") as archive:
                    for key, array in (
                        arrays | {key: np.asarray(x) for key, x in extras.items()}
                    ).items():
                        with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                            _npy(member, array)
            case ".npy":
                _npy(file, first)
            case ".mat":
                _mat(file, arrays, extras)
            case ".csv":
                _csv(file, name, first, labels, order)
            case ".gif":
                _gif(file, list(arrays.values()))


def suffix_of(path: str) -> str:
    if not path.lower().endswith(SUFFIXES):
        raise InputError(
            f"{path} must end in one of {', '.join(SUFFIXES)}, which chooses its format."
        )
    return path[-4:].lower()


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


def _mat(file: IO[bytes], arrays: dict[str, Any], extras: dict[str, Any]) -> None:
    if sum(math.prod(x.shape) * x.dtype.itemsize for x in arrays.values()) <= LARGEST_VERSION_5:
        import scipy.io

        cells = {
            key: x.astype(object) if isinstance(x, np.ndarray) and x.dtype.kind == "U" else x
            for key, x in extras.items()
        }
        scipy.io.savemat(
            file, {key: np.asarray(x[...]) for key, x in arrays.items()} | cells, oned_as="column"
        )
        return
    import h5py

    with h5py.File(file.name, "w", userblock_size=512) as root:
        for key, array in (arrays | {key: np.atleast_1d(x) for key, x in extras.items()}).items():
            kind = "char"
            real: np.dtype = np.dtype("u2")
            if array.dtype.kind == "U":  # a matrix of characters, with a row for each text
                units = [np.frombuffer(x.encode("utf-16-le"), real) for x in array.tolist()]
                array = np.stack(
                    [
                        np.pad(x, (0, max(map(len, units)) - len(x)), constant_values=32)
                        for x in units
                    ]
                )
            else:
                real = (
                    np.zeros(0, array.dtype).real.dtype
                    if array.dtype.kind in "fci"
                    else np.dtype(float)
                )
                kind = {"float32": "single", "float64": "double"}.get(real.name, real.name)
            stored = np.dtype([("real", real), ("imag", real)]) if array.dtype.kind == "c" else real
            dataset = root.create_dataset(
                key, (1,) * (len(array.shape) == 1) + tuple(array.shape[::-1]), stored
            )
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            for span, slab in slabs(array):
                part = np.ascontiguousarray(slab.T)
                dataset[(0, span) if slab.ndim == 1 else span] = (
                    part.view(stored) if stored.names else part
                )
    file.write(
        b"MATLAB 7.3 MAT-file, written by pbigamp-dist. HDF5 schema 1.00 .".ljust(116)
        + bytes(8)
        + b"\0\2IM"
    )


def _as_text(label: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula."""
    return (
        f"'{label}"
        if isinstance(label, str) and label.lstrip(" ").startswith(FORMULA_STARTS)
        else label
    )


def _csv(file: IO[bytes], name: str, array: Any, labels: dict[str, np.ndarray], order: str) -> None:
    """A line for each row of the matrix: frames are flattened as they were for the solve."""
    shape, stem = tuple(array.shape), name.removesuffix("_var")
    down = {"c": None, "column_offsets": "columns"}.get(stem, "rows")
    rows = labels.get(down or "")
    columns = labels.get("columns") if len(shape) > 1 and stem != "b" else None
    stream = io.TextIOWrapper(file, "utf-8", newline="")
    if any(
        x is not None and x.dtype.kind == "U" and not "".join(x.tolist()).isascii()
        for x in (rows, columns)
    ):
        stream.write("\ufeff")  # without this mark, Excel takes the file for a legacy code page
    writer, done = csv.writer(stream, lineterminator="\n"), 0
    if columns is not None:
        writer.writerow([""] * (rows is not None) + [_as_text(x) for x in columns.tolist()])
    axis = max(len(shape) - 2, 0) if order == "F" else 0
    step = max(SLAB_ENTRIES * shape[axis] // max(math.prod(shape), 1), 1)
    for start in range(0, shape[axis], step):
        slab = np.asarray(array[(slice(None),) * axis + (slice(start, start + step),)])
        for row in slab.reshape(-1, shape[-1] if len(shape) > 1 else 1, order=order):  # type: ignore[call-overload]
            lead = [] if rows is None else [_as_text(rows[done].item())]
            writer.writerow(lead + [x.strip("()") for x in row.astype(str).tolist()])
            done += 1
    stream.detach()


def _gif(file: IO[bytes], arrays: list[Any]) -> None:
    from PIL import Image

    shape = arrays[0].shape
    if len(shape) != 3:
        raise InputError(
            f"An animation needs the shape (height, width, frames), but this is {shape}. "
            "Import with such a --shape."
        )
    every, stride = -(-shape[2] // MOST_FRAMES), -(-max(shape[:2]) // MOST_PIXELS)
    panels = []
    for array in arrays:
        parts = [
            slab[::stride, ::stride, -span.start % every :: every].copy()
            for span, slab in slabs(array)
        ]
        panel = np.concatenate(parts, axis=2)
        panels.append(abs(panel) if np.iscomplexobj(panel) else panel)
    low, high = np.percentile(panels[0], [0.1, 99.9])
    # A panel that is mostly zeros shows them as middle grey.
    shifts = [
        (low + high) / 2 if n and np.median(abs(x)) < (high - low) / 50 else 0
        for n, x in enumerate(panels)
    ]
    strip = np.concatenate([x + shift for x, shift in zip(panels, shifts)], axis=1)
    grey = (255 * np.clip((strip - low) / ((high - low) or 1), 0, 1)).astype(np.uint8)
    zoom = max(LEAST_PIXELS // max(panels[0].shape[:2]), 1)
    frames = [Image.fromarray(x.repeat(zoom, 0).repeat(zoom, 1)) for x in np.moveaxis(grey, 2, 0)]
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=80, loop=0)
