import importlib
import types

import numpy as np
import pytest

from . import stand_in


def test_it_offers_only_what_cupy_offers():
    cupy = pytest.importorskip("cupy", reason="CuPy is not installed; the extra `nvrtc` has it")

    def lacking(ours, theirs):
        for name, member in vars(ours).items():
            if not name.startswith("_"):
                if not hasattr(theirs, name):
                    yield name
                elif isinstance(member, types.ModuleType | type):
                    yield from lacking(member, getattr(theirs, name))

    assert isinstance(cupy.ndarray, type)
    assert [
        x
        for name, ours in stand_in.MODULES.items()
        for x in lacking(ours, importlib.import_module(name))
    ] == []


@pytest.mark.parametrize(
    "misuse", [np.asarray, np.exp, float, bool, lambda x: x + np.ones(1), lambda x: np.ones(1) * x]
)
def test_it_refuses_to_mix_or_convert(misuse):
    with pytest.raises(TypeError):
        misuse(stand_in.asarray([1.0]))
