"""NIfTI 1 and 2, through nibabel. A result keeps the whole header, and so the geometry."""

import gzip
import io
import math
import os
import shutil
import tempfile
from typing import Any

import numpy as np

from ...errors import InputError
from ...problems.metadata import Metadata
from .. import text
from ..extras import library
from ..lazy import Converted, Raw, Transposed, require_size, slabs
from ..outgoing import Outgoing
from ..variable import ReadOptions, Variable, from_array, refuse_name

DIMS = ("x", "y", "z", "time", "u", "v", "w")
SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
LONGEST_IN_VERSION_1 = 2**15 - 1


def version_of(start: bytes) -> int | None:
    return 1 if start[344:348] == b"n+1\0" else 2 if start[4:8] == b"n+2\0" else None


def _header(nibabel: Any, block: bytes) -> Any:
    kind = nibabel.Nifti1Header if version_of(block) == 1 else nibabel.Nifti2Header
    return kind(block[: kind.sizeof_hdr], check=False)


def read(path: str, name: str | None, reading: ReadOptions) -> Variable:
    refuse_name(path, name)
    nibabel, source = library("nibabel", path), path
    with text.unpacked(path) as file:
        header = _header(nibabel, file.read(540))
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        offset = max(header.get_data_offset(), header.single_vox_offset)
        packed = not isinstance(file, io.BufferedReader)
        claimed = offset + math.prod(shape) * dtype.itemsize
        require_size(path, shape, claimed, os.path.getsize(path), packed)
        if packed:
            handle, source = tempfile.mkstemp(dir=reading.scratch)
            with os.fdopen(handle, "wb") as target:
                file.seek(0)
                shutil.copyfileobj(file, target)
            require_size(path, shape, claimed, os.path.getsize(source))
    if dtype.names:
        raise InputError(f"{path} holds colours. Save one number for each voxel.")
    while len(shape) > 3 and shape[-1] == 1:
        shape = shape[:-1]
    array: Any = Transposed(Raw(source, dtype, shape[::-1], offset), range(len(shape))[::-1])
    slope, intercept = header.get_slope_inter()
    if slope is not None and (slope, intercept) != (1, 0):
        array = Converted(array, lambda x: x * np.float64(slope) + intercept)
    step = float(header["pixdim"][4]) * SECONDS.get(header.get_xyzt_units()[1], 0)
    metadata = Metadata.of(
        DIMS[: len(shape)],
        frame_rate=1 / step if len(shape) > 3 and step > 0 else None,
        headers={"nifti": {"block": np.frombuffer(header.binaryblock, np.uint8)}},
    )
    return from_array(path, array, by_columns=True, metadata=metadata)


def write(path: str, outgoing: Outgoing) -> None:
    nibabel, metadata = library("nibabel", os.path.basename(path)), outgoing.metadata
    kept = metadata.headers.get("nifti") if outgoing.is_whole else None
    array = outgoing.turned(metadata.source_dims) if kept else outgoing.array
    shape = tuple(array.shape)
    if kept:
        header = _header(nibabel, kept["block"].tobytes())
        if math.prod(header.get_data_shape()) != math.prod(shape):
            header.set_data_shape(shape)
    else:
        header = (
            nibabel.Nifti1Header if max(shape) <= LONGEST_IN_VERSION_1 else nibabel.Nifti2Header
        )()
        timed = metadata.frame_rate and outgoing.is_whole and len(shape) in (3, 4)
        header.set_data_shape((*shape[:2], 1, shape[2]) if timed and len(shape) == 3 else shape)
        header.set_sform(np.eye(4), "aligned")
        if timed and metadata.frame_rate:
            header["pixdim"][4] = 1 / metadata.frame_rate
            header.set_xyzt_units(t="sec")
    header.set_data_dtype(array.dtype)
    header.set_slope_inter(1, 0)
    header.set_data_offset(header.single_vox_offset)
    header["descrip"] = outgoing.remark().encode()[:79]
    with gzip.open(path, "wb", 1) if path.lower().endswith(".gz") else open(path, "wb") as file:
        file.write(header.binaryblock.ljust(header.single_vox_offset, b"\0"))
        for _, slab in slabs(array):
            file.write(slab.astype(header.get_data_dtype()).tobytes("F"))
