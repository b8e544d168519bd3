"""MATLAB's files. Version 5 is read whole, by SciPy. Version 7.3 is HDF5, and streams."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .lazy import slabs
from .outgoing import Outgoing
from .variable import ReadOptions, Variable, from_array, from_compressed, from_scipy, pick

# Larger than this, a result is written in version 7.3, which can be written in parts.
LARGEST_VERSION_5 = 1 << 28


def version_5(path: str, name: str | None, reading: ReadOptions) -> Variable:
    import scipy.io
    import scipy.sparse

    def walk(key: str, value: Any) -> Iterator[tuple[str, Any]]:
        if scipy.sparse.issparse(value) or (
            isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
        ):
            yield key, value
        elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype == object):
            for n, item in enumerate(value.ravel(order="F"), 1):
                if not value.dtype.names:
                    yield from walk(f"{key}{{{n}}}", item)
                for part in value.dtype.names or ():
                    yield from walk(f"{key}{f'({n})' * (value.size > 1)}.{part}", item[part])

    content = scipy.io.loadmat(path, appendmat=False)
    found = dict(
        x for key, value in content.items() if not key.startswith("__") for x in walk(key, value)
    )
    name = pick(path, name, {key: str(x.shape) for key, x in found.items()})
    return (from_scipy if scipy.sparse.issparse(found[name]) else from_array)(
        f"{path}:{name}", found[name]
    )


class _Turned:
    """A dataset as MATLAB shows it: with its axes reversed, and pairs as complex numbers."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, stored = dataset, dataset.shape[::-1], dataset.dtype
        self.dtype = np.result_type(stored["real"], np.complex64) if stored.names else stored

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        part = self._dataset[(slice(None),) * (len(self.shape) - len(key)) + key[::-1]].T
        return (part["real"] + 1j * part["imag"]).astype(self.dtype) if part.dtype.names else part


def version_73(path: str, name: str | None, reading: ReadOptions) -> Variable:
    import h5py

    found: dict[str, Any] = {}

    def visit(key: str, node: Any) -> None:
        numeric = isinstance(node, h5py.Dataset) and node.attrs.get(
            "MATLAB_class", b"char"
        ) not in (b"char", b"cell")
        if not key.startswith("#") and (
            "MATLAB_sparse" in node.attrs or numeric and "MATLAB_empty" not in node.attrs
        ):
            found[key.replace("/", ".")] = node

    def shape_of(node: Any) -> tuple[int, ...]:
        if "MATLAB_sparse" in node.attrs:
            return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return tuple(node.shape[::-1])

    h5py.File(path, "r").visititems(visit)
    name = pick(path, name, {key: str(shape_of(node)) for key, node in found.items()})
    node, label = found[name], f"{path}:{name}"
    if "MATLAB_sparse" not in node.attrs:
        return from_array(label, _Turned(node), by_columns=True)
    values = _Turned(node["data"]) if "data" in node else np.zeros(0)
    return from_compressed(
        label, shape_of(node), node["jc"], node.get("ir"), values, by_columns=True
    )


def write(path: str, outgoing: Outgoing) -> None:
    arrays, extras = outgoing.arrays, outgoing.extras()
    if sum(math.prod(x.shape) * x.dtype.itemsize for x in arrays.values()) <= LARGEST_VERSION_5:
        import scipy.io

        cells = {
            key: x.astype(object) if isinstance(x, np.ndarray) and x.dtype.kind == "U" else x
            for key, x in extras.items()
        }
        scipy.io.savemat(
            path,
            {key: np.asarray(x[...]) for key, x in arrays.items()} | cells,
            oned_as="column",
            appendmat=False,
        )
        return
    import h5py

    with h5py.File(path, "w", userblock_size=512) as root:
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
    with open(path, "r+b") as file:
        file.write(
            b"MATLAB 7.3 MAT-file, written by pbigamp-dist. HDF5 schema 1.00 .".ljust(116)
            + bytes(8)
            + b"\0\2IM"
        )
