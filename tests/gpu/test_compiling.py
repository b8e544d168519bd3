import re

import pytest

from pbigamp_dist.kernels import cuda


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["80", "90"])
@pytest.mark.parametrize("variant", list(cuda.variants()), ids="-".join)
def test_nvrtc_compiles_every_kernel(variant, architecture):
    compiler = pytest.importorskip(
        "cupy.cuda.compiler", reason="CuPy is not installed; the extra `nvrtc` has it"
    )
    # CuPy adds the flush to zero to every module's options.
    options = (*variant.options(), "-ftz=true", f"-arch=sm_{architecture}")
    binary, _ = compiler._NVRTCProgram(
        variant.source(), f"{variant.file}.cu", method="cubin"
    ).compile(options)
    assert binary.startswith(b"\x7fELF")
    names = re.findall(r"__global__ void (\w+)", variant.source())
    assert names and all(name.encode() in binary for name in names)
