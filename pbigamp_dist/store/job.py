"""A result's folder while a solve runs: its lease, its progress and its checkpoints."""

import contextlib
import json
import os
import time
from collections.abc import Callable
from typing import Any

from ..errors import LeaseLost, StoreError
from . import bundle, files, manifest
from .failures import known_to_exist
from .lease import Lease

Index = dict[Any, tuple[str, int, int, int]]
"""For each saved value: its file, offset, size and checksum."""
# An object cannot be appended to, so there the whole progress is written, and less often.
UPLOAD_SECONDS = 5.0


class Job:
    """Holds the folder's lease."""

    def __init__(self, path: str, identity: dict[str, Any], headline: dict[str, Any]) -> None:
        self.path, self.folder = path, f"{path}/run"
        self.content: dict[str, Any] = {"identity": identity, "finished": False} | headline
        self._lines: list[str] = []
        self._uploaded_at, self._stale = -UPLOAD_SECONDS, False
        if not self._is_unclaimed():
            self._check_identity()
        if not files.is_url(path):
            with files.blamed(path, "written"):
                os.makedirs(self.folder, exist_ok=True)
        self.lease = Lease(path)
        try:
            if self._is_unclaimed():
                manifest.write_group(self.folder)
                manifest.write(path, "result", self.content)
            self.finished = self._check_identity()["finished"]
        except BaseException:
            self.close()
            raise

    def _is_unclaimed(self) -> bool:
        """True if there is nothing, or only what a job leaves that died in its first instant."""
        if not files.exists(self.path):
            return True
        beginnings = "lock", "lease-", "zarr.json", ".lease-", ".zarr.json"
        return (
            files.is_folder(self.path)
            and all(x == "run" or x.endswith(".partial") for x in files.names(self.path))
            and all(x.startswith(beginnings) for x in files.names(self.folder))
        )

    def _check_identity(self) -> dict[str, Any]:
        try:
            _, content = manifest.read(self.path, "result")
        except StoreError:
            if not files.exists(f"{self.folder}/zarr.json"):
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

    def close(self) -> None:
        self._upload_progress()
        self.lease.release()

    def reopen(self) -> None:
        """Mark a finished result as running again."""
        with known_to_exist():
            manifest.write(self.path, "result", self.content)

    def log(self, records: list[dict[str, Any]], afresh: bool = False) -> None:
        """For reports on a running job. A full disk or an outage must not end the run here."""
        lines = [json.dumps(record) + "\n" for record in records]
        self._lines = lines if afresh else self._lines + lines
        afresh, self._stale = afresh or self._stale, True
        with contextlib.suppress(OSError, StoreError):
            self.lease.require()
            if not files.is_url(self.path):
                with open(f"{self.folder}/progress", "w" if afresh else "a") as file:
                    file.writelines(self._lines if afresh else lines)
                self._stale = False
            elif time.monotonic() - self._uploaded_at > UPLOAD_SECONDS:
                self._upload_progress()

    def _upload_progress(self) -> None:
        if self._stale and files.is_url(self.path):
            with contextlib.suppress(StoreError, LeaseLost):
                self.lease.confirm()
                with files.writing(f"{self.folder}/progress") as file:
                    file.write("".join(self._lines).encode())
                self._stale = False
            self._uploaded_at = time.monotonic()

    def save(self, state: Any, save_slots: Callable[[str], Index]) -> None:
        """The driver's file comes last and makes the checkpoint count.

        Only then do older ones go. No name is used twice, since a worker that was given up for
        lost may wake, and go on writing the checkpoint that it had begun.
        """
        self.lease.confirm()
        saved = checkpoints(self.path)
        self._remove_all_but(saved[-1] if saved else None)
        number = int(os.path.basename(saved[-1]).split("-")[1]) + 1 if saved else 0
        folder = f"{self.folder}/checkpoint-{number:08}-{os.urandom(4).hex()}"
        try:
            with known_to_exist():
                bundle.write(f"{folder}/driver", {"state": state, "index": save_slots(folder)})
                with files.blamed(self.folder, "synced"):
                    files.sync(self.folder)
        except BaseException:
            with contextlib.suppress(StoreError):
                _remove(folder)
            raise
        self._remove_all_but(folder)

    def load(self) -> tuple[Any, str, Index] | None:
        """The latest checkpoint's state, its folder and its index."""
        self.lease.confirm()
        saved = checkpoints(self.path)
        self.lease.confirm()  # or an outage in between would pass for a run with no checkpoint
        if not saved:
            return None
        content = files.read_within(self.path, bundle.read, f"{saved[-1]}/driver")
        return content["state"], saved[-1], content["index"]

    def discard_checkpoints(self) -> None:
        self._remove_all_but(None)

    def _remove_all_but(self, kept: str | None) -> None:
        others = [x for x in _begun(self.path) if x != kept]
        if others:
            self.lease.confirm()
        for folder in others:
            _remove(folder)


def _remove(checkpoint: str) -> None:
    files.remove(f"{checkpoint}/driver")
    files.remove(checkpoint)


def _begun(path: str) -> list[str]:
    return [f"{path}/run/{x}" for x in files.names(f"{path}/run") if x.startswith("checkpoint-")]


def checkpoints(path: str) -> list[str]:
    """The folders of those that are whole, with the latest last."""
    return [folder for folder in _begun(path) if files.exists(f"{folder}/driver")]


def read_saved(folder: str, entry: tuple[str, int, int, int]) -> Any:
    name, offset, *seal = entry
    result = folder.rsplit("/", 2)[0]
    return files.read_within(result, bundle.read, f"{folder}/{name}", bundle.Seal(*seal), offset)


def read_slot(folder: str, index: Index, key: Any) -> Any:
    return read_saved(folder, index[key])


def progress(path: str) -> list[dict[str, Any]]:
    """The passes so far. The last line may be half written."""
    records = []
    with contextlib.suppress(StoreError, ValueError), files.reading(f"{path}/run/progress") as file:
        for line in file.read().splitlines():
            records.append(json.loads(line))
    return records
