"""A strict stand-in for CuPy.

It never mixes with NumPy, and counts what crosses to and from the host.

It offers only the names listed here, and test_stand_in.py checks those against CuPy itself.
"""

import collections
import contextlib
import functools
import importlib
import operator
import types

import numpy as np

from .emulator import RawModule

CREATORS = ["empty", "eye", "full", "ones", "zeros"]
FUNCTIONS = """abs ascontiguousarray bincount broadcast_to clip concatenate diagonal exp full_like
log log1p logaddexp maximum minimum moveaxis multiply ones_like pad repeat searchsorted sqrt stack
trace vdot where zeros_like""".split()  # noqa: SIM905
SCIPY = {
    "special": ["erfcx", "expit", "gammaln", "i0e", "i1e", "log_ndtr", "ndtr"],
    "fft": ["dct", "fft", "fft2", "idct", "ifft", "ifft2", "irfft", "rfft"],
}
METHODS = [
    "astype",
    "conj",
    "conjugate",
    "copy",
    "max",
    "mean",
    "ravel",
    "reshape",
    "sum",
    "swapaxes",
    "transpose",
    "view",
]
VIEWS = ["T", "imag", "real"]
FACTS = ["dtype", "flags", "nbytes", "ndim", "shape", "size"]
BINARY = ["add", "sub", "mul", "truediv", "pow", "matmul", "and", "or"]

transfers = collections.Counter()
settings = {"memory": 1 << 32}


def _bare(x):
    if isinstance(x, np.ndarray):
        raise TypeError("a NumPy array was mixed with device arrays")
    if isinstance(x, list | tuple):
        return type(x)(map(_bare, x))
    return x._held if isinstance(x, ndarray) else x


def _lifted(function):
    def apply(*args, **kwargs):
        return ndarray(
            np.asarray(function(*_bare(args), **{key: _bare(x) for key, x in kwargs.items()}))
        )

    return apply


def _on_arrays(function):
    def apply(*args, **kwargs):
        if not any(
            isinstance(x, ndarray)
            for arg in args
            for x in (arg if isinstance(arg, list | tuple) else [arg])
        ):
            raise TypeError(f"{function.__name__} got no device array")
        return _lifted(function)(*args, **kwargs)

    return apply


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, held):
        self._held = held

    def __array__(self, *args, **kwargs):
        raise TypeError("a device array was converted implicitly")

    __bool__ = __float__ = __int__ = __index__ = __complex__ = __reduce__ = __array__

    def __len__(self):
        return len(self._held)

    def __setitem__(self, key, value):
        self._held[_bare(key)] = _bare(value)

    def get(self):
        transfers["to host"] += 1
        return self._held.copy()

    def set(self, source, stream=None):
        assert (source.shape, source.dtype) == (self.shape, self.dtype)
        transfers["to device"] += 1
        transfers["shards"] += stream is not None
        self._held[...] = source


for _name in METHODS:
    setattr(ndarray, _name, _lifted(getattr(np.ndarray, _name)))
for _name in VIEWS:
    setattr(ndarray, _name, property(_lifted(operator.attrgetter(_name))))
for _name in FACTS:
    setattr(ndarray, _name, property(operator.attrgetter(f"_held.{_name}")))
for _name in [
    *BINARY,
    "getitem",
    "neg",
    "abs",
    "invert",
    "lt",
    "le",
    "gt",
    "ge",
    "eq",
    "ne",
    "iadd",
    "isub",
    "imul",
    "itruediv",
]:
    setattr(ndarray, f"__{_name}__", _lifted(getattr(operator, f"__{_name}__")))
for _name in BINARY:
    setattr(
        ndarray,
        f"__r{_name}__",
        _lifted(functools.partial(lambda f, a, b: f(b, a), getattr(operator, f"__{_name}__"))),
    )


def asarray(x, dtype=None):
    if isinstance(x, ndarray):
        return ndarray(np.asarray(x._held, dtype))
    transfers["to device"] += 1
    if (held := np.array(x, dtype)).dtype.kind not in "biufc":
        raise TypeError(f"a device cannot hold {held.dtype}")
    return ndarray(held)


class Device(contextlib.nullcontext):
    def __init__(self, number=0):
        super().__init__()
        self.id, self.mem_info = number, (settings["memory"],) * 2


class Stream(contextlib.nullcontext):
    def __init__(self, non_blocking=False):
        super().__init__()

    def synchronize(self):
        transfers["waits"] += 1


class Event:
    def __init__(self, disable_timing=False):
        self.record = lambda: None

    synchronize = Stream.synchronize


def _module(name, **members):
    made = types.ModuleType(name)
    vars(made).update(members)
    return made


ndarray.device = Device()
MODULES = {
    "cupy": _module(
        "cupy",
        ndarray=ndarray,
        asarray=asarray,
        inf=np.inf,
        RawModule=RawModule,
        linalg=_module("cupy.linalg", inv=_on_arrays(np.linalg.inv)),
        get_default_memory_pool=lambda: types.SimpleNamespace(free_bytes=lambda: 0),
        cuda=_module(
            "cupy.cuda",
            Device=Device,
            Stream=Stream,
            Event=Event,
            alloc_pinned_memory=lambda size: bytearray(size),
            runtime=_module("cupy.cuda.runtime", getDeviceCount=lambda: 1),
        ),
        **{name: _lifted(getattr(np, name)) for name in CREATORS},
        **{name: _on_arrays(getattr(np, name)) for name in FUNCTIONS},
    )
}
for _name, _members in SCIPY.items():
    _real = importlib.import_module(f"scipy.{_name}")
    MODULES[f"cupyx.scipy.{_name}"] = _module(
        _name, **{x: _on_arrays(getattr(_real, x)) for x in _members}
    )
