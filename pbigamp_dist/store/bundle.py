"""A bundle is any encodable value in one run of bytes, with its arrays ready to use in place.

It holds the header's length (8 bytes, little-endian), the header (JSON), the arrays (each aligned
to 64 bytes), and a CRC-32C of all that. So it is also one valid chunk of a Zarr array of bytes.
"""

import json
import math
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from crc32c import crc32c

from ..errors import StoreError
from . import codec, files

ALIGNMENT = 64
# Read in pieces that are still in the cache when their checksum is taken.
PIECE = 1 << 19


class Seal(NamedTuple):
    size: int  # bytes, with the checksum
    checksum: int


def _padded(size: int) -> int:
    return -(-size // ALIGNMENT) * ALIGNMENT


def _pieces(value: Any) -> Iterator[Any]:
    arrays: list[np.ndarray] = []
    tree, table, offset = codec.encode(value, arrays), [], 0
    for array in arrays:
        table.append({"dtype": array.dtype.str, "shape": array.shape, "offset": offset})
        offset += _padded(array.nbytes)
    header = json.dumps({"value": tree, "arrays": table}).encode()
    header = header.ljust(_padded(8 + len(header)) - 8)
    yield len(header).to_bytes(8, "little") + header
    for array in arrays:
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        yield bytes(_padded(array.nbytes) - array.nbytes)


def dump(value: Any, file: IO[bytes] | None) -> Seal:
    """Append a bundle to a file. With none, only find its seal."""
    size = checksum = 0
    for piece in _pieces(value):
        size, checksum = size + len(piece), crc32c(piece, checksum)
        if file is not None:
            file.write(piece)
    if file is not None:
        file.write(checksum.to_bytes(4, "little"))
    return Seal(size + 4, checksum)


def write(path: str, value: Any) -> Seal:
    with files.writing(path) as file:
        return dump(value, file)


def read(
    path: str, seal: Seal | None = None, offset: int | None = None, space: np.ndarray | None = None
) -> Any:
    """Read and verify a bundle, which is the whole file unless there is an offset.

    Its arrays are views of `space`, if that is given and large enough.
    """
    with files.reading(path) as file:
        length = file.seek(0, 2)
        size = length if seal is None else seal.size
        if size < 12 or (length != size if offset is None else length < offset + size):
            raise damaged(path, f"it has {length:,} bytes, which is not what was written")
        data = (
            space[:size] if space is not None and len(space) >= size else np.empty(size, np.uint8)
        )
        file.seek(offset or 0)
        done = checksum = 0
        while done < size:
            count = file.readinto(data[done : done + PIECE].data)  # type: ignore[attr-defined]
            if not count:
                raise damaged(path, "it ends too early")
            checksum = crc32c(data[done : min(done + count, size - 4)].data, checksum)
            done += count
    if checksum != int.from_bytes(data[-4:], "little") or (seal and checksum != seal.checksum):
        raise damaged(path, "its checksum is wrong")
    return _parse(data, path)


def damaged(path: str, how: str) -> StoreError:
    return StoreError(f"{path} is damaged: {how}. Restore it from a copy, or make the store again.")


def _parse(data: np.ndarray, path: str) -> Any:
    start = 8 + int.from_bytes(data[:8], "little")
    try:
        header, arrays = json.loads(data[8:start].tobytes()), []
        for entry in header["arrays"]:
            dtype, first = np.dtype(entry["dtype"]), start + entry["offset"]
            raw = data[first : first + dtype.itemsize * math.prod(entry["shape"])]
            arrays.append(raw.view(dtype).reshape(entry["shape"]))
    except (ValueError, KeyError, TypeError):
        raise damaged(path, "its header makes no sense") from None
    return codec.decode(header["value"], arrays)


def write_array(folder: str, value: Any) -> Seal:
    """A bundle as a Zarr array of one chunk."""
    seal = write(chunk_of(folder), value)
    shape = [seal.size - 4]
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": "uint8",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": 0,
        "codecs": [{"name": "bytes"}, {"name": "crc32c"}],
    }
    files.write_json(f"{folder}/zarr.json", metadata, durable=False)
    return seal


def chunk_of(folder: str) -> str:
    return f"{folder}/c.0"
