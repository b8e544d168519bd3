"""Parts, containers and numbers as JSON plus a list of arrays.

Decoding never imports or runs code that a store names.
"""

import enum
import math
from typing import Any

import numpy as np

from ..errors import InputError, StoreError
from ..parts import Part, tagged


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Arrays are appended to `arrays`, and named by their position."""
    if isinstance(value, np.generic):
        return {"scalar": encode(np.asarray(value), arrays)["array"]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcU":
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, enum.Enum):
        return value.value
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, list):
        return [encode(x, arrays) for x in value]
    if isinstance(value, tuple):
        return {"tuple": [encode(x, arrays) for x in value]}
    if isinstance(value, dict):
        if all(isinstance(key, str) for key in value):
            return {"dict": {key: encode(x, arrays) for key, x in value.items()}}
        return {"pairs": [encode(list(pair), arrays) for pair in value.items()]}
    if isinstance(value, Part) and value._tag:
        fields = {value._stored_as.get(name, name): x for name, x in vars(value).items()}
        return {"part": value._tag, "fields": encode(fields, arrays)["dict"]}
    raise InputError(
        f"A {type(value).__name__} cannot be stored, because a store holds no code. Solve this "
        "problem from memory, or give the operator as a matrix or as one of pbigamp_dist.operators."
    )


def decode(node: Any, arrays: list[np.ndarray]) -> Any:
    match node:
        case list():
            return [decode(x, arrays) for x in node]
        case {"array": index}:
            return arrays[index]
        case {"scalar": index}:
            return arrays[index][()]
        case {"float": text}:
            return float(text)
        case {"complex": [real, imaginary]}:
            return complex(real, imaginary)
        case {"tuple": items}:
            return tuple(decode(items, arrays))
        case {"dict": items}:
            return {key: decode(x, arrays) for key, x in items.items()}
        case {"pairs": pairs}:
            return dict(decode(pairs, arrays))
        case {"part": name, "fields": fields}:
            if (kind := tagged(name)) is None:
                raise StoreError(
                    f"The store uses {name}, which is not defined here. "
                    "Opening a store runs no code, "
                    "so import the module that defines it first."
                )
            # A field that a later release adds takes its default from the class.
            part = object.__new__(kind)
            names = {stored: name for name, stored in part._stored_as.items()}
            vars(part).update({names.get(key, key): decode(x, arrays) for key, x in fields.items()})
            return part
    return node
