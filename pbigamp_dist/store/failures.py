"""Tells a failure of the storage, which may pass, from bad input, which will not."""

import contextlib
import errno
from collections.abc import Iterator

from ..errors import DiskFull, FileMissing, StorageFailure, StoreError

FULL = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
# What network file systems give while a server is away.
AWAY = {
    errno.EIO,
    errno.ESTALE,
    errno.ENOTCONN,
    errno.ENODEV,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.EAGAIN,
    errno.EBUSY,
}


@contextlib.contextmanager
def blamed(path: str, verb: str) -> Iterator[None]:
    """Turn the errors of the system, and of fsspec's clients, into ones that name the file."""
    try:
        yield
    except Exception as error:
        if (kind := _kind(error, remote="://" in path)) is None:
            raise
        cause = "it is missing" if kind is FileMissing else getattr(error, "strerror", 0) or error
        raise kind(f"{path} cannot be {verb}: {str(cause).rstrip('.')}.") from None


def _kind(error: Exception, remote: bool) -> type[StoreError] | None:
    if isinstance(error, FileNotFoundError):
        return FileMissing
    if isinstance(error, OSError):
        if error.errno in FULL:
            return DiskFull
        away = error.errno in AWAY or isinstance(error, ConnectionError | TimeoutError)
        # A server's refusals come as PermissionError and the like, or as EINVAL.
        unexplained = remote and type(error) is OSError and error.errno != errno.EINVAL
        return StorageFailure if away or unexplained else StoreError
    if remote and not isinstance(error, ValueError) and _is_a_clients(error):
        return StoreError if "Credential" in type(error).__name__ else StorageFailure
    return None


def _is_a_clients(error: Exception) -> bool:
    """Each client of object storage has exceptions of its own, with no common base."""
    return type(error).__module__.partition(".")[0] not in ("builtins", "pbigamp_dist")


@contextlib.contextmanager
def known_to_exist() -> Iterator[None]:
    """For a folder that the job itself has made: if it is missing now, the storage is away."""
    try:
        yield
    except FileMissing as error:
        raise StorageFailure(str(error)) from None
