"""A result's folder while a solve runs: its lock, its progress and its checkpoints."""

import contextlib
import errno
import fcntl
import json
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import StoreError
from . import bundle, files, manifest

Index = dict[Any, tuple[str, int, int, int]]
"""For each saved value: its file, offset, size and checksum."""


class Job:
    """Holds the folder's lock.

    The system releases it when the process ends, however that happens.
    """

    def __init__(self, path: str, identity: dict[str, Any], headline: dict[str, Any]) -> None:
        if files.is_url(path):
            raise StoreError(
                f"{path} is a URL, but a solve needs a folder that it can lock and sync."
            )
        self.path, self.folder = path, Path(path, "run")
        self.content: dict[str, Any] = {"identity": identity, "finished": False} | headline
        if not self._is_unclaimed():
            self._check_identity()
        with files.blamed(path, "written"):
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire()
            if self._is_unclaimed():
                manifest.write_group(str(self.folder))
                manifest.write(path, "result", self.content)
            stored = self._check_identity()
            self.finished = stored["finished"]
            self.content |= {key: stored[key] for key in ("began_in",) if key in stored}
        except BaseException:
            self.close()
            raise

    def _is_unclaimed(self) -> bool:
        """True if there is nothing, or only what a job leaves that died in its first instant."""
        root = Path(self.path)
        if not files.exists(self.path):
            return True
        if not (self.folder / "lock").exists():
            return False
        return (
            all(x.name == "run" or x.suffix == ".partial" for x in root.iterdir())
            and not self._saved()
        )

    def _check_identity(self) -> dict[str, Any]:
        try:
            _, content = manifest.read(self.path, "result")
        except StoreError:
            if (self.folder / "lock").exists():
                raise
            files.refuse_existing(self.path)
            raise
        for key, value in self.content["identity"].items():
            stored = content["identity"].get(key)
            # A list holds several names for one setting.
            if not (set(value) & set(stored) if isinstance(value, list) else value == stored):
                what = "another problem" if key == "problem" else f"a run with another {key}"
                raise StoreError(
                    f"{self.path} already exists and belongs to {what}. Nothing is overwritten: "
                    "remove it, or choose another name."
                )
        return content

    def _acquire(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise StoreError(
                    f"Another job is writing {self.path} right now. Wait for it, or end it."
                ) from None
            warnings.warn(
                f"{self.path} cannot be locked. Do not run two jobs on it at once.", stacklevel=1
            )

    def close(self) -> None:
        os.close(self._lock)

    def reopen(self) -> None:
        """Mark a finished result as running again."""
        manifest.write(self.path, "result", self.content)

    def log(self, records: list[dict[str, Any]], afresh: bool = False) -> None:
        """For reports on a running job. A full disk must not end the run here."""
        with (
            contextlib.suppress(OSError),
            open(self.folder / "progress", "w" if afresh else "a") as file,
        ):
            file.writelines(json.dumps(record) + "\n" for record in records)

    def _saved(self) -> list[Path]:
        return checkpoints(self.path)

    def save(self, state: Any, save_slots: Callable[[str], Index]) -> None:
        """The driver's file comes last and makes the checkpoint count.

        Only then do older ones go.
        """
        saved = self._saved()
        self._remove_all_but(saved[-1] if saved else None)
        folder = (
            self.folder / f"checkpoint-{int(saved[-1].name.split('-')[1]) + 1 if saved else 0:08}"
        )
        try:
            bundle.write(str(folder / "driver"), {"state": state, "index": save_slots(str(folder))})
            with files.blamed(str(self.folder), "synced"):
                files.sync(self.folder)
        except BaseException:
            files.remove(str(folder))
            raise
        self._remove_all_but(folder)

    def load(self) -> tuple[Any, str, Index] | None:
        """The latest checkpoint's state, its folder and its index."""
        if not (saved := self._saved()):
            return None
        content = bundle.read(str(saved[-1] / "driver"))
        return content["state"], str(saved[-1]), content["index"]

    def discard_checkpoints(self) -> None:
        self._remove_all_but(None)

    def _remove_all_but(self, kept: Path | None) -> None:
        for folder in self.folder.glob("checkpoint-*"):
            if folder != kept:
                (folder / "driver").unlink(missing_ok=True)
                files.remove(str(folder))


def began_in_format_1(path: str) -> bool:
    with contextlib.suppress(StoreError):
        return not files.is_url(path) and manifest.read(path, "result")[1].get("began_in") == 1
    return False


def checkpoints(path: str) -> list[Path]:
    return sorted(driver.parent for driver in Path(path, "run").glob("checkpoint-*/driver"))


def read_saved(folder: str, entry: tuple[str, int, int, int]) -> Any:
    name, offset, *seal = entry
    return bundle.read(f"{folder}/{name}", bundle.Seal(*seal), offset)


def progress(path: str) -> list[dict[str, Any]]:
    """The passes so far. The last line may be half written."""
    records = []
    with contextlib.suppress(StoreError, ValueError), files.reading(f"{path}/run/progress") as file:
        for line in file.read().splitlines():
            records.append(json.loads(line))
    return records
