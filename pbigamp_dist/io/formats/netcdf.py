"""Classic NetCDF through netCDF4, and results through xarray. NetCDF 4 is read as HDF5."""

import math
import os
from typing import Any

from ...problems.metadata import plain_attrs
from ..extras import library
from ..lazy import require_size
from ..outgoing import Outgoing
from ..variable import ReadOptions, Variable
from . import conventions, trees
from .conventions import Node


def _require_whole(path: str, variables: dict[str, Any]) -> None:
    """The library reads zeros beyond the end of a file, and never complains."""
    with open(path, "rb") as file:
        start = file.read(1 << 20)
    sizes = {name: math.prod(x.shape) * x.dtype.itemsize for name, x in variables.items()}
    largest = max(sizes, key=sizes.__getitem__)
    # The header ends at least two numbers after the last variable's name.
    header = start.find(list(variables)[-1].encode()) + 8
    claimed = header + sum(sizes.values())
    require_size(path, variables[largest].shape or (1,), claimed, os.path.getsize(path))
    if start[3] <= 2:  # SciPy knows these versions, and checks to the byte
        import scipy.io

        scipy.io.netcdf_file(path, mmap=True).close()


def read_classic(path: str, name: str | None, reading: ReadOptions) -> Variable:
    file = library("netCDF4", path).Dataset(os.path.abspath(path))
    file.set_auto_maskandscale(False)
    nodes = {}
    for key, found in file.variables.items():
        attrs = plain_attrs({x: found.getncattr(x) for x in found.ncattrs()})
        if default := conventions.DEFAULT_FILLS.get(found.dtype.name):
            attrs.setdefault("_FillValue", default)
        nodes[key] = Node(found, attrs, found.dimensions)
    name = trees.choose(path, name, file.variables, nodes)
    _require_whole(path, file.variables)
    return conventions.variable(path, name, nodes, reading)


def _storable(dataset: Any) -> Any:
    """NetCDF has no MultiIndex, no time zones, and no labels but numbers, dates and text."""
    import pandas

    dataset = dataset.reset_index([x for x in dataset.dims if dataset.get_index(x).nlevels > 1])
    for name, found in dataset.coords.items():
        if isinstance(found.dtype, pandas.DatetimeTZDtype):
            times = found.to_index().tz_convert(None).to_numpy()
            dataset.coords[name] = found.dims, times, found.attrs | {"time_zone": "UTC"}
        elif found.dtype.kind not in "biufmMU" and not hasattr(found.values.flat[0], "calendar"):
            dataset.coords[name] = found.dims, found.values.astype(str), found.attrs
    names = [x for x in {*dataset.dims, *dataset.coords} if not x[:1].isalnum() or "/" in x]
    return dataset.rename({x: "_" + x.replace("/", "_") for x in names})


def write(path: str, outgoing: Outgoing) -> None:
    for name in ("netCDF4", "xarray"):
        library(name, os.path.basename(path))
    import dask

    from ...results import labelled

    dataset = labelled.dataset(outgoing.arrays, outgoing.axes, outgoing.metadata, outgoing.facts)
    circular = any(x.dtype.kind == "c" for x in outgoing.arrays.values())
    with dask.config.set(scheduler="synchronous"):
        _storable(dataset).to_netcdf(path, engine="netcdf4", auto_complex=circular or None)
