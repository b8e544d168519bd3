"""P-BiG-AMP for bilinear inverse problems that are too large for one machine.

The names below load on first use, so that importing the package costs nothing.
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
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
