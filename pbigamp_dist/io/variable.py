"""One array in a user's file, whatever the format, read only when and as far as it is needed."""

import contextlib
import errno
import itertools
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems.metadata import Metadata

BATCH = 1 << 18
"""Entries that a reader handles at once."""

Batch = tuple[tuple[np.ndarray, ...], np.ndarray]
"""Coordinates counted from 0, and values."""


@dataclass
class ReadOptions:
    """The flags that settle how files are read, and remarks on what was assumed without them."""

    scratch: str
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    index: bool | None = None
    layout: str | None = None
    base: int | None = None
    missing: tuple[str, ...] = ()
    """What marks a missing value. With "none" among them, no further marker is looked for."""
    complex: bool = False
    axes: str | None = None
    grey: bool = False
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


@dataclass
class Variable:
    label: str
    shape: tuple[int, ...]
    dtype: np.dtype
    count: int
    """How many entries `batches` yields, at most."""
    batches: Callable[[], Iterator[Batch]]
    dense: bool = False
    """If so, no entry comes twice, and those left out are zeros."""
    array: Any = None
    """A dense one that can be sliced."""
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    metadata: Metadata | None = None
    cheap_axis: int | None = None
    """The axis along which `array` is quick to slice, if there is one."""

    def sliceable(self) -> Any:
        """A dense array, which is read only where it is sliced if the format allows."""
        values = self.load() if self.array is None else self.array
        return values.toarray() if hasattr(values, "toarray") else values

    def load(self) -> Any:
        """All of it in memory: a NumPy array, or a SciPy one if it is a sparse matrix."""
        as_list = not self.dense and len(self.shape) == 2 and min(self.shape) > 1
        size = (
            24 * self.count + 8 * max(self.shape)
            if as_list
            else math.prod(self.shape) * self.dtype.itemsize
        )
        if size > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2:
            raise InputError(f"{self.label} has shape {self.shape}, which does not fit in memory.")
        if self.array is not None:
            with blamed(self.label):
                return np.asarray(self.array[(slice(None),) * len(self.shape)])
        if as_list:
            import scipy.sparse

            parts = [(*coords, values) for coords, values in self.batches()]
            empty = np.zeros(0, int), np.zeros(0, int), np.zeros(0, self.dtype)
            rows, columns, values = map(np.concatenate, zip(empty, *parts))
            return scipy.sparse.coo_array((values, (rows, columns)), shape=self.shape)
        whole = np.zeros(self.shape, np.result_type(self.dtype, np.float32))
        for coords, values in self.batches():
            np.add.at(whole, coords, values)
        return whole


