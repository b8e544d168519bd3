"""Compiles and launches the .cu files, through CuPy. Types reach them as macros."""

import functools
import itertools
from collections.abc import Iterator
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, module, real_dtype
from .blocking import BUCKET_BITS
from .group_limits import DITHER, NEGLIGIBLE, RESOLUTION
from .vectors import CHUNK

THREADS, ROW_THREADS = 256, 64
BLOCKED_RUN, ENTRY_RUN = 4096, 16
# The tensor's blocks of threads, and the numbers in all their scratch vectors.
LEAST_BLOCKS, MOST_BLOCKS, MOST_SCRATCH = 256, 2048, 1 << 24
# Shared memory for a block's sums. Every GPU has 48 kB.
LOCAL_BYTES = 40 << 10
# A group of patches of so many frames fits in that, and a thread tries each of 8 x 8 places.
MOST_DEPTH, GROUP_THREADS = 3, 64

_C_TYPES = {
    "float32": "float",
    "float64": "double",
    "complex64": "float2",
    "complex128": "double2",
    "int8": "int8",
    "uint8": "uint8",
    "uint16": "uint16",
    "uint32": "unsigned",
}


class Variant(NamedTuple):
    """A source file for numbers of one type.

    `stored` is the type of its values, or else of its indices.
    """

    file: str
    dtype: str
    stored: str

    def source(self) -> str:
        folder = resources.files(__package__)
        return "".join(
            folder.joinpath(name).read_text() for name in ("common.cuh", f"{self.file}.cu")
        )

    def options(self) -> tuple[str, ...]:
        local = LOCAL_BYTES // (np.dtype(self.dtype).itemsize + 2 * real_dtype(self.dtype).itemsize)
        own: dict[str, dict[str, Any]] = {
            "blocked": {
                "VALUE": _C_TYPES[self.stored],
                "RUN": BLOCKED_RUN,
                "BUCKET": 1 << BUCKET_BITS,
            },
            "entries": {"INDEX": _C_TYPES[self.stored], "RUN": ENTRY_RUN, "CHUNK": CHUNK},
            "tensor": {"INDEX": _C_TYPES[self.stored], "THREADS": ROW_THREADS, "LOCAL": local},
            "masks": {"MASK": _C_TYPES[self.stored]},
            "haar": {},
            "patch_groups": {
                "MOST_DEPTH": MOST_DEPTH,
                "RESOLUTION": RESOLUTION,
                "NEGLIGIBLE": NEGLIGIBLE,
                "DITHER": DITHER,
            },
        }
        macros = {
            "REAL": _C_TYPES[real_dtype(self.dtype).name],
            "CIRCULAR": int("complex" in self.dtype),
        }
        macros |= own[self.file]
        return "--std=c++17", *(f"-D{name}={x}" for name, x in macros.items())


def variants() -> Iterator[Variant]:
    """All that the package can ask for."""
    real, circular = ["float32", "float64"], ["complex64", "complex128"]
    yield from (Variant("entries", dtype, "uint32") for dtype in real)
    yield from (
        Variant("tensor", *x) for x in itertools.product(real + circular, ["uint16", "uint32"])
    )
    yield from (Variant("blocked", *x) for x in itertools.product(real + circular, ["int8", *real]))
    yield from (Variant("blocked", *x) for x in itertools.product(circular, circular))
    for dtype in real + circular:
        yield from (Variant("masks", dtype, x) for x in ("uint8", real_dtype(dtype).name))
    yield from (Variant(file, "float32", "float32") for file in ("haar", "patch_groups"))


@functools.cache
def _module(cupy: Any, variant: Variant) -> Any:
    if variant not in variants():
        raise TypeError(f"there is no CUDA kernel for {variant}")
    return cupy.RawModule(code=variant.source(), options=variant.options())


def _launch(variant: Variant, name: str, blocks: int, threads: int, *arguments: Any) -> None:
    """Whole numbers go as 64 bits, and others as 32.

    Arrays must be contiguous, since a kernel sees only their address.
    """
    arrays = [x for x in arguments if not isinstance(x, int | float)]
    if not all(x.flags.c_contiguous for x in arrays):
        raise TypeError(f"{variant.file}.cu's {name} needs contiguous arrays")
    if blocks:
        types = {int: np.int64, float: np.float32}
        packed = tuple(types[type(x)](x) if type(x) in types else x for x in arguments)
        _module(module(arrays[0]), variant).get_function(name)((blocks,), (threads,), packed)


