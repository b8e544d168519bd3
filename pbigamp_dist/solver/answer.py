"""Turns the final iterate into a Result. With an output, the workers write their own tiles."""

import importlib.metadata
import platform
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..amp.outcomes import Event
from ..amp.state import Options, Progress, Scored
from ..amp.step import Forward
from ..arrays import Totals, cast, map_arrays, real_dtype, to_host
from ..likelihoods import measuring
from ..models import Model, Shard
from ..models.iterate import Iterate, Setup, for_workers
from ..models.product import spread_out
from ..models.tables.answer import NOISES, entry_likelihood
from ..problems.base import Problem
from ..problems.layout import Layout
from ..results import schema, splits
from ..results.result import Result, open_result
from ..results.schema import Record
from ..rounds import ERROR_MAP, Slots
from ..runtime.graph import GraphRunner
from ..store import bundle, manifest
from ..store.job import Job
from ..version import VERSION
from .resources import Resources

# A chunk of a shared array has about this many entries.
CHUNK_ENTRIES = 1 << 22


@dataclass(frozen=True, kw_only=True)
class Answer(Forward):
    """Each tile's public arrays: written under `path` if there is one, and otherwise returned."""

    layout: Layout = Layout()
    rank: int | None = None
    path: str | None = None
    sweeps: bool = False
    uses: tuple[str, ...] = ("blocks", ERROR_MAP, NOISES)

    def send(self, model: Model, tile: int, slots: Slots) -> Any:
        return super().send(model, tile, slots), slots[NOISES]

    def sweep(
        self, model: Any, shard: Shard, memory: Any, inputs: list[Any], sums: list[Totals]
    ) -> tuple[Any, Totals]:
        ((view, noises),) = inputs
        z, linear_var, cross = model.forward(shard, [view])
        likelihood: Any = measuring.likelihood_of(shard, self.likelihood, linear_var)
        if noises is not None:
            likelihood = entry_likelihood(likelihood, shard, self.shared.notes[NOISES], noises)
        y = shard.arrays["y"].astype(z.dtype)
        found = likelihood.outliers(y, z, linear_var + cross)
        shape = model.frames_in(shard.tiles[0]), model.height
        sums[0].update(
            sparse=spread_out(shard, found[0], shape), sparse_var=spread_out(shard, found[1], shape)
        )
        return None, splits.tally(shard, 2 * abs(found[0]) > abs(y - z), shape)

    def finish(self, model: Model, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Totals]:
        view, sums = map_arrays(to_host, (self.view(model, slots), sums))
        span = model.tiles()[tile]
        arrays = self.layout.tile_arrays(
            view, list(slots["blocks"]), self.rank, products=self.path is not None
        )
        for name, like in (
            (("sparse", "mean"), ("sparse_var", "var")) if self.layout.outliers else ()
        ):
            none = np.zeros(
                (span.stop - span.start, len(view["b"].mean)), vars(view["b"])[like].dtype
            )
            arrays[name] = self.layout.unfolded(sums.get(name, none))
        if slots[ERROR_MAP] is not None:
            arrays["error_map"] = self.layout.unfolded(to_host(slots[ERROR_MAP]))
        if slots[NOISES] is not None:
            arrays["column_noise"] = to_host(slots[NOISES].noise)
        if self.path is None:
            return {}, {"tiles": {tile: arrays}}
        from ..store import arrays as stored

        for name, values in arrays.items():
            stored.write(f"{self.path}/{name}", slice(None) if self.layout.single else span, values)
        return {}, {}


def settings(options: Options, resources: Resources, runner: GraphRunner) -> dict[str, Any]:
    """What it takes to reproduce the run."""
    return {
        "max_passes": options.max_passes,
        "tol": options.tol,
        "seed": options.seed,
        "variance": "scalar" if options.scalar_variance else "elementwise",
        "damping": repr(options.damping),
        "restarts": options.restarts,
        "effort": "quick" if options.strategy.quick else "full",
        "device": resources.device,
        "processes": len(set(runner.hosts)),
        "threads": len(runner.hosts),
    }


def _versions() -> dict[str, str]:
    libraries = {
        name: importlib.metadata.version(name)
        for name in ("numpy", "scipy", "numba", "dask", "zarr")
    }
    return {"pbigamp-dist": VERSION, "python": platform.python_version()} | libraries


