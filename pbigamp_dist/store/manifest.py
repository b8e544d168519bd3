"""The attributes of a store's root group, which say what it is and that it is whole."""

import hashlib
import json
from typing import Any

from ..errors import StoreError
from . import bundle, files, migrations

FORMAT_VERSION = 2


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_group(path: str, attributes: dict[str, Any] | None = None, **extra: Any) -> None:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}
    files.write_json(f"{path}/zarr.json", group | extra)


def write(path: str, kind: str, content: dict[str, Any], **extra: Any) -> None:
    ours = {"kind": kind, "version": FORMAT_VERSION, "sha256": digest(content), "content": content}
    write_group(path, {"pbigamp": ours}, **extra)


def read(path: str, kind: str | None = None) -> tuple[str, dict[str, Any]]:
    """The kind of store, "problem" or "result", and its content."""
    root = f"{path}/zarr.json"
    if not files.exists(root):
        if files.exists(f"{path}/shards/zarr.json"):
            raise StoreError(f"{path} was not written to its end. Remove it and write it again.")
        if not files.exists(path):
            raise StoreError(f"{path} does not exist.")
        raise StoreError(f"{path} is not a store: it has no zarr.json. `pbigamp import` makes one.")
    with files.reading(root) as file:
        text = file.read()
    try:
        ours = json.loads(text).get("attributes", {}).get("pbigamp")
        if ours is None:
            raise StoreError(
                f"{path} is a Zarr folder, but not a pbigamp store. "
                "`pbigamp import` can make a store from its arrays."
            )
        if ours["version"] > FORMAT_VERSION:
            raise StoreError(
                f"{path} has format version {ours['version']}, but this release reads up to "
                f"{FORMAT_VERSION}. Upgrade pbigamp-dist."
            )
        found = ours["kind"]
        content = ours["content"]
        intact = ours["sha256"] == digest(ours["content"])
    except StoreError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise bundle.damaged(root, "it is not a manifest") from None
    if not intact:
        raise bundle.damaged(root, "its checksum is wrong")
    if kind not in (None, found):
        raise StoreError(f"{path} holds a {found}, but a {kind} is needed here.")
    return found, migrations.upgraded(found, content, ours["version"])
