"""The folder of reference cases and public data, which is not part of the project."""

import functools
import importlib
import os
import sys
from pathlib import Path
from typing import Any

FOLDER = Path(os.environ.get("PBIGAMP_SHARED") or Path(__file__).resolve().parents[2] / "shared")
ABSENT = f"{FOLDER} has no cases.py. Set PBIGAMP_SHARED to the folder of reference cases."


def present() -> bool:
    return (FOLDER / "cases.py").exists()


@functools.cache
def load(name: str = "cases") -> Any:
    if not present():
        raise SystemExit(ABSENT)
    # Those modules import one another by name. The folder is not ours to write to.
    sys.path.append(str(FOLDER))
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return importlib.import_module(name)
    finally:
        sys.path.remove(str(FOLDER))
        sys.dont_write_bytecode = before
