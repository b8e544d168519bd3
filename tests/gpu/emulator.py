"""CuPy's RawModule, with the .cu source compiled by g++ and run on the host."""

import ctypes
import hashlib
import os
import re
import subprocess
from pathlib import Path

import numpy as np

HEADER = Path(__file__).with_name("host.hpp")
CACHE = Path(__file__).parents[2] / "build" / "host-kernels"


class RawModule:
    def __init__(self, *, code, options):
        names = re.findall(r"__global__ void (\w+)", code)
        source = HEADER.read_text() + code + "".join(f"\nEXPORT({name})" for name in names)
        macros = [x for x in options if x.startswith("-D")]
        library = CACHE / f"{hashlib.sha256(repr((source, macros)).encode()).hexdigest()[:16]}.so"
        if not library.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            partial = library.with_suffix(f".{os.getpid()}")
            command = [
                "g++",
                "-std=c++20",
                "-O1",
                "-shared",
                "-fPIC",
                "-fno-gnu-unique",  # or variants would share one array of shared memory
                "-pthread",
                *macros,
                "-x",
                "c++",
                "-",
                "-o",
                partial,
            ]
            subprocess.run(command, input=source, text=True, check=True)
            partial.replace(library)
        self._library = ctypes.CDLL(str(library))

    def get_function(self, name):
        def launch(grid, block, arguments):
            assert len(grid) == len(block) == 1 and 0 < grid[0] < 2**31 and 0 < block[0] <= 1024
            # A host array has no _held, and a Python number has no fixed size.
            packed = [
                np.array(x if isinstance(x, np.generic) else np.uint64(x._held.ctypes.data))
                for x in arguments
            ]
            addresses = (ctypes.c_void_p * len(packed))(*(x.ctypes.data for x in packed))
            sizes = (ctypes.c_size_t * len(packed))(*(x.nbytes for x in packed))
            function = getattr(self._library, f"launch_{name}")
            function.restype = ctypes.c_bool
            assert function(grid[0], block[0], addresses, sizes, ctypes.c_size_t(len(packed))), (
                "wrong arguments"
            )

        return launch
