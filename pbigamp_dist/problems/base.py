"""What every problem is: a description, and shards in memory, in a store, or yet to be made."""

import html
import importlib
import math
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..amp.damping import Damping, Guarded
from ..amp.strategy import Strategy
from ..arrays import add
from ..errors import InputError
from ..likelihoods import Likelihood
from ..models import Model, Shard
from ..models.iterate import Setup, Summary
from ..operators.diagnosis import Diagnosis
from ..operators.measurements import Measurements, stored
from ..parts import Part
from ..priors import Gaussian, Prior
from ..runtime import building
from ..runtime.plan import readable
from ..shard import as_it_is
from ..store import bundle, files, manifest, shards
from . import inputs
from .layout import Layout
from .metadata import Metadata

# Beyond this range of sizes, variances and precisions would overflow single precision.
SINGLE_RANGE = (1e-8, 1e8)


@dataclass(frozen=True)
class SolverDefaults(Part):
    """The options that suit a problem, for those that the user leaves out."""

    damping: Damping = Guarded()
    max_passes: int = 500
    restarts: int = 0
    attempt_passes: int | None = None
    annealing: int = 0


@dataclass(frozen=True)
class Description(Part, tag="part.Description"):
    kind: str
    setup: Setup
    layout: Layout
    summary: Summary


class Problem:
    """A model with its data, ready for `solve`. Every problem of the package is a subclass.

    Construct it directly only for a model of your own.

    Parameters
    ----------
    model : Model
        How the measurements depend on the unknowns.
    shards : iterable of Shard
        The measurements, in ``arrays["y"]``, with what the model needs to predict them.
    priors : dict, optional
        A prior for each block of unknowns, by name. The default is a zero-mean Gaussian of
        learned variance.
    likelihood : Likelihood, optional
        How noise enters the measurements: one of `pb.likelihoods`. The default is Gaussian
        noise of learned variance.
    dtype : dtype, optional
        The type to compute in. By default it has single precision only if all floating-point
        input has.

    Examples
    --------
    >>> isinstance(pb.Completion([[1.0, 2.0], [2.0, np.nan]]), pb.Problem)
    True
    """

    _kinds: ClassVar[dict[str, type["Problem"]]] = {}
    _diagnosis: Diagnosis | None = None
    _metadata: Metadata | None = None

    def __init_subclass__(cls) -> None:
        Problem._kinds[cls.__name__] = cls

    def __init__(
        self,
        model: Model,
        shards: Iterable[Shard],
        priors: dict[str, Prior] | None = None,
        *,
        likelihood: Likelihood | None = None,
        dtype: Any = None,
    ) -> None:
        parts = list(shards)
        likelihood = inputs.checked_likelihood(likelihood)
        priors = priors or {}
        if not parts or any("y" not in shard.arrays for shard in parts):
            raise InputError("A problem needs at least one shard, and each needs arrays['y'].")
        if unknown := priors.keys() - model.unknowns().keys():
            raise InputError(
                f"The model has no unknown called {unknown.pop()!r}. "
                f"Its unknowns are {', '.join(model.unknowns())}."
            )
        measured = Measurements.vector(np.concatenate([x.arrays["y"] for x in parts]), likelihood)
        dtype = inputs.working_dtype(
            dtype, likelihood, *(a for x in parts for a in x.arrays.values())
        )
        priors = {
            name: inputs.checked_prior(
                priors.get(name), Gaussian(0.0), f"The prior of {name}", block.shape, dtype
            )
            for name, block in model.unknowns().items()
        }
        ends = np.cumsum([len(x.arrays["y"]) for x in parts]).tolist()
        pieces = [
            (x.replace(arrays=x.arrays | stored(measured.take(slice(start, end)), dtype)),)
            for x, start, end in zip(parts, [0, *ends], ends)
        ]
        self._define(
            Setup(model, priors, measured.likelihood, dtype.name),
            Layout(),
            pieces,
            as_it_is,
        )

    def _define(
        self, setup: Setup, layout: Layout, pieces: Iterable[Any], pack: Any, lazy: bool = False
    ) -> None:
        """Each piece holds arguments for `pack`, which makes shards of them.

        Lazy ones wait until needed.
        """
        self._setup, self._layout = setup, layout
        self._pending: tuple[Iterable[Any], Any] | None = pieces, pack
        self._source: shards.Source | None = None
        if not lazy:
            self._build(None, None)

    def _build(self, path: str | None, client: Any) -> None:
        if self._pending is None:
            raise InputError(
                "This problem's stream has been used up by an attempt that failed. "
                "Make the problem again, with a new stream."
            )
        pieces, pack = self._pending
        self._pending = self._pending if isinstance(pieces, list) else None
        made = building.build(pieces, pack, path, client, frugal=path is not None)
        if not made:
            raise InputError("The problem is empty: there are no measurements.")
        sums = made[0].sums
        for item in made[1:]:
            sums = add(sums, item.sums)
        gain, infos = sums.pop("gain"), [item.info for item in made]
        self._summary = Summary(**sums)
        self._widen_if_extreme(gain)
        held = {index: item.shard for index, item in enumerate(made)}
        self._source = shards.InStore(infos, path) if path else shards.InMemory(infos, held)
        self._pending = None

    def _widen_if_extreme(self, gain: float) -> None:
        summary = self._summary
        if summary.nonzero and not 1e-200 < summary.scale.power < 1e200:
            raise InputError(
                "The measurements are too large or too small to be squared. Change their unit."
            )
        sizes = [
            math.sqrt(summary.square / x) for x in (summary.count, gain) if x and summary.square
        ]
        if any(not SINGLE_RANGE[0] < size < SINGLE_RANGE[1] for size in sizes):
            self._setup = self._setup.replace(
                dtype=np.result_type(self._setup.dtype, np.float64).name
            )

    def _shards(self, client: Any = None) -> shards.Source:
        """A stream goes to a temporary store, unless workers elsewhere could not read that."""
        if self._source is None and client is None:
            folder = tempfile.mkdtemp(prefix="pbigamp-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            self.to_zarr(f"{folder}/problem.zarr")
        elif self._source is None:
            self._build(None, client)
        assert self._source is not None
        return self._source

    def _defaults(self) -> SolverDefaults:
        return SolverDefaults(Guarded(0.3, roams=True), 2000, restarts=4, attempt_passes=400)

    def _as_released(self) -> "Problem":
        """The same problem in the layout that a checkpoint of format 1 belongs to."""
        return self

    def _strategy(self) -> Strategy:
        return Strategy()

    @property
    def _description(self) -> Description:
        return Description(type(self).__name__, self._setup, self._layout, self._summary)

    def _fingerprint(self) -> str:
        return manifest.digest(
            [bundle.dump(self._description, None).checksum, self._shards().checksums()]
        )

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {
            "problem": type(self).__name__,
            "model": type(self._setup.model).__name__,
        }
        if self._layout.shape:
            facts |= {
                "shape": list(self._layout.shape),
                "order": self._layout.order,
                "rank": self._setup.rank,
            }
        else:
            facts["unknowns"] = {
                name: list(x.shape) for name, x in self._setup.model.unknowns().items()
            }
        facts |= {"dtype": self._setup.dtype, "likelihood": type(self._setup.likelihood).__name__}
        facts["tiles"] = len(self._setup.model.tiles())
        if self._source is not None:
            facts |= {
                "measurements": self._summary.count,
                "nonzeros": sum(x.nonzeros for x in self._source.infos),
            }
        return facts

    def to_zarr(self, path: Any, *, client: Any = None) -> Self:
        """Write the problem to a new store, one shard at a time.

        Parameters
        ----------
        path : str or path
            A folder or an fsspec URL that does not exist yet.
        client : distributed.Client, optional
            If the operator is a Dask array, this client's workers write it.

        Returns
        -------
        Problem
            The problem itself.
        """
        path = files.locate(path)
        bundle.dump(self._setup, None)  # whatever cannot be stored fails before anything is written
        files.claim(path)
        try:
            shards.begin(path)
            if self._source is None:
                self._build(path, client)
                infos = self._shards().infos
            else:
                source = self._source
                infos = [
                    shards.write_shard(path, x.name, source.read(n))
                    for n, x in enumerate(source.infos)
                ]
            found: dict[str, Any] = {"diagnosis": vars(self._diagnosis)} if self._diagnosis else {}
            if self._metadata:
                found["metadata"] = list(bundle.write_array(f"{path}/metadata", self._metadata))
            shards.finish(path, self._description, self._facts() | found, infos)
        except BaseException:
            files.remove(path)
            raise
        return self

    def _lines(self) -> dict[str, str]:
        lines = {
            key: shown(value)
            for key, value in self._facts().items()
            if key not in ("problem", "model")
        }
        if self._source is not None:
            size = readable(sum(x.seal.size if x.seal else x.memory for x in self._source.infos))
            lines["shards"] = (
                f"{len(self._source.infos):,} ({size} in {getattr(self._source, 'path', 'memory')})"
            )
        if self._diagnosis:
            lines |= {"found": self._diagnosis.findings(), "method": self._diagnosis.treatment()}
        return lines

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {'; '.join(f'{k} {v}' for k, v in self._lines().items())}>"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._lines())


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} ({shown(x)})" for name, x in value.items())
    if isinstance(value, list):
        return " x ".join(map(str, value))
    return (
        "to be learned" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
    )


