"""The kinds of problem that files can describe, and the flags that each takes."""

from typing import Any

from ..errors import InputError

SENSING, _TABLE = ("operator", "measurements", "shape"), ("table",)
KINDS: dict[str, tuple[str, tuple[str, ...], tuple[str, ...]]] = {
    "low-rank-plus-sparse": (
        "LowRankPlusSparse",
        SENSING,
        ("rank", "order", "prior_sparse", "real"),
    ),
    "low-rank": ("LowRank", SENSING, ("rank", "order", "real")),
    "completion": ("Completion", _TABLE, ("rank", "shape")),
    "robust-pca": ("RobustPCA", _TABLE, ("rank", "shape")),
    "dictionary": ("DictionaryLearning", (*_TABLE, "rank"), ("shape",)),
    "non-negative": ("NonNegativeFactorisation", (*_TABLE, "rank"), ("shape",)),
    "bilinear": (
        "Bilinear",
        ("tensor", "measurements"),
        ("linear_b", "linear_c", "offset", "shape"),
    ),
    "self-calibration": ("SelfCalibration", ("gains", "operator", "measurements"), ()),
    "input-gains": ("InputGains", ("operator", "measurements"), ()),
    "multi-snapshot": ("MultiSnapshot", ("matrices", "measurements"), ()),
    "matrix-uncertainty": ("MatrixUncertainty", ("operator", "matrices", "measurements"), ()),
    "deconvolution": ("BlindDeconvolution", ("measurements", "taps"), ("circular",)),
    "channel": ("ChannelAndSymbols", ("measurements", "taps", "guard"), ("pilots",)),
    "fusion": ("Fusion", ("camera",), ("rank",)),
    "regression": ("MultiTaskRegression", ("features", "measurements"), ("rank",)),
    "tomography": ("Tomography", ("operator", "measurements"), ("rank",)),
}
"""Each kind's class, the flags that it needs, and those that it may have."""
FOR_ALL = ("likelihood", "prior_b", "prior_c", "dtype", "shards")
_EXCEPT = {
    "fusion": {"shards"},
    "regression": {"likelihood", "prior_b", "prior_c"},
    "tomography": {"prior_b", "prior_c"},
}
INSTRUMENTS: dict[str, tuple[str, ...]] = {
    "coded-exposure": ("per_snapshot",),
    "coded-aperture": ("step",),
    "k-space": ("sensitivities",),
    "pixels": (),
}
"""The flags that each may have, beside --masks."""
_TELLTALES = {
    "table": "completion",
    "tensor": "bilinear",
    "features": "regression",
    "paulis": "tomography",
    "gains": "self-calibration",
    "camera": "fusion",
    "guard": "channel",
    "taps": "deconvolution",
    "matrices": "multi-snapshot",
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def require_own_flags(instrument: str | None, given: dict[str, Any]) -> None:
    for owner, flags in INSTRUMENTS.items():
        if owner != instrument and (spare := [x for x in flags if given.get(x) is not None]):
            raise InputError(f"{_flag(spare[0])} goes with --instrument {owner}.")


def kind_of(kind: str | None, given: dict[str, Any]) -> str:
    kind = kind or next(
        (x for flag, x in _TELLTALES.items() if flag in given), "low-rank-plus-sparse"
    )
    kind = "matrix-uncertainty" if kind == "multi-snapshot" and "operator" in given else kind
    _, needed, allowed = KINDS[kind]
    if needed == SENSING and ("instrument" in given or "masks" in given):
        needed = ("instrument", "masks", "measurements")
        allowed = (*(x for x in allowed if x != "order"), "shape")
        if "instrument" in given:
            require_own_flags(given["instrument"], given)
            allowed += INSTRUMENTS[given["instrument"]]
    if kind == "tomography" and "paulis" in given:
        needed = ("paulis",)
    if kind == "self-calibration" and "gains" not in given:
        needed = needed[1:]
    if lacking := [x for x in needed if x not in given]:
        raise InputError(
            f"A {kind} problem needs {', '.join(map(_flag, needed))}, but "
            f"{_flag(lacking[0])} is missing."
        )
    common = set(FOR_ALL) - _EXCEPT.get(kind, set())
    if spare := [x for x in given if x not in {*needed, *allowed, *common}]:
        raise InputError(
            f"{_flag(spare[0])} does not apply to a {kind} problem. --problem chooses another kind."
        )
    return kind
