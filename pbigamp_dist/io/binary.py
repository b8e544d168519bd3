"""NumPy's files, with SciPy's and `sparse`'s layouts inside them."""

import os
import shutil
import tempfile
import zipfile
from typing import Any

import numpy as np

from ..errors import InputError
from .variable import (
    ReadOptions,
    Variable,
    from_array,
    from_compressed,
    from_coordinates,
    from_scipy,
    pick,
    refuse_name,
)


class Mapped:
    """A .npy file, mapped only while it is sliced, so that its pages do not stay resident."""

    def __init__(self, path: str) -> None:
        self._path, whole = path, np.load(path, mmap_mode="r")
        self.shape = whole.shape
        self.dtype = whole.dtype.newbyteorder("=")
        self.by_columns = np.isfortran(whole)

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(np.load(self._path, mmap_mode="r")[key], self.dtype)


def npy(path: str, name: str | None, reading: ReadOptions) -> Variable:
    refuse_name(path, name)
    array = Mapped(path)
    return from_array(path, array, array.by_columns)


def npz(path: str, name: str | None, reading: ReadOptions) -> Variable:
    with zipfile.ZipFile(path) as archive:
        names = [x.removesuffix(".npy") for x in archive.namelist() if x.endswith(".npy")]

        def member(key: str) -> Mapped:
            handle, copy = tempfile.mkstemp(".npy", dir=reading.scratch)
            with archive.open(f"{key}.npy") as source, os.fdopen(handle, "wb") as target:
                shutil.copyfileobj(source, target)
            return Mapped(copy)

        def described(key: str) -> str:
            with archive.open(f"{key}.npy") as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                read = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )
                return str(read(file)[0])

        if (
            name is None
            and {"data", "shape"} <= set(names)
            and {"format", "fill_value"} & set(names)
        ):
            return _sparse(path, names, member)
        name = pick(path, name, {key: described(key) for key in names})
        array = member(name)
    return from_array(f"{path}:{name}", array, array.by_columns)


def _sparse(path: str, names: list[str], member: Any) -> Variable:
    shape = member("shape")[...].tolist()
    if "fill_value" in names and (fill := member("fill_value")[...]) != 0 and not np.isnan(fill):
        raise InputError(f"{path} has the fill value {fill}, but it must be 0.")
    kind = member("format")[...].astype(str).item() if "format" in names else "gcxs"
    if "coords" in names:
        coords = member("coords")
        return from_coordinates(path, shape, lambda span: coords[:, span], member("data"))
    if kind == "coo":
        rows, columns = member("row"), member("col")
        return from_coordinates(
            path, shape, lambda span: (rows[span], columns[span]), member("data")
        )
    if kind in ("csr", "csc"):
        return from_compressed(
            path, shape, member("indptr"), member("indices"), member("data"), kind == "csc"
        )
    if kind == "gcxs":
        import sparse

        coo = sparse.load_npz(path).tocoo()
        return from_coordinates(path, shape, lambda span: coo.coords[:, span], coo.data)
    import scipy.sparse

    return from_scipy(path, scipy.sparse.load_npz(path))