def record(
    problem: Problem,
    outcome: Scored,
    history: list[Progress],
    repeated: int,
    settings: dict[str, Any],
) -> Record:
    setup, at = problem._setup, outcome.iterate
    priors, likelihood = cast((at.shared.priors, at.likelihood), np.float64)
    components = setup.rank or setup.model.rank_in(at.shared.means)
    kind, error = type(problem).__name__, outcome.reading.error_db
    return Record(
        kind,
        problem._layout,
        str(outcome.status),
        error,
        components,
        priors,
        likelihood,
        list(history),
        repeated,
        settings,
        outcome.estimate_error_db,
        outcome.doubts,
        ERROR_MAP in at.place,
        getattr(problem, "_metadata", None),
        noise_by_line=NOISES in at.place,
    )


def deliver(
    problem: Problem, at: Iterate, record: Record, runner: GraphRunner, job: Job | None
) -> Result:
    setup, layout = problem._setup, problem._layout
    arrays = layout.shared_arrays(at.shared.blocks, record.rank)
    if record.noise_by_line:
        arrays["row_noise"] = at.shared.notes[NOISES].noise
        # Changes on a high level need more digits than the data have.
        setup = setup.replace(dtype=np.result_type(setup.dtype, arrays["b"].dtype).name)
    # The workers need no labels.
    work = Answer(
        *for_workers(setup, at),
        layout=layout.replace(labels={}),
        rank=record.rank,
        path=job.path if job else None,
        sweeps=layout.outliers,
    )
    metadata = _create(job.path, setup, arrays, record) if job else {}
    _, totals = runner.run(work, at.place)
    splits.warn_of_dense_outliers(record, problem._summary.count)
    if work.sweeps:
        record = splits.judged(record, totals)
        last = record.history[-1]
        record.history.append(
            last.replace(
                passes=last.passes + 1, event=str(Event.ANSWER), step=0.0, **runner.seconds
            )
        )
    if job is not None:
        _seal(job, record, metadata)
        return open_result(job.path)
    tiles = [totals["tiles"][tile] for tile in sorted(totals["tiles"])]
    return Result(
        record,
        arrays | {name: np.concatenate([x[name] for x in tiles], axis=-1) for name in tiles[0]},
    )


def _create(
    path: str, setup: Setup, shared: dict[str, np.ndarray], record: Record
) -> dict[str, Any]:
    """Write the shared arrays, and make the tiled ones with a chunk for each tile."""
    from ..store import arrays as stored

    model, layout, dtype = setup.model, record.layout, np.dtype(setup.dtype)
    metadata = {}
    coordinates = {name[:-1]: x for name, x in layout.labels.items() if x.dtype.kind != "U"}
    for name, values in (shared | coordinates).items():
        rows = max(CHUNK_ENTRIES * len(values) // max(values.size, 1), 1)
        axes = [name] if name in coordinates else schema.axes(layout, name, values.ndim)
        metadata[name] = stored.create(
            f"{path}/{name}",
            values.shape,
            (min(rows, len(values)), *values.shape[1:]),
            values.dtype,
            axes,
        )
        stored.write(f"{path}/{name}", slice(None), values)
    blocks = {name: x.shape for name, x in model.unknowns().items() if x.tiled}
    for stem, shape in record.tiled_shapes(blocks).items():
        shape, chunks = (
            (shape[:-1],) * 2 if layout.single else (shape, (*shape[:-1], model.tiles()[0].stop))
        )
        real = real_dtype(dtype)
        kinds = {stem: dtype, f"{stem}_var": real} if schema.has_variance(stem) else {stem: real}
        for name, kind in kinds.items():
            metadata[name] = stored.create(
                f"{path}/{name}", shape, chunks, kind, schema.axes(layout, name, len(shape))
            )
    return metadata


def _seal(job: Job, record: Record, metadata: dict[str, Any]) -> None:
    """Only once all is on disk does the manifest say that the result is finished."""
    from ..store import arrays as stored

    for name in metadata:
        stored.sync(f"{job.path}/{name}")
    seal = bundle.write(
        f"{job.path}/run/record",
        record.replace(settings=record.settings | {"versions": _versions()}),
    )
    outcome = {"finished": True, "rank": None} | record.facts()
    arrays = {name: x for name, x in metadata.items() if name not in ("row", "column")}
    listing = {"kind": "inline", "must_understand": False, "metadata": metadata}
    manifest.write(
        job.path,
        "result",
        job.content | outcome | {"record": list(seal), "arrays": arrays},
        consolidated_metadata=listing,
    )
