"""Pauli strings and their expectations, from a table with the strings in its first column."""

import dataclasses

import numpy as np

from ..errors import InputError
from . import opening
from .variable import ReadOptions


def read(spec: str, reading: ReadOptions) -> tuple[list[str], np.ndarray]:
    table = opening.array(spec, dataclasses.replace(reading, index=True, layout="grid"), table=True)
    if "rows" not in table.labels or table.shape[1:] != (1,):
        raise InputError(
            f"{table.label} must have two columns: a Pauli string such as XIZY, and its "
            "expectation. For other observables, use --operator and --measurements."
        )
    values = np.full(table.shape[0], np.nan, np.result_type(table.dtype, float))
    for (rows, _), found in table.batches():
        values[rows] = found
    strings = [str(x) for x in table.labels["rows"]]
    if np.isnan(values).any():
        raise InputError(f"{table.label} has no value for {strings[np.argmax(np.isnan(values))]}.")
    return strings, values