def blocked(blocks: Any, x: Array, z: Array, transposed: bool) -> None:
    dtype = np.result_type(x.dtype, np.complex64) if x.shape[-1] == 4 else x.dtype
    variant = Variant("blocked", dtype.name, blocks.values.dtype.name)
    if blocks.copy and not transposed:
        _launch(variant, "forward_rows", -(-len(z) // THREADS), THREADS, *blocks.copy, len(z), x, z)
        return
    count = -(-blocks.nonzeros // BLOCKED_RUN)
    sizes = len(blocks.bases), int(blocks.column_bits)
    _launch(
        variant, "adjoint" if transposed else "forward", count, THREADS, *blocks[:4], *sizes, x, z
    )


def masked(name: str, frames: Array, masks: Array, step: int, snapshot: Array) -> None:
    """`name` is "add_up", which writes to the snapshot, or "spread", which writes to the frames."""
    xp, (count, height, width) = module(frames), frames.shape
    if masks.dtype != np.uint8:
        masks = masks.astype(real_dtype(frames.dtype), copy=False)
    variant = Variant("masks", frames.dtype.name, masks.dtype.name)
    blocks = -(-(snapshot if name == "add_up" else frames).size // THREADS)
    sizes = count, len(masks), height, width, snapshot.shape[1], int(step)
    _launch(variant, name, blocks, THREADS, frames, xp.ascontiguousarray(masks), snapshot, *sizes)


def haar(images: Array, levels: int, d: int = 1) -> Array:
    """The shrunk images, from the level whose samples are d apart."""
    xp, variant = module(images), Variant("haar", "float32", "float32")

    def run(name: str, count: int, *arrays: Array) -> None:
        sizes = count * len(images), *images.shape[1:], d
        _launch(variant, name, -(-count * images.size // THREADS), THREADS, *arrays, *sizes)

    bands, shrunk = (xp.zeros((4, *images.shape), np.float32) for _ in range(2))
    run("split", 1, images, bands)
    if levels > 1:
        shrunk[0] = haar(bands[0], levels - 1, 2 * d)
    first = int(levels > 1)
    run("wiener", 4 - first, bands[first:], shrunk[first:])
    run("merge", 1, shrunk[0], shrunk[1:], out := xp.zeros_like(images))
    return out


def patch_groups(
    clip: Array, corners: Array, out: Array, weight: Array, depth: int, *search: float
) -> None:
    """`search` is the height and the width in use, the reach, and the threshold."""
    if depth > MOST_DEPTH:
        raise TypeError(f"patch_groups.cu has no room for patches of {depth} frames")
    arrays = clip, module(clip).asarray(corners, np.int64), out, weight
    variant = Variant("patch_groups", "float32", "float32")
    _launch(variant, "shrink", len(corners), GROUP_THREADS, *arrays, *clip.shape, depth, *search)


def entry_dots(rows: Array, columns: Array, left: Array, right: Array, out: Array) -> None:
    variant, count = Variant("entries", out.dtype.name, rows.dtype.name), len(rows)
    _launch(
        variant,
        "dots",
        -(-count // THREADS),
        THREADS,
        rows,
        columns,
        count,
        left,
        right,
        left.shape[1],
        out,
    )


def entry_product(rows: Array, columns: Array, values: Array, dense: Array, out: Array) -> None:
    variant, width = Variant("entries", out.dtype.name, rows.dtype.name), dense.shape[1]
    blocks = -(-(-(-len(rows) // ENTRY_RUN) * width) // THREADS)
    _launch(
        variant, "product", blocks, THREADS, rows, columns, values, len(rows), dense, width, out
    )


def _tensor(name: str, starts: Array, i: Array, j: Array, values: Array, *vectors: Array) -> None:
    """`vectors` are b, its variance, c, its variance, and the rest as the CPU kernel takes them."""
    count, b_size, c_size = len(starts) - 1, len(vectors[0]), len(vectors[2])
    blocks = min(count, MOST_BLOCKS, max(MOST_SCRATCH // (b_size + c_size), 1))
    # Each block ends by handing over a sum for every unknown, which its nonzeros must repay.
    blocks = min(blocks, max(len(values) // (b_size + c_size), LEAST_BLOCKS))
    scratch = module(values).zeros(blocks * (b_size + c_size), values.dtype)
    variant = Variant("tensor", values.dtype.name, i.dtype.name)
    _launch(
        variant,
        name,
        blocks,
        ROW_THREADS,
        count,
        b_size,
        c_size,
        scratch,
        starts,
        i,
        j,
        values,
        *vectors,
    )


tensor_forward = functools.partial(_tensor, "forward")
tensor_adjoint = functools.partial(_tensor, "adjoint")
