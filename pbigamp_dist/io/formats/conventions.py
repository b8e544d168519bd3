"""The CF conventions, in NetCDF, HDF5 and Zarr: packing, fill values, and named axes.

xarray decodes the same, but it is an extra, and no file may be misread for want of one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...problems.metadata import Coordinate, Metadata, plain_attrs
from ..lazy import Converted
from ..variable import ReadOptions, Variable, from_array

_FILLS = ("_FillValue", "missing_value")
_STORAGE = (*_FILLS, "scale_factor", "add_offset", "valid_range", "valid_min", "valid_max")
_INTERNAL = ("CLASS", "NAME", "DIMENSION_LABELS", "coordinates", "bounds", "grid_mapping")
# What NetCDF leaves where nothing was written, if no fill value is declared.
DEFAULT_FILLS = {
    "int16": -32767,
    "int32": -2147483647,
    "float32": 9.969209968386869e36,
    "float64": 9.969209968386869e36,
}


@dataclass
class Node:
    """An array in a file, as it is stored. `dims` is empty if its axes have no names."""

    array: Any
    attrs: dict[str, Any]
    dims: tuple[str, ...] = ()


def _unpacker(node: Node, label: str) -> Callable[[np.ndarray], np.ndarray] | None:
    attrs, stored = node.attrs, np.dtype(node.array.dtype).newbyteorder("=")
    unsigned = str(attrs.get("_Unsigned")).lower() == "true" and stored.kind == "i"
    if stored.kind not in "iuf" or not (unsigned or set(_STORAGE) & set(attrs)):
        return None
    kind = np.dtype(f"u{stored.itemsize}") if unsigned else stored
    try:
        stated = {key: np.ravel(attrs[key]) for key in _STORAGE if key in attrs}
        stated = {key: x.astype(float) if x.dtype.kind == "U" else x for key, x in stated.items()}
        scale, offset = (stated.get(k, [x])[0] for k, x in (("scale_factor", 1), ("add_offset", 0)))
    except (ValueError, IndexError):
        raise InputError(
            f"{label} has a fill value, a scale or an offset that is not a number."
        ) from None
    fills = np.concatenate([stated.get(key, []) for key in _FILLS])
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            fills = fills.astype(stored)
    limits = [*stated.get("valid_min", [-np.inf]), *stated.get("valid_max", [np.inf])]
    low, high = stated.get("valid_range", limits)
    # Limits of another type than the stored one apply to the unpacked values.
    early = stored.kind == "f" or all(
        x.dtype.kind != "f" for k, x in stated.items() if "valid" in k
    )
    if unsigned and early:
        low, high = (int(x) % 256**kind.itemsize if np.isfinite(x) else x for x in (low, high))
    single = stored.itemsize <= 2 and isinstance(scale, np.float32 | int) and not offset
    wide = np.float32 if single or stored == np.float32 else np.float64

    def unpack(raw: np.ndarray) -> np.ndarray:
        counted = raw.astype(kind)
        values = (counted * np.float64(scale) + offset).astype(wide)
        judged = counted if early else values
        values[np.isin(raw, fills) | np.isin(counted, fills) | (judged < low) | (judged > high)] = (
            np.nan
        )
        return values

    return unpack


def _own_attrs(node: Node) -> dict[str, Any]:
    hidden = (*_STORAGE, *_INTERNAL)
    return {k: x for k, x in node.attrs.items() if k not in hidden and not k.startswith("_")}


def _coordinate(node: Node, label: str) -> Coordinate:
    values = np.asarray(node.array[...])
    if values.dtype.kind not in "biufM":
        texts = [
            x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values.flat
        ]
        values = np.array(texts).reshape(values.shape)
    elif values.dtype.kind == "M":
        values = values.astype(str)
    elif {"scale_factor", "add_offset"} & set(node.attrs):
        values = (_unpacker(node, label) or np.asarray)(values)
    return Coordinate(node.dims, values.astype(values.dtype.newbyteorder("=")), _own_attrs(node))


def helpers(nodes: dict[str, Node]) -> set[str]:
    """The names of those that only describe others: coordinates, their bounds, and projections."""
    found = set()
    for key, node in nodes.items():
        folder, slash, name = key.rpartition("/")
        listed = [str(node.attrs.get(x, "")) for x in ("coordinates", "bounds", "grid_mapping")]
        found |= {folder + slash + x for x in " ".join(listed).split()}
        found |= {key} if node.dims == (name,) else set()
    return found


def variable(path: str, name: str, nodes: dict[str, Node], reading: ReadOptions) -> Variable:
    node, label, metadata = nodes[name], f"{path}:{name}" if name else path, None
    array = node.array
    if unpack := _unpacker(node, label):
        array = Converted(array, unpack)
        if {"scale_factor", "add_offset"} & set(node.attrs):
            reading.note(f"{label} was unpacked by its scale_factor and add_offset")
    if len(set(node.dims)) == len(array.shape) > 0:
        lengths, folder = dict(zip(node.dims, array.shape)), "".join(name.rpartition("/")[:2])
        mapping = str(node.attrs.get("grid_mapping", ""))
        coordinates = {}
        for key in [*node.dims, *str(node.attrs.get("coordinates", "")).split(), *mapping.split()]:
            found = nodes.get(folder + key, nodes.get(key))
            if not found or found is node or not found.attrs.get("_has_values", True):
                continue
            if tuple(map(lengths.get, found.dims)) == tuple(found.array.shape):
                coordinates[key] = _coordinate(found, f"{path}:{key}")
        attrs = _own_attrs(node) | ({"grid_mapping": mapping} if mapping in coordinates else {})
        metadata = Metadata.of(node.dims, coordinates=coordinates, attrs=plain_attrs(attrs))
    return from_array(label, array, metadata=metadata)
