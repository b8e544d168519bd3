"""The answer of a solve, in memory or in a store."""

import math
from typing import Any

import numpy as np

from .. import tuning
from ..amp import stopping
from ..amp.outcomes import Status
from ..amp.state import Progress
from ..arrays import power
from ..errors import InputError, StoreError
from ..likelihoods import Likelihood
from ..priors import Prior
from ..problems.base import html_table, register_all
from ..store import bundle, files, manifest
from . import labelled, new_rows, verdict
from .lazy import LowRankArray, Total
from .schema import WHOLE, Record

# Arrays up to this many bytes are plain NumPy arrays. Larger ones are read or computed on demand.
EAGER_BYTES = 1 << 26


class Result:
    """The answer of a solve, with its variances and the verdict on it.

    `solve` and `open_result` return one. Print `summary()` first, which says whether to trust the
    answer. The arrays below are attributes. A result has those that suit its problem, and `names`
    lists them. An array above 64 MB is read only when you slice it, or pass it to `np.asarray`.

    ==================================== ======================================================
    Array                                What it holds
    ==================================== ======================================================
    `estimate`                           the whole of X, in the shape that you gave
    `low_rank`, `sparse`                 the two parts of X, which add up to `estimate`
    `b`, `c`                             the two unknowns that multiply each other
    `row_offsets`, `column_offsets`      the level of each row and each column of a table
    `row_noise`, `column_noise`          how much noisier than the rest a row or a column is
    `error_map`                          the likely size of the error in each entry of X
    `b_var`, `low_rank_var` and the like the variance of each entry, which is its squared error
    ==================================== ======================================================

    Other Parameters
    ----------------
    record, arrays : object
        The solver's own description of the answer. You never need to make a result yourself.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = np.outer(rng.standard_normal(20), rng.standard_normal(15))
    >>> phi = rng.standard_normal((150, x.size))
    >>> result = pb.solve(pb.LowRank(phi, phi @ x.ravel(), x.shape))
    >>> result.status, result.rank
    ('converged', 1)
    >>> result.estimate.shape, result.b.shape, result.c_var.shape
    ((20, 15), (20, 1), (1, 15))
    """

    def __init__(self, record: Record, arrays: dict[str, Any]) -> None:
        self._record, self._arrays = record, dict(arrays)
        if record.rank is not None:
            for name in ("low_rank", "low_rank_var"):
                self._arrays.setdefault(name, None)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._arrays:
            held = ", ".join(vars(self).get("_arrays", ()))
            raise AttributeError(f"This result has no {name!r}. Its arrays are {held}.")
        array = self._lazy(name)
        if math.prod(array.shape) * array.dtype.itemsize <= EAGER_BYTES:
            array = np.asarray(array)
        self._arrays[name] = array
        return array

    def _lazy(self, name: str) -> Any:
        if name in WHOLE:
            low_rank = self._lazy("low_rank")
            return Total(low_rank, self._lazy("sparse")) if "sparse" in self._arrays else low_rank
        if self._arrays[name] is None:
            return LowRankArray(self._factors(), self._record.layout, name.endswith("_var"))
        return self._arrays[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._arrays]

    @property
    def names(self) -> list[str]:
        """The names of the arrays that this result holds, apart from `estimate`."""
        return list(self._arrays)

    @property
    def estimate(self) -> Any:
        """The whole of X: `low_rank + sparse`, or `low_rank` where there are no outliers."""
        if "sparse" not in self._arrays:
            return self.low_rank
        low_rank, sparse = self.low_rank, self.sparse
        eager = isinstance(low_rank, np.ndarray)
        return low_rank + np.asarray(sparse) if eager else Total(low_rank, sparse)

    @property
    def status(self) -> str:
        """How the run ended, in one word.

        ============== ======================================================================
        "converged"    The answer has settled, and the solver stands by it.
        "noisy"        It has settled, and a large error remains that is put down to noise.
        "poor"         It has settled, but you should not rely on it.
        "max_passes"   It was still improving when it reached the limit of passes.
        "diverged"     Even short steps made it worse. You get the best estimate that it saw.
        "stopped"      Your callback stopped the run.
        ============== ======================================================================
        """
        return self._record.status

    @property
    def converged(self) -> bool:
        """Whether the status is "converged" or "noisy"."""
        return self.status in stopping.CONVERGED

    @property
    def advice(self) -> str:
        """What would help. It is empty if there is nothing to warn of."""
        return verdict.advice(self._record)

    @property
    def reason(self) -> str:
        """Why the status is what it is, in whole sentences."""
        return verdict.reason(self._record)

    @property
    def estimate_error_db(self) -> float | None:
        """The estimated error against X itself, with what the instrument cannot see.

        It is relative to the power of X, and None if the answer was not assessed.
        """
        return self._record.estimate_error_db

    @property
    def error_db(self) -> float:
        """The estimated error on a fresh measurement, relative to the power of y.

        It includes the noise.
        """
        return self._record.error_db

    @property
    def rank(self) -> int | None:
        """The rank of the low-rank part, or None if the problem has no such part."""
        return self._record.rank

    @property
    def history(self) -> list[Progress]:
        """A record of each pass, in order. The callback of `solve` gets the same records.

        =================================== ===================================================
        Field                               What it holds
        =================================== ===================================================
        `passes`                            the number of passes so far
        `event`                             what the pass was for, such as "start" or "step"
        `attempt`                           the number of restarts so far
        `error_db`, `rank`                  the same as in a result, at that time
        `step`                              the share of the update that was taken
        `seconds`                           how long the pass took
        `reading`, `computing`, `waiting`   how the average thread spent those seconds
        =================================== ===================================================
        """
        return self._record.history

    @property
    def passes(self) -> int:
        """How often the measurements were read, with the start and all restarts."""
        return self._record.passes

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each unknown, by its name, with what was learned filled in."""
        return self._record.priors

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood, with what was learned filled in."""
        return self._record.likelihood

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """The ids of a table's "rows" and "columns", if it had any."""
        return self._record.layout.labels

    def _factors(self) -> tuple[np.ndarray, ...]:
        """b, its variance, c transposed and its variance, with offsets as two more components."""
        found = [np.asarray(getattr(self, name)) for name in ("b", "b_var", "c", "c_var")]
        found[2:] = [x.T for x in found[2:]]
        if self._record.layout.offsets:
            names = ("row_offsets", "row_offsets_var", "column_offsets", "column_offsets_var")
            for n, (x, name) in enumerate(zip(found, names)):
                extra = [np.full(len(x), 1 - n % 2, x.dtype), np.asarray(getattr(self, name))]
                found[n] = np.column_stack([*(extra if n < 2 else extra[::-1]), x])
        return tuple(found)

    def predict(self, rows: Any, columns: Any) -> tuple[np.ndarray, np.ndarray]:
        """Predict entries of the low-rank part, without forming all of it.

        Parameters
        ----------
        rows, columns : array_like
            The places of the entries, in pairs. The two broadcast against each other. If the table
            had labels, these are labels, and otherwise they count from 0. A label of a MultiIndex
            is a tuple. A date without a time zone is taken to be in the table's.

        Returns
        -------
        mean : ndarray
            The predicted values.
        var : ndarray
            The variance of a new observation at each place, which includes the noise.

        Examples
        --------
        >>> table = np.outer(np.arange(1.0, 13), np.arange(1.0, 11))
        >>> table[2, 3] = np.nan
        >>> mean, var = pb.solve(pb.Completion(table)).predict([2], [3])
        >>> mean.round(1)
        array([12.])
        """
        if self.rank is None:
            raise InputError("predict is for problems whose unknown is a matrix.")
        b, b_var, c, c_var = self._factors()
        i, j = np.broadcast_arrays(
            labelled.positions(self._record, "rows", rows, len(b)),
            labelled.positions(self._record, "columns", columns, len(c)),
        )
        var = (b_var[i] * (power(c[j]) + c_var[j]) + power(b[i]) * c_var[j]).sum(axis=-1)
        noise: Any = self.likelihood.noise()
        if self._record.noise_by_line:
            noise = noise * np.asarray(self.row_noise)[i] * np.asarray(self.column_noise)[j]
        return (b[i] * c[j]).sum(axis=-1), var + noise

    def transform(self, rows: Any) -> "Result":
        """Complete new rows of a table, without a new solve.

        Each row is fitted on its own, and the columns stay as they were learned. It is for the
        result of a `Completion` with Gaussian noise.

        Parameters
        ----------
        rows : array_like, DataFrame, DataArray, sparse array or tuple
            One row, or several in any form that `Completion` takes. Columns with labels may come
            in any order, and may be left out. Without labels, all of the table's must be there.

        Returns
        -------
        Result
            The answer for the new rows alone. Its status and its errors are those of this result.

        Examples
        --------
        >>> table = np.outer(np.arange(1.0, 13), np.arange(1.0, 6))
        >>> result = pb.solve(pb.Completion(table))
        >>> result.transform([20, np.nan, 60, np.nan, 100]).estimate.round(1)
        array([[ 20.,  40.,  60.,  80., 100.]])
        """
        return Result(*new_rows.answer(self, rows))

    def _facts(self) -> dict[str, Any]:
        """The verdict, for exports."""
        words = {"reason": self.reason, "advice": self.advice}
        return self._record.facts() | {key: x for key, x in words.items() if x}

    def _usual_names(self) -> list[str]:
        """All arrays, but for a matrix that is far larger than its data."""
        dense = self._record.layout.dense
        return [x for x in self.names if dense or not x.startswith("low_rank")]

    def to_xarray(self) -> Any:
        """All arrays and `estimate`, with the names, order and coordinates of the input's axes.

        Returns
        -------
        xarray.Dataset
            Its attributes hold the verdict. A large array is a Dask array, and is read on demand.

        Examples
        --------
        >>> import numpy, xarray, pbigamp_dist as pb
        >>> table = xarray.DataArray(numpy.outer([1, 2, 3], [1, 2]), dims=("city", "year"))
        >>> pb.solve(pb.Completion(table)).to_xarray()["estimate"].dims
        ('city', 'year')
        """
        names = ["estimate"] * (self.rank is not None) + self.names
        arrays = {name: getattr(self, name) for name in names}
        axes, metadata = labelled.axes_of(self._record, arrays), labelled.metadata_of(self._record)
        return labelled.dataset(arrays, axes, metadata, self._facts())

    def to_pandas(self, name: str | None = None) -> Any:
        """One array under the labels of the input's rows and columns.

        Parameters
        ----------
        name : str, optional
            One of `names`. By default it is `estimate`, or `c` where X is no matrix.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            With three axes or more, all but the last are the levels of the rows' index.

        Examples
        --------
        >>> import pandas, pbigamp_dist as pb
        >>> table = pandas.DataFrame({"a": [1, 2, 3], "b": [2, 4, None]}, ["x", "y", "z"])
        >>> list(pb.solve(pb.Completion(table)).to_pandas().index)
        ['x', 'y', 'z']
        """
        known = ["estimate"] * (self.rank is not None) + self.names
        name = name or next(x for x in ("estimate", "c", *known) if x in known)
        if name not in known:
            raise InputError(f"This result has no {name!r}. Its arrays are {', '.join(known)}.")
        array = self._lazy(name)
        dims = labelled.axes_of(self._record, {name: array})[name]
        return labelled.frame(array, dims, labelled.metadata_of(self._record))

    def _lines(self) -> dict[str, str]:
        lines = {
            "status": self.status,
            "passes": f"{self.passes:,}",
            "error": f"{self.error_db:.1f} dB on a fresh measurement",
        }
        if self.estimate_error_db is not None:
            truth = verdict.truth(self._record)
            lines["error of the estimate"] = f"{self.estimate_error_db:.1f} dB against {truth}"
        if self.rank is not None:
            layout = self._record.layout
            lines["shape"] = f"{' x '.join(map(str, layout.shape))}, in order {layout.order}"
            lines["rank"] = str(self.rank)
        for name, part in {**self.priors, "likelihood": self.likelihood}.items():
            numbers = [
                f"{key} {x:.3g}"
                for key, x in vars(part).items()
                if isinstance(x, float | complex) and x
            ]
            if numbers:
                lines[name if name == "likelihood" else f"prior of {name}"] = (
                    f"{type(part).__name__}: {', '.join(numbers)}"
                )
        return lines | {"reason": self.reason} | ({"advice": self.advice} if self.advice else {})

    def summary(self) -> str:
        """The outcome in plain words, with what was learned."""
        return "\n".join(f"{key}: {value}" for key, value in self._lines().items())

    def __repr__(self) -> str:
        rank = "" if self.rank is None else f", rank {self.rank}"
        judged = Status.POOR, Status.NOISY
        poor = " (poor)" * (self.error_db > tuning.POOR_DB and self.status not in judged)
        return (
            f"<Result of {self._record.kind}: {self.status} after {self.passes} passes, error "
            f"{self.error_db:.1f} dB{poor}{rank}>"
        )

    def _repr_html_(self) -> str:
        return html_table(
            f"Result of {self._record.kind}", self._lines() | {"arrays": ", ".join(self.names)}
        )


def open_result(path: Any) -> Result:
    """Open a result that `solve` or `pbigamp solve` has stored.

    Its arrays are read when you use them, and are checked for damage then.

    Parameters
    ----------
    path : str or path
        The result's folder, or its fsspec URL, such as "s3://bucket/result.zarr".

    Returns
    -------
    Result
        The answer, as `solve` returned it.

    Raises
    ------
    InputError
        If there is no result at that path, if its job has not finished, or if it is damaged.

    Examples
    --------
    >>> table = np.outer(np.arange(1.0, 13), np.arange(1.0, 11))
    >>> solved = pb.solve(pb.Completion(table), output="result.zarr")
    >>> pb.open_result("result.zarr").estimate.shape
    (12, 10)
    """
    from ..store.arrays import StoredArray

    register_all()
    path = files.locate(path)
    _, content = manifest.read(path, "result")
    if not content["finished"]:
        raise StoreError(
            f"{path} has no answer yet: its job is running, or was interrupted. "
            "The same solve resumes it."
        )
    record = bundle.read(f"{path}/run/record", bundle.Seal(*content["record"]))
    return Result(
        record, {name: StoredArray(f"{path}/{name}", x) for name, x in content["arrays"].items()}
    )
