"""Proves a GPU: every kernel, in every type, and a small solve, each against the CPU."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..arrays import arrays_in, module, real_dtype
from ..denoisers import Frames, Noisy, PatchGroups
from ..kernels import blocked, blocking, cuda, entries, masks, pairs, tensor
from ..operators.sweeps import Stored, blocked_shard, blocks_of
from ..problems.sensing import LowRankPlusSparse
from ..runtime.device import Gpu
from .entry import solve

# In units of the precision's rounding error. Sums are taken in another order on a GPU.
KERNEL_TOLERANCE, SOLVE_TOLERANCE = 1000, 1e-8
SIDE, PER_ROW = 40, 30


class Trial(NamedTuple):
    name: str
    difference: float
    passed: bool
    cpu_seconds: float
    gpu_seconds: float


def trials(rows: int = 3000) -> Iterator[Trial]:
    gpu, rng = Gpu(), np.random.default_rng(0)
    cases = {"blocked": _blocked, "entries": _entries, "masks": _masks, "tensor": _tensor}
    cases |= {"haar": _denoiser, "patch_groups": _denoiser}
    for variant in cuda.variants():
        work, inputs = cases[variant.file](rng, variant, rows)
        tolerance = KERNEL_TOLERANCE * float(np.finfo(variant.dtype).eps)
        with gpu.active():
            on_gpu = functools.partial(
                lambda work, placed: gpu.get(work(*placed)), work, gpu.put(inputs)
            )
            yield _compare(" ".join(variant), functools.partial(work, *inputs), on_gpu, tolerance)
    phi = _operator(rng, rows // 2, "float64")
    scene = _draw(rng, "float64", SIDE, 2) @ _draw(rng, "float64", 2, SIDE)
    problem = LowRankPlusSparse(phi, phi @ scene.ravel(), scene.shape, 2)
    runs = (
        functools.partial(lambda x: solve(problem, device=x, max_passes=15).low_rank, x)
        for x in ("cpu", "cuda")
    )
    yield _compare("a whole solve", next(runs), next(runs), SOLVE_TOLERANCE)


def _compare(
    name: str, on_cpu: Callable[[], Any], on_gpu: Callable[[], Any], tolerance: float
) -> Trial:
    found, seconds = [], []
    for run in (on_cpu, on_gpu):
        run()  # compiles
        began = time.perf_counter()
        found.append(arrays_in(run()))
        seconds.append(time.perf_counter() - began)
    difference = float(np.max([abs(a - b).max() / abs(a).max() for a, b in zip(*found)]))
    return Trial(name, difference, difference <= tolerance, *seconds)


def _draw(rng: np.random.Generator, dtype: str, *shape: int) -> np.ndarray:
    if dtype == "int8":
        return rng.integers(-3, 4, shape).astype(np.float32)
    x = rng.standard_normal(shape)
    return (x + 1j * rng.standard_normal(shape) if "complex" in dtype else x).astype(dtype)


def _belief(rng: np.random.Generator, dtype: str, *shape: int) -> tuple[np.ndarray, np.ndarray]:
    return _draw(rng, dtype, *shape), rng.random(shape).astype(real_dtype(dtype))


def _operator(rng: np.random.Generator, rows: int, dtype: str) -> Any:
    places = rng.integers(0, rows, rows * PER_ROW), rng.integers(0, SIDE**2, rows * PER_ROW)
    return scipy.sparse.csr_array(
        (_draw(rng, dtype, rows * PER_ROW), places), shape=(rows, SIDE**2)
    )


def _blocked(
    rng: np.random.Generator, variant: cuda.Variant, rows: int
) -> tuple[Any, tuple[Any, ...]]:
    phi = _operator(rng, rows, variant.stored)
    shard = blocked_shard(phi.indptr, phi.indices, phi.data, blocking.Grid(SIDE, SIDE, SIDE, True))
    shard.arrays["y"] = np.zeros(rows)

    def work(shard: Any, copied: Any, x: Any, s: Any, s_var: Any) -> Any:
        back = module(x).zeros_like(x)
        Stored().backward(shard, s, s_var, [back])
        return [Stored().forward(each, [x]) for each in (shard, copied)], pairs.halves(back)

    copies = [blocked.row_copy(blocks, rows) for blocks in blocks_of(shard)]
    return work, (
        shard,
        shard.replace(arrays=shard.arrays | {"row_copies": copies}),
        pairs.pair(*_belief(rng, variant.dtype, SIDE, SIDE)),
        *_belief(rng, variant.dtype, rows),
    )


def _entries(
    rng: np.random.Generator, variant: cuda.Variant, rows: int
) -> tuple[Any, tuple[Any, ...]]:
    def work(i: Any, j: Any, values: Any, dense: Any) -> Any:
        return entries.dots(i, j, dense, dense), entries.product(i, j, values, SIDE, dense)

    i, j = rng.integers(0, SIDE, (2, rows), np.uint32)
    return work, (
        np.sort(i),
        j,
        _draw(rng, variant.dtype, rows),
        _draw(rng, variant.dtype, SIDE, 11),
    )


def _masks(
    rng: np.random.Generator, variant: cuda.Variant, rows: int
) -> tuple[Any, tuple[Any, ...]]:
    count = max(rows // 100, 1)

    def work(frames: Any, opening: Any) -> Any:
        snapshot = module(frames).zeros((SIDE, SIDE + count - 1), frames.dtype)
        masks.add_up(frames, opening, 1, snapshot)
        masks.spread(snapshot, opening, 1, back := module(frames).zeros_like(frames))
        return snapshot, back

    opening = rng.integers(0, 3, (2, SIDE, SIDE)).astype(variant.stored)
    return work, (_draw(rng, variant.dtype, count, SIDE, SIDE), opening)


def _denoiser(
    rng: np.random.Generator, variant: cuda.Variant, rows: int
) -> tuple[Any, tuple[Any, ...]]:
    """With whole numbers, rounding cannot change which patches are nearest."""
    frames = _draw(rng, "int8", SIDE, SIDE, max(rows // 200, 1))
    denoiser = Frames() if variant.file == "haar" else PatchGroups()
    return denoiser.denoise, (Noisy(frames, 1.0, frames[..., 0], 0),)


def _tensor(
    rng: np.random.Generator, variant: cuda.Variant, rows: int
) -> tuple[Any, tuple[Any, ...]]:
    def work(listed: tensor.Rows, *vectors: Any) -> Any:
        return tensor.forward(listed, *vectors[:4]), tensor.adjoint(listed, *vectors)

    flat = _operator(rng, rows // 10, variant.dtype)
    i, j = (x.astype(variant.stored) for x in np.divmod(flat.indices, SIDE))
    beliefs = [
        x for length in (SIDE, SIDE, rows // 10) for x in _belief(rng, variant.dtype, length)
    ]
    return work, (tensor.arranged(flat.indptr, i, j, flat.data), *beliefs)
