"""BART's .cfl: complex numbers by columns, beside a .hdr with the lengths of sixteen axes.

BART's own reader for Python is a script in its sources, and no library.
"""

import os
import re

import numpy as np

from ...errors import InputError
from ...problems.metadata import Metadata
from ..lazy import Raw, Transposed, slabs
from ..outgoing import Outgoing
from ..variable import ReadOptions, Variable, from_array, refuse_name

DIMS = (
    *("read", "phase1", "phase2", "coil", "map", "echo", "coefficient", "coefficient2"),
    *("iteration", "shift", "time", "time2", "level", "slice", "average", "batch"),
)
_LENGTHS = re.compile(rb"^# ?Dimensions\s*\n((?:[ \t]*\d{1,18}\b){1,16})[ \t\r]*$", re.MULTILINE)
LONGEST_HEADER = 1 << 16


def read(path: str, name: str | None, reading: ReadOptions) -> Variable:
    refuse_name(path, name)
    stem = os.path.splitext(path)[0]
    for part in (stem + ".hdr", stem + ".cfl"):
        if not os.path.isfile(part):
            raise InputError(f"BART's files come in pairs, but {part} is missing.")
    with open(stem + ".hdr", "rb") as file:
        found = _LENGTHS.search(file.read(LONGEST_HEADER))
    if found is None:
        raise InputError(f'{stem}.hdr has no line of whole numbers below "# Dimensions".')
    lengths = dict(zip(DIMS, map(int, found[1].split())))
    lengths = {dim: n for dim, n in lengths.items() if n != 1} or {DIMS[0]: 1}
    array = Raw(stem + ".cfl", "<c8", list(lengths.values())[::-1])
    if (size := os.path.getsize(stem + ".cfl")) != array.end:
        raise InputError(f"{stem}.cfl has {size:,} bytes, but its header describes {array.end:,}.")
    turned = Transposed(array, range(len(lengths))[::-1])
    metadata = Metadata.of(lengths, headers={"bart": {}})
    return from_array(path, turned, by_columns=True, metadata=metadata)


def write(path: str, outgoing: Outgoing) -> None:
    dims = outgoing.dims
    if set(dims) <= set(DIMS):
        places = sorted(map(DIMS.index, dims))
        array = outgoing.turned([DIMS[n] for n in places])
    else:
        array, places = outgoing.array, list(range(len(dims)))
        places[-1] = DIMS.index("time") if len(dims) > 2 else places[-1]
    lengths = dict(zip(places, array.shape))
    with open(os.path.splitext(path)[0] + ".hdr", "w") as header:
        listed = " ".join(str(lengths.get(n, 1)) for n in range(len(DIMS)))
        header.write(f"# Dimensions\n{listed}\n# Creator\n{outgoing.remark()}\n")
    with open(path, "wb") as file:
        for _, slab in slabs(array):
            file.write(np.asarray(slab, "<c8").tobytes("F"))
