"""One HTML page on a result: the verdict, then the answer, then the details."""

import base64
import hashlib
import math
import os
import warnings
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np

from .. import tuning
from ..amp.outcomes import Event, Status
from ..decibels import as_share, decibels
from ..problems import indexes
from ..problems.base import shown
from ..results import labelled, schema
from ..results.result import Result, open_result
from ..store import job, manifest
from . import panels, plots

COURSES = {
    "error_db": ("Convergence", "error on fresh data (dB)", "Lower is better."),
    "rank": ("Rank", "components", "The solver adds and drops components as it goes."),
}


class Plot(NamedTuple):
    title: str
    source: str
    caption: str = ""


def _headline(result: Result) -> tuple[str, str]:
    """A tone, and the verdict in a sentence."""
    if result.status == Status.CONVERGED and not result.advice:
        return "good", "The answer fits the data."
    if result.status == Status.NOISY:
        return "fair", "The answer has settled, but the data are noisy."
    if result.status == Status.POOR or result.error_db > tuning.POOR_DB:
        return "bad", "The answer is poor."
    if result.converged:
        return "fair", "The answer fits the data, but there is reason to doubt it."
    return "fair", "The solver stopped before it had converged."


def _number(x: Any, digits: int = 4) -> str:
    return f"{x:,.0f}" if np.isrealobj(x) and 10**digits <= abs(x) < 1e12 else f"{x:.{digits}g}"


def _with_spread(mean: Any, spread: float) -> tuple[str, str]:
    """The mean has no digits beyond the two of its spread."""
    mean = np.round(mean, 1 - math.floor(math.log10(spread))) + 0 if 0 < spread < math.inf else mean
    return _number(mean, 6), _number(spread, 2)


def _labels(thinning: panels.Thinning, axis: int, places: Any) -> tuple[str, list[str]]:
    """The name of an axis with its units, and the labels of some places on it."""
    dim, metadata = thinning.metadata.dims[axis], thinning.metadata
    index = labelled.index_of(metadata, dim, thinning.shape[axis])[places]
    found = index.astype(str) if index.dtype.kind == "M" else indexes.as_text(index).tolist()
    units = metadata.coordinates[dim].attrs.get("units") if dim in metadata.coordinates else None
    name = f"{dim} ({units})" if units and index.dtype.kind in "iuf" else dim
    return name, [f"{x:.8g}" if isinstance(x, float) else str(x) for x in found]


def _film(found: list[panels.Panel], thinning: panels.Thinning) -> dict[str, Any]:
    dim, (name, labels) = thinning.metadata.dims[-1], _labels(thinning, -1, thinning.frames)
    steps = [f"{n + 1:,} of {thinning.shape[-1]:,}" for n in thinning.frames]
    if dim in thinning.metadata.coordinates:
        steps = [f"{step}, {name} {label}" for step, label in zip(steps, labels)]
    return {
        "steps": steps,
        "panels": [(x, plots.frames(x), plots.scale(x)) for x in found],
        "noun": "Band" if dim.lower() in ("band", "bands", "wavelength") else "Frame",
    }


def _filled(result: Result, thinning: panels.Thinning) -> dict[str, Any] | None:
    """The problem's excerpt. A cell has the given value, or the estimate and its deviation."""
    excerpt = thinning.metadata.excerpt
    if not excerpt or not np.isnan(given := excerpt["values"]).any():
        return None
    # Labels may repeat, so the entries are asked for by their places.
    bare = result._record.replace(layout=result._record.layout.replace(labels={}), metadata=None)
    mean, var = Result(bare, result._arrays).predict(excerpt["rows"][:, None], excerpt["columns"])
    cells = [
        [
            _with_spread(m, math.sqrt(v)) if np.isnan(x) else (_number(x, 6), None)
            for x, m, v in zip(*row)
        ]
        for row in zip(given, mean, var)
    ]
    corner, rows = _labels(thinning, 0, excerpt["rows"])
    columns = _labels(thinning, 1, excerpt["columns"])[1]
    return {
        "corner": corner,
        "columns": columns,
        "rows": list(zip(rows, cells)),
        "shape": thinning.shape,
    }