def html_table(title: str, lines: dict[str, str]) -> str:
    rows = "".join(
        f"<tr><th>{html.escape(k)}</th><td>{html.escape(v)}</td></tr>" for k, v in lines.items()
    )
    return f"<table><caption>{html.escape(title)}</caption>{rows}</table>"


def register_all() -> None:
    """Define the package's own parts, so that stores can name them."""
    kinds = "bilinear calibration deconvolution fusion regression sensing tables tomography"
    for name in (*kinds.split(), ".amp.driver"):
        importlib.import_module(f".{name}", __package__)


def open_problem(path: Any) -> Problem:
    """Open a stored problem. Its measurements are read only when a solve needs them.

    Parameters
    ----------
    path : str or path
        The folder or fsspec URL that `Problem.to_zarr`, `pbigamp import` or `pbigamp simulate`
        wrote.

    Returns
    -------
    Problem
        A problem of the class that was stored.

    Examples
    --------
    >>> _ = pb.LowRank(np.eye(6), np.arange(6.0), shape=(2, 3)).to_zarr("problem.zarr")
    >>> type(pb.open_problem("problem.zarr")).__name__
    'LowRank'
    """
    register_all()
    content, description, source = shards.open_store(files.locate(path))
    problem = object.__new__(Problem._kinds.get(description.kind, Problem))
    problem._setup = description.setup
    problem._layout = description.layout
    problem._summary = description.summary
    problem._pending, problem._source = None, source
    if "diagnosis" in content:
        problem._diagnosis = Diagnosis(**content["diagnosis"])
    if "metadata" in content:
        chunk = bundle.chunk_of(f"{files.locate(path)}/metadata")
        problem._metadata = bundle.read(chunk, bundle.Seal(*content["metadata"]))
    return problem
