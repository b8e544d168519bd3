"""MATLAB's files. Version 5 is read whole, by SciPy. Version 7.3 is HDF5, and streams."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .variable import ReadOptions, Variable, from_array, from_compressed, from_scipy, pick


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
