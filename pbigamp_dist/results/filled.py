"""A table with its known entries as they were given, and the estimate in its holes."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..models.product import Product
from ..models.product_shards import places_in
from ..problems.base import open_problem
from ..store import files, manifest
from .result import open_result


class Filled:
    """Computed only where it is sliced. The known entries are held whole.

    An entry that was given several times has the mean of its values.
    """

    def __init__(self, result: str, problem: str) -> None:
        table = open_problem(problem)
        model, source = table._setup.model, table._shards()
        if manifest.read(files.locate(result))[1]["identity"]["problem"] != table._fingerprint():
            raise InputError(f"{result} is not a result of the problem {problem}.")
        if not isinstance(model, Product):
            raise InputError(f"{problem} is not a table, so it has no known entries to keep.")
        self._estimate, self._order = open_result(result)._lazy("estimate"), table._layout.order
        self.shape, self.dtype = self._estimate.shape, self._estimate.dtype
        places, values = [], []
        for shard in map(source.read, range(len(source.infos))):
            first = shard.tiles[0] * model.width * model.height
            places.append(first + places_in(shard, model.height))
            values.append(np.array(shard.arrays["y"]))
        self._places, which, counts = np.unique(
            np.concatenate(places), return_inverse=True, return_counts=True
        )
        self._values = np.zeros(len(counts), self.dtype)
        np.add.at(self._values, which, np.concatenate(values) / counts[which])

    def __getitem__(self, key: Any) -> np.ndarray:
        indices = np.indices(self.shape, sparse=True)
        *within, column = (np.broadcast_to(x, self.shape)[key] for x in indices)
        row = np.ravel_multi_index(within, self.shape[:-1], order=self._order)
        places = column * np.prod(self.shape[:-1]) + row
        at = np.searchsorted(self._places, places).clip(max=len(self._places) - 1)
        return np.where(self._places[at] == places, self._values[at], self._estimate[key])
