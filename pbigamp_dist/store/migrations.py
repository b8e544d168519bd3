"""Brings the manifest of an earlier format version up to date, in memory. No store is changed.

Bundles need no migration: tags and stored names never change, and a new field has a default.
"""

import re
from collections.abc import Callable
from typing import Any

Content = dict[str, Any]

# Version 1 wrote out a default damping as it did a given one. Its defaults all had this form.
_DEFAULT_DAMPING = re.compile(r"Guarded\(most=[\d.]+, tolerance_db=6.0, patience=5, give_up=0.02, ")


def _from_1(kind: str, content: Content) -> Content:
    if kind != "result":
        return content
    written = content["identity"]["damping"]
    names = [written, "default"] if _DEFAULT_DAMPING.match(written) else [written]
    return content | {
        "identity": content["identity"]
        | {"damping": names, "effort": "full", "denoiser": "default"},
    }


_STEPS: dict[int, Callable[[str, Content], Content]] = {1: _from_1}


def upgraded(kind: str, content: Content, version: int) -> Content:
    while version in _STEPS:
        content, version = _STEPS[version](kind, content), version + 1
    return content