def _matrix(result: Result, truth: Any, measurements: Any, page: dict[str, Any]) -> None:
    thinning = panels.Thinning(result)
    found, error = panels.of(result, thinning, truth, measurements)
    if error is not None:
        page["figures"]["true error of the entries shown"] = as_share(decibels(error))
    if len(thinning.shape) > 2:
        page["film"] = _film(found, thinning)
    else:
        sides = [_labels(thinning, n, thinning.key[n]) for n in (0, 1)]
        page["answer"] = [Plot(x.title, plots.matrix(x, *sides)) for x in found]
        page["filled"] = _filled(result, thinning)
    notes = {
        "The pictures are thinned, so they show only some of the entries.": max(thinning.steps) > 1,
        "Complex values are shown by their modulus.": np.dtype(result.b.dtype).kind == "c",
        "The standard deviation is a rough guide: it leaves out what the model misses.": (
            "error_map" not in result.names
        ),
    }
    page["notes"] = [text for text, holds in notes.items() if holds]
    page["notes"] += [f"They show position {n + 1} along {x}." for x, n in thinning.fixed.items()]
    if result.rank:
        caption = "A component near the dashed line is barely determined."
        page["plots"].append(Plot("Spectrum", plots.spectrum(result), caption))


def _finished(result: Result, truth: Any, measurements: Any, page: dict[str, Any]) -> None:
    record = result._record
    page["tone"], page["headline"] = _headline(result)
    page["sentences"] = [result.reason, result.advice]
    for name, x in record.facts().items():
        page["figures"][schema.FACTS[name]] = as_share(x) if name.endswith("_db") else x
    if result.rank is not None:
        _matrix(result, truth, measurements, page)
    else:
        names = [x for x in result.names if f"{x}_var" in result.names]
        page["answer"] = [Plot(x, plots.block(result, x)) for x in names]
        page["notes"] = ["Bars reach two standard deviations either side."]
    learned = {k: x for k, x in result._lines().items() if k.startswith(("prior", "likelihood"))}
    settings = dict(record.settings)
    versions = settings.pop("versions", {})
    page["details"] |= {"What was learned": learned, "Options": settings, "Versions": versions}


def _running(history: list[dict[str, Any]], page: dict[str, Any]) -> None:
    page["tone"], page["headline"] = "fair", "The job is still running, or was interrupted."
    page["sentences"] = [
        f"After {history[-1]['passes']} passes the error is {as_share(history[-1]['error_db'])}."
        if history
        else "It has made no pass yet.",
        "The same solve command resumes an interrupted job.",
    ]


def render(path: str, truth: Any = None, measurements: Any = None) -> str:
    """`truth` and `measurements` are arrays that can be sliced, to show beside the estimate."""
    _, content = manifest.read(path, "result")
    problem = {key: shown(x) for key, x in content["problem"].items()}
    page: dict[str, Any] = {"figures": {}, "plots": [], "details": {"The problem": problem}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a label in a script that the plots' font lacks
        if content["finished"]:
            _finished(result := open_result(path), truth, measurements, page)
            history = [vars(x) for x in result.history]
        else:
            _running(history := job.progress(path), page)
            page["details"]["Options"] = content["identity"]
    steps = [x for x in history if x["event"] in (Event.STEP, Event.REJECTED)]
    page["plots"][:0] = [
        Plot(title, plots.course(steps, key, label), caption)
        for key, (title, label, caption) in COURSES.items()
        if len({x[key] for x in steps}) > 1
    ]
    page["details"]["Time of the average thread"] = {
        name: f"{sum(x[name] for x in history):.3g} s"
        for name in ("reading", "computing", "waiting")
    }
    template, script = (
        resources.files(__package__).joinpath(x).read_text("utf-8")
        for x in ("page.html", "film.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page |= {"name": os.path.basename(path), "script": script, "digest": digest}
    return str(jinja2.Template(template, autoescape=True).render(page, number=_number))
