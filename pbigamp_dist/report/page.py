"""One HTML page on a result, with its pictures inside it."""

import os
from importlib import resources
from typing import Any

import jinja2

from .. import tuning
from ..amp.outcomes import Status
from ..problems.base import shown
from ..results.result import Result, open_result
from ..store import job, manifest
from . import pictures


def _verdict(result: Result) -> tuple[str, str, str]:
    """A tone, a headline and a sentence."""
    share = 100 * 10 ** (result.error_db / 20)
    amount = f"{share:.0f}" if share >= 10 else f"{share:.2g}" if share >= 0.001 else "0.001"
    sentence = (
        f"It predicts a measurement that it has not seen to within {amount}% "
        f"({result.error_db:.1f} dB), noise included. {result.advice}"
    )
    if result.status == Status.CONVERGED:
        return "good", "The answer fits the data.", sentence
    if result.status == Status.NOISY:
        return "fair", "The answer has settled, but the data are noisy.", sentence
    if result.error_db > tuning.POOR_DB:
        return "bad", "The answer is poor.", sentence
    return "fair", "The solver stopped before it had converged.", sentence


def render(path: str) -> str:
    _, content = manifest.read(path, "result")
    tables: dict[str, dict[str, Any]] = {}
    figures: list[tuple[str, str, str]] = []
    if content["finished"]:
        result = open_result(path)
        history = [vars(x) for x in result.history]
        verdict = _verdict(result)
        settings = dict(result._record.settings)
        tables["What was found"] = {key: x for key, x in result._lines().items() if key != "advice"}
        if result.rank is None:
            figures.append(
                (
                    "The answer",
                    pictures.unknowns(result),
                    "Bars reach two standard deviations either side.",
                )
            )
        else:
            figures.append(
                (
                    "The answer",
                    pictures.matrix(result),
                    "The uncertainty is the low-rank part's, and on images and instruments only a "
                    "rough guide. Complex values are shown by their modulus, and large arrays "
                    "are thinned.",
                )
            )
        if result.rank:
            figures.append(
                (
                    "Spectrum",
                    pictures.spectrum(result),
                    "A component near the dashed line is barely determined.",
                )
            )
        versions = settings.pop("versions", {})
        more = {"Options": settings, "Versions": versions}
    else:
        history, more = job.progress(path), {"Options": content["identity"]}
        so_far = (
            f"After {history[-1]['passes']} passes the error is {history[-1]['error_db']:.1f} dB."
            if history
            else "It has made no pass yet."
        )
        verdict = (
            "fair",
            "The job is still running, or was interrupted.",
            f"{so_far} The same solve command resumes an interrupted job.",
        )
    if any(x["event"] == "step" for x in history):
        figures.append(
            (
                "Convergence",
                pictures.convergence(history),
                "Lower error is better. A cross marks a step that was taken back.",
            )
        )
    if history:
        figures.append(
            (
                "Where the time went",
                pictures.timing(history),
                "For the average thread. Waiting is time spent on the driver, the network "
                "and other threads.",
            )
        )
    tables |= {"The problem": {key: shown(x) for key, x in content["problem"].items()}} | more
    template = jinja2.Template(
        resources.files(__package__).joinpath("page.html").read_text("utf-8"), autoescape=True
    )
    return str(
        template.render(
            name=os.path.basename(path), verdict=verdict, figures=figures, tables=tables
        )
    )
