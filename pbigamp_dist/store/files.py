"""Local paths and fsspec URLs behind a few functions."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import StoreError


def locate(path: Any) -> str:
    """A URL as it is, or an absolute path, which means the same to every worker."""
    text = os.fspath(path).removeprefix("file://")
    return text.rstrip("/") if is_url(text) else os.path.abspath(os.path.expanduser(text))


def is_url(path: str) -> bool:
    return "://" in path


def _remote(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        return fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise StoreError(f"{url} cannot be opened: {error}") from None


def exists(path: str) -> bool:
    if not is_url(path):
        return os.path.lexists(path)
    system, name = _remote(path)
    return bool(system.exists(name))


def remove(path: str) -> None:
    if not is_url(path):
        shutil.rmtree(path, ignore_errors=True)
    elif exists(path):
        system, name = _remote(path)
        system.rm(name, recursive=True)


def refuse_existing(path: str) -> None:
    if exists(path):
        raise StoreError(
            f"{path} already exists, and nothing is overwritten. Remove it, or choose another name."
        )


def require_room(path: str, size: float, what: str) -> None:
    if not is_url(path):
        folder = next(x for x in (Path(path), *Path(path).parents) if x.exists())
        if size > (free := shutil.disk_usage(folder).free):
            raise StoreError(
                f"{what} needs {size / 1e9:,.1f} GB in {folder}, but only "
                f"{free / 1e9:,.1f} GB are free."
            )


def claim(path: str) -> None:
    """Make a new folder."""
    refuse_existing(path)
    if not is_url(path):
        with blamed(path, "created"):
            Path(path).mkdir(parents=True)


@contextlib.contextmanager
def blamed(path: str, verb: str) -> Iterator[None]:
    """Turn the system's errors into ones that name the file."""
    try:
        yield
    except OSError as error:
        cause = "it is missing" if isinstance(error, FileNotFoundError) else error.strerror or error
        raise StoreError(f"{path} cannot be {verb}: {cause}.") from None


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
    with blamed(path, "written"):
        if is_url(path):
            system, name = _remote(path)
            with system.open(name, "wb") as file:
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
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        if durable:
            sync(target.parent)


def sync(path: str | Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_json(path: str, content: Any, durable: bool = True) -> None:
    with writing(path, durable) as file:
        file.write(json.dumps(content, allow_nan=False).encode())
