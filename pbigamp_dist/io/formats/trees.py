"""HDF5, which includes NetCDF 4, and Zarr: trees of arrays with attributes."""

import base64
import math
import os
import struct
from typing import Any

import numpy as np

from ...errors import InputError
from ...problems.metadata import plain_attrs
from ..lazy import FREE_BYTES
from ..variable import ReadOptions, Variable, from_compressed, pick
from . import conventions
from .conventions import Node

# A large array of which less than this share was ever written has a false shape.
LEAST_WRITTEN = 1e-3
DEEPEST = 16


def _require_written(label: str, array: Any, share: float) -> None:
    if share < LEAST_WRITTEN and math.prod(array.shape) * array.dtype.itemsize > FREE_BYTES:
        raise InputError(
            f"{label} claims the shape {tuple(array.shape)}, but almost none of it was written. "
            "Is it damaged, or unfinished?"
        )


def _leaves(group: Any, group_type: Any, prefix: str = "") -> dict[str, Any]:
    """As in AnnData, a group of data, indices and indptr, with a shape, is a sparse matrix."""
    found = {}
    for key in group.keys():  # noqa: SIM118
        node = group[key]
        if not isinstance(node, group_type) or ("indptr" in node and "shape" in node.attrs):
            found[prefix + key] = node
        elif prefix.count("/") < DEEPEST:  # links can form loops
            found |= _leaves(node, group_type, f"{prefix}{key}/")
    return found


def choose(path: str, name: str | None, leaves: dict[str, Any], nodes: dict[str, Node]) -> str:
    held = {key: str(getattr(x, "shape", "(sparse)")) for key, x in leaves.items()}
    if name is None:
        helpers = conventions.helpers(nodes)
        held = {key: x for key, x in held.items() if key not in helpers} or held
    return pick(path, name and name.strip("/"), held)


def _sparse(label: str, group: Any) -> Variable:
    by_columns = "csc" in str(group.attrs.get("encoding-type", group.attrs.get("format", "")))
    parts = group["indptr"], group["indices"], group["data"]
    return from_compressed(label, tuple(group.attrs["shape"]), *parts, by_columns)


def _hdf5_node(key: str, dataset: Any) -> Node:
    attrs = plain_attrs({x: dataset.attrs[x] for x in dataset.attrs if not x.endswith("_LIST")})
    attrs["_has_values"] = not str(attrs.get("NAME")).startswith("This is a netCDF dimension")
    if dataset.is_scale and dataset.ndim == 1:
        return Node(dataset, attrs, (key.rpartition("/")[2],))
    dims = [x[0].name.rpartition("/")[2] if len(x) else x.label for x in dataset.dims]
    default = conventions.DEFAULT_FILLS.get(dataset.dtype.name)
    if default and "_FillValue" not in attrs and dataset.fillvalue == dataset.dtype.type(default):
        attrs["_FillValue"] = default
    return Node(dataset, attrs, tuple(dims) if all(dims) else ())


def read_hdf5(path: str, name: str | None, reading: ReadOptions) -> Variable:
    import h5py

    leaves = _leaves(h5py.File(path, "r"), h5py.Group)
    leaves = {key: x for key, x in leaves.items() if not isinstance(x, h5py.Datatype)}
    nodes = {key: _hdf5_node(key, x) for key, x in leaves.items() if isinstance(x, h5py.Dataset)}
    if (name := choose(path, name, leaves, nodes)) not in nodes:
        return _sparse(f"{path}:{name}", leaves[name])
    if (dataset := leaves[name]).chunks:
        chunks = math.prod(-(-n // each) for n, each in zip(dataset.shape, dataset.chunks))
        _require_written(f"{path}:{name}", dataset, dataset.id.get_num_chunks() / max(chunks, 1))
    elif dataset.shape and not dataset.is_virtual:
        _require_written(f"{path}:{name}", dataset, dataset.id.get_storage_size() > 0)
    return conventions.variable(path, name, nodes, reading)


def _zarr_node(array: Any) -> Node:
    attrs = plain_attrs(array.attrs)
    dims = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    if isinstance(fill := attrs.get("_FillValue"), str) and len(fill) == 12 and fill[-1] == "=":
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(fill))[0]  # as xarray writes it
    elif "_ARRAY_DIMENSIONS" in attrs and array.metadata.fill_value is not None:
        attrs.setdefault("_FillValue", np.asarray(array.fill_value).item())
    return Node(array, attrs, tuple(dims) if dims and all(dims) else ())


def read_zarr(path: str, name: str | None, reading: ReadOptions) -> Variable:
    import zarr

    root = zarr.open(path, mode="r")
    if "pbigamp" in root.attrs and root.attrs["pbigamp"].get("kind") == "problem":
        raise InputError(f"{path} is a problem already. `pbigamp solve` takes it as it is.")
    leaves = _leaves(root, zarr.Group) if isinstance(root, zarr.Group) else {"": root}
    nodes = {key: _zarr_node(x) for key, x in leaves.items() if isinstance(x, zarr.Array)}
    if (name := "" if "" in leaves else choose(path, name, leaves, nodes)) not in nodes:
        return _sparse(f"{path}:{name}", leaves[name])
    array, label = leaves[name], f"{path}:{name}" if name else path
    if array.nchunks > 1 / LEAST_WRITTEN:  # zarr's own count goes through every chunk's name
        files = sum(len(x) for _, _, x in os.walk(os.path.join(path, name)))
        _require_written(label, array, files * math.prod(array.shards or array.chunks) / array.size)
    written = array.nchunks_initialized
    _require_written(label, array, written / max(array.nchunks, 1))
    if absent := array.nchunks - written:
        reading.note(f"{label} lacks {absent:,} of its chunks, which read as {array.fill_value}")
    return conventions.variable(path, name, nodes, reading)
