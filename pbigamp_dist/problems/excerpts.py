"""A few rows and columns of a table as it was given, so that a report can show its gaps."""

import dataclasses

import numpy as np

from .observed import Entries, Observed

MOST_ROWS, MOST_COLUMNS = 40, 16
# The columns of each tile that are searched for gaps.
SEARCHED = 2000


def _preferred(wanted: np.ndarray, count: int) -> np.ndarray:
    """The first places that are wanted, with others if there is room, in their own order."""
    return np.sort(np.argsort(~wanted, kind="stable")[:count])


def watched(seen: Observed, excerpt: dict[str, np.ndarray]) -> Observed:
    """As the tiles are read, `excerpt` gets "rows", "columns" and "values", with NaN in the gaps.

    Rows and columns that have both values and gaps are preferred.
    """

    def columns(span: slice) -> Entries:
        rows, local, measured = entries = seen.columns(span)
        places = np.arange(span.start, min(span.stop, span.start + SEARCHED))
        if not excerpt:
            counts = np.bincount(rows, minlength=seen.shape[0])
            excerpt["rows"] = _preferred(
                (counts < span.stop - span.start) & (counts > 0), MOST_ROWS
            )
            excerpt.update(columns=places[:0], values=np.zeros((len(excerpt["rows"]), 0), "f4"))
        kept = np.isin(rows, excerpt["rows"], kind="table") & (local < SEARCHED)
        values = np.full(
            (len(excerpt["rows"]), len(places)), np.nan, np.result_type(seen.dtype, "f4")
        )
        values[np.searchsorted(excerpt["rows"], rows[kept]), local[kept]] = measured["y"][kept]
        places, first = np.unique(np.r_[excerpt["columns"], places], return_index=True)
        values = np.hstack([excerpt["values"], values])[:, first]
        chosen = _preferred(np.isnan(values).any(0) & ~np.isnan(values).all(0), MOST_COLUMNS)
        excerpt.update(columns=places[chosen], values=values[:, chosen])
        return entries

    return dataclasses.replace(seen, columns=columns)
