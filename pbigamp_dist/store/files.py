"""Local paths and fsspec URLs behind a few functions."""

import contextlib
import contextvars
import json
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import FileMissing, StorageFailure, StoreError
from .failures import blamed as blamed

_fence: contextvars.ContextVar[tuple[str, Callable[[], None]]] = contextvars.ContextVar("fence")


def locate(path: Any) -> str:
    """A URL as it is, or an absolute path, which means the same to every worker."""
    text = os.fspath(path).removeprefix("file://")
    return text.rstrip("/") if is_url(text) else os.path.abspath(os.path.expanduser(text))


def is_url(path: str) -> bool:
    return "://" in path


def _remote(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        system, name = fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        cure = " The extra `s3` has what it needs." * url.startswith("s3") * ("s3fs" in str(error))
        raise StoreError(f"{url} cannot be opened: {str(error).rstrip('.')}.{cure}") from None
    system.invalidate_cache()  # other processes write there too
    return system, name


def exists(path: str) -> bool:
    with blamed(path, "reached"):
        if is_url(path):
            system, name = _remote(path)
            return bool(system.exists(name))
        with contextlib.suppress(FileNotFoundError, NotADirectoryError, PermissionError):
            return bool(os.lstat(path))
        return False


def is_folder(path: str) -> bool:
    if not is_url(path):
        return os.path.isdir(path)
    with blamed(path, "reached"):
        system, name = _remote(path)
        return bool(system.isdir(name))


def names(folder: str) -> list[str]:
    """Sorted. A folder that is missing has none, as on object storage."""
    with blamed(folder, "listed"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
        if not is_url(folder):
            return sorted(os.listdir(folder))
        system, name = _remote(folder)
        return sorted(os.path.basename(x.rstrip("/")) for x in system.ls(name, detail=False))
    return []


def remove(path: str) -> None:
    """A file or a whole folder, if it is there."""
    if is_url(path):
        with blamed(path, "removed"), contextlib.suppress(FileNotFoundError):
            system, name = _remote(path)
            system.rm(name, recursive=True)
    elif os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            os.unlink(path)


def refuse_existing(path: str) -> None:
    if exists(path):
        raise StoreError(
            f"{path} already exists, and nothing is overwritten. Remove it, or choose another name."
        )


def require_room(path: str, size: float, what: str, error: type[StoreError] = StoreError) -> None:
    if not is_url(path):
        folder = next(x for x in (Path(path), *Path(path).parents) if x.exists())
        with blamed(str(folder), "reached"):
            free = shutil.disk_usage(folder).free
        if size > free:
            unit, name = (1e9, "GB") if size >= 1e9 else (1e6, "MB")
            raise error(
                f"{what} needs {size / unit:,.1f} {name} in {folder}, but only "
                f"{free / unit:,.1f} {name} are free."
            )


def claim(path: str) -> None:
    """Make a new folder."""
    refuse_existing(path)
    if not is_url(path):
        with blamed(path, "created"):
            Path(path).mkdir(parents=True)


def read_within(store: str, read: Callable[..., Any], *arguments: Any) -> Any:
    """A file that is missing from a store is damage. If the store is missing, that is an outage."""
    for last in (False, True):  # the store may have come back just now
        try:
            return read(*arguments)
        except FileMissing as error:
            if not exists(f"{store}/zarr.json"):
                raise StorageFailure(f"{store} cannot be read: it has gone.") from None
            if last:
                raise error


@contextlib.contextmanager
def fenced(store: str, check: Callable[[], None]) -> Iterator[None]:
    """No file that this thread writes in the store appears, unless `check` passes just before."""
    before = _fence.set((f"{store}/", check))
    try:
        yield
    finally:
        _fence.reset(before)


def check_fence(path: str) -> None:
    if (fence := _fence.get(None)) and path.startswith(fence[0]):
        fence[1]()


def create(path: str, content: bytes) -> bool:
    """Write a file unless it exists. Of several processes that try at once, one succeeds."""
    with blamed(path, "written"), contextlib.suppress(FileExistsError):
        if is_url(path):
            system, name = _remote(path)
            try:
                system.pipe_file(name, content, mode="create")
            except OSError:  # each client has its own error for a condition that did not hold
                if exists(path):
                    return False
                raise
            return True
        with open(path, "xb", buffering=0) as file:
            try:
                file.write(content)
            except OSError:
                os.unlink(path)
                raise
        return True
    return False


@contextlib.contextmanager
def reading(path: str) -> Iterator[IO[bytes]]:
    with blamed(path, "read"):
        if is_url(path):
            system, name = _remote(path)
            with system.open(name, "rb") as file:
                yield file
        else:
            with open(path, "rb", buffering=0) as file:
                yield file


@contextlib.contextmanager
def writing(path: str, durable: bool = True) -> Iterator[IO[bytes]]:
    """The file appears whole or not at all. If `durable`, it then survives a power cut."""
    check_fence(path)
    with blamed(path, "written"):
        if is_url(path):
            with _uploading(path) as file:
                yield file
            return
        target = Path(path)
        # One level only, so that a straggler cannot bring back a store that was removed.
        target.parent.mkdir(exist_ok=True)
        partial = target.with_name(f".{target.name}.{os.urandom(4).hex()}.partial")
        try:
            with open(partial, "wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            check_fence(path)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        if durable:
            sync(target.parent)


@contextlib.contextmanager
def _uploading(url: str) -> Iterator[IO[bytes]]:
    system, name = _remote(url)
    file = system.open(name, "wb")
    try:
        yield file
        check_fence(url)
    except BaseException:
        with contextlib.suppress(Exception):  # closing would publish what there is
            file.discard()
            file.closed = True
        raise
    file.close()


def sync(path: str | Path) -> None:
    if is_url(str(path)):
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_json(path: str, content: Any, durable: bool = True) -> None:
    with writing(path, durable) as file:
        file.write(json.dumps(content, allow_nan=False).encode())
