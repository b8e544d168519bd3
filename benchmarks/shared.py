"""The folder of reference cases and public data, which is not part of the project."""

import functools
import importlib.util
import os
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
    spec: Any = importlib.util.spec_from_file_location(name, FOLDER / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