@contextlib.contextmanager
def blamed(label: str) -> Iterator[None]:
    """Libraries' readers fail in many ways on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{label} does not exist.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(
                f"The scratch space ran out while {label} was read. --scratch names another folder."
            ) from None
        cause = str(getattr(error, "strerror", None) or error).strip(". \n") or type(error).__name__
        raise InputError(
            f"{label} cannot be read: {cause}. Is it cut short, or of another format?"
        ) from None


def refuse_name(path: str, name: str | None) -> None:
    if name is not None:
        raise InputError(f"{path} holds a single array, so there is no {name!r} to choose.")


def _block(shape: tuple[int, ...], chunks: Any, by_columns: bool) -> list[int]:
    """The shape of one read: whole chunks, and about a batch of entries that lie together."""
    block = list(chunks or [1] * len(shape))
    for axis in range(len(shape))[:: 1 if by_columns else -1]:
        block[axis] = min(block[axis] * max(BATCH // math.prod(block), 1), shape[axis])
    return block


def from_array(
    label: str, array: Any, by_columns: bool = False, metadata: Metadata | None = None
) -> Variable:
    """`by_columns`: the last axis is the one that is cheap to slice."""
    shape, dtype = tuple(map(int, array.shape)), np.dtype(array.dtype).newbyteorder("=")
    if dtype.kind not in "biufc":
        raise InputError(f"{label} must hold numbers, but holds {dtype}.")
    if not shape or 0 in shape:
        raise InputError(
            f"{label} is {'empty' if shape else 'a single number'}: it has shape {shape}."
        )
    chunks = getattr(array, "chunks", None)
    block = _block(shape, chunks, by_columns)

    def batches() -> Iterator[Batch]:
        for corner in itertools.product(*(range(0, n, step) for n, step in zip(shape, block))):
            key = tuple(slice(x, min(x + step, n)) for x, step, n in zip(corner, block, shape))
            with blamed(label):
                part = np.asarray(array[key], dtype)
            values = part.reshape(-1)
            for start in range(0, part.size, BATCH):
                places = np.unravel_index(
                    np.arange(start, min(start + BATCH, part.size)), part.shape
                )
                yield tuple(x + n for x, n in zip(places, corner)), values[start : start + BATCH]

    axis: int | None = len(shape) - 1 if by_columns else 0
    if chunks:  # the axis along which a run of chunks is smallest, if that is small
        axis = min(range(len(shape)), key=lambda n: chunks[n] / shape[n])
        run = math.prod(shape) // shape[axis] * chunks[axis]
        axis = axis if chunks[axis] == 1 or run <= 4 * BATCH else None
    count = math.prod(shape)
    return Variable(label, shape, dtype, count, batches, True, array, {}, metadata, axis)


def from_coordinates(label: str, shape: Any, read: Callable[[slice], Any], values: Any) -> Variable:
    """`read` gives the coordinates of some of the values."""
    shape, count = tuple(map(int, shape)), int(values.shape[0])

    def batches() -> Iterator[Batch]:
        for start in range(0, count, BATCH):
            span = slice(start, min(start + BATCH, count))
            with blamed(label):
                coords = tuple(np.asarray(x, np.int64) for x in read(span))
                found = np.asarray(values[span])
            inside = all(
                len(x) == len(found) and x.min() >= 0 and x.max() < n for x, n in zip(coords, shape)
            )
            if not inside or len(coords) != len(shape):
                raise InputError(f"{label} is damaged: its indices do not fit its shape {shape}.")
            yield coords, found

    if np.dtype(values.dtype).kind not in "biufc":
        raise InputError(f"{label} must hold numbers, but holds {values.dtype}.")
    return Variable(label, shape, np.dtype(values.dtype).newbyteorder("="), count, batches)


def from_compressed(
    label: str, shape: Any, pointers: Any, indices: Any, values: Any, by_columns: bool
) -> Variable:
    """CSR, or with `by_columns` CSC."""
    pointers = np.asarray(pointers[:], np.int64)
    if (
        len(pointers) != shape[by_columns] + 1
        or pointers[-1] != values.shape[0]
        or np.any(np.diff(pointers) < 0)
    ):
        raise InputError(f"{label} is damaged: its pointers do not fit its shape and its values.")

    def read(span: slice) -> tuple[Any, Any]:
        major = np.searchsorted(pointers, np.arange(span.start, span.stop), "right") - 1
        return (indices[span], major) if by_columns else (major, indices[span])

    return from_coordinates(label, shape, read, values)


def from_scipy(label: str, matrix: Any) -> Variable:
    coo = matrix.tocoo()
    return from_coordinates(label, coo.shape, lambda span: [x[span] for x in coo.coords], coo.data)


def pick(path: str, name: str | None, held: dict[str, str], what: str = "variables") -> str:
    """The name of the one that is meant. `held` describes each."""
    if name in held or (name is None and len(held) == 1):
        return name or next(iter(held))
    if not held:
        raise InputError(f"{path} holds no {what} with numbers.")
    shown = [f"{key} {about}".strip() for key, about in held.items()]
    listing = ", ".join(shown[:30]) + ", ..." * (len(shown) > 30)
    problem = f"has no {name!r}. It holds" if name else f"holds several {what}:"
    raise InputError(f"{path} {problem} {listing}. Choose one, as in {path}:{next(iter(held))}")
