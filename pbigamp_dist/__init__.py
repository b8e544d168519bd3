"""Recover videos, spectral cubes and tables from few measurements, with nothing to tune.

Describe your data as a problem, and solve it::

    import pbigamp_dist as pb

    camera = pb.operators.CodedExposure(masks, frames=24)
    result = pb.solve(pb.LowRankPlusSparse(camera, y, shape=camera.shape))
    print(result.summary())

``dir(pb)`` lists the public names, and ``help(pb.solve)`` and the like describe them. They load on
first use, so that importing the package costs nothing. The method is Parker and Schniter's
P-BiG-AMP, on Zarr and Dask.
"""

import importlib
from typing import Any

from .version import VERSION as __version__

_HOMES = {
    "Bilinear": "problems.bilinear",
    "BlindDeconvolution": "problems.deconvolution",
    "ChannelAndSymbols": "problems.deconvolution",
    "ClusterError": "errors",
    "Completion": "problems.tables",
    "DictionaryLearning": "problems.tables",
    "Fusion": "problems.fusion",
    "InputError": "errors",
    "InputGains": "problems.snapshots",
    "Interrupted": "errors",
    "LowRank": "problems.sensing",
    "LowRankPlusSparse": "problems.sensing",
    "MatrixUncertainty": "problems.snapshots",
    "MultiSnapshot": "problems.snapshots",
    "MultiTaskRegression": "problems.regression",
    "NonNegativeFactorisation": "problems.tables",
    "Problem": "problems.base",
    "Result": "results.result",
    "RobustPCA": "problems.tables",
    "SelfCalibration": "problems.calibration",
    "Tomography": "problems.tomography",
    "measurements_needed": "problems.needed",
    "open_problem": "problems.base",
    "open_result": "results.result",
    "solve": "solver.entry",
}
# These need an extra, so that `import *` and `help` must not load them.
_OPTIONAL = {"Imputer": "imputer"}
_MODULES = (
    "checks",
    "damping",
    "denoisers",
    "likelihoods",
    "metrics",
    "models",
    "operators",
    "priors",
)

__all__ = ["__version__", *_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    if home := (_HOMES | _OPTIONAL).get(name):
        return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
