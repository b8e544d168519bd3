"""From splitting's estimate to beliefs about b, c and the outliers. None of it takes a pass."""

import numpy as np

from ... import tuning
from ...arrays import conj, real_dtype
from ...models import Belief
from ...models.base import Shared
from ...models.framed import Framed
from ...models.iterate import Setup
from ...priors import Gaussian, Prior
from ...priors.base import bounded_rate
from ...rounds import Place, Runner
from .low_rank import Thresholded
from .schedule import Temperature
from .step import PARTS, Publish, Separate
from .structures import ESTIMATE, Setting, Structure


def beliefs(
    setup: Setup,
    runner: Runner,
    whole: Structure,
    place: Place,
    setting: Setting,
    temperature: Temperature,
    trust: float,
) -> tuple[Place, Shared, float]:
    """The estimate times `trust`, and the mean square that a model without outliers leaves out.

    The variances spread the held-out rows' error evenly, so they are a rough guide.
    """
    model: Framed = setup.model  # type: ignore[assignment]
    parts, source = whole, ESTIMATE
    level, error = temperature.level, temperature.error
    size, dtype = model.height * model.frames, np.dtype(setup.dtype)
    if not isinstance(parts, Thresholded):
        most, last = model.most_components(setup.rank), min(error / 30, tuning.FOREGROUND * level)
        if model.outliers:
            most, last = setup.rank or min(most, tuning.MOST_BACKGROUND), tuning.FOREGROUND * level
        parts = Thresholded.of(
            np.zeros((model.height, 0), dtype), model.frames, model.outliers, most
        )
        thresholds, source = (
            np.geomspace(level if model.outliers else last, last, tuning.FOREGROUND_ROUNDS),
            PARTS,
        )
        for turn, threshold in enumerate([10 * thresholds[0], *thresholds]):
            setting = setting._replace(threshold=float(threshold), turn=turn)
            place, totals = runner.run(Separate(whole, parts, setting), place)
            parts = parts.learned(totals, setting)
            runner.forget(PARTS, place)
    b = parts.basis[:, : parts.rank] * model.height**0.5
    turn = (parts.b.T @ conj(b) / model.height).astype(dtype)
    place, totals = runner.run(
        Publish(whole, source, b, turn, trust, error / model.height, error), place
    )
    energies = totals.components / model.frames
    b_var = np.zeros(b.shape) + np.minimum(error / (model.frames * energies + 1e-300), 1)
    priors: dict[str, Prior] = {
        "b": Gaussian().replace(mean=np.zeros(len(energies)), var=np.ones(len(energies))),
        "c": Gaussian().replace(mean=np.zeros(len(energies)), var=energies),
    }
    if model.outliers:
        given, count, energy = setup.priors["sparse"], totals.outliers, totals.outlier_energy
        found = {
            "rate": bounded_rate(count / size),
            "var": float(energy / count if count else error),
        }
        priors["sparse"] = given.start(float(energy / size) + error).adopt(found, given)
    notes = {"splitting": True, "images": source == PARTS}
    shared = Shared({"b": Belief(b, b_var.astype(real_dtype(dtype)), b)}, priors, notes)
    return {"blocks": place["blocks"]}, shared, 0.0 if model.outliers else totals.rest / size
