"""The last look at an answer for X: what speaks against it, beyond how it fits y."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import tuning
from ..arrays import Array, Sums, Totals, double, energy, power, to_host, total
from ..decibels import decibels
from ..models.framed import Framed
from ..models.iterate import Setup, Viewing, for_workers
from ..rounds import Runner, Slots
from . import stopping
from .outcomes import Doubt, Status
from .state import Options, Scored


@dataclass
class Sizes(Sums):
    energy: Array
    frames: Array  # all of them, added up
    variance: Array  # the posterior's


@dataclass(frozen=True)
class Measure(Viewing):
    sweeps = False

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Sizes]:
        view = self.view(model, slots)
        b, c = view["b"], view["c"]
        x = c.mean @ b.mean.T
        of_b, of_c = (double(power(block.mean).sum(axis=0)) for block in (b, c))
        b_var, c_var = (double(block.var.sum(axis=0)) for block in (b, c))
        variance = b_var @ (of_c + c_var) + of_b @ c_var
        if model.outliers:
            x, variance = x + view["sparse"].mean, variance + total(view["sparse"].var)
        size = float(to_host(abs(x).max())) or 1.0  # its square may overflow in single precision
        x = x / size
        return {}, Sizes(energy(x) * size**2, double(x.sum(axis=0)) * size, variance)


@dataclass
class Lines(Sums):
    """The count of outliers and their energy, in each row of X and in each column."""

    rows: Array
    columns: dict[int, Array]
    c: dict[int, Array]


@dataclass(frozen=True)
class CountOutliers(Viewing):
    least: float = 0.0
    """Smaller entries of the sparse part do not count."""

    sweeps, on_host = False, True

    def finish(self, model: Any, tile: int, slots: Slots, sums: Totals) -> tuple[Slots, Lines]:
        view = self.view(model, slots)
        sparse = view["sparse"].mean
        both = abs(sparse) > self.least, power(sparse)
        rows, columns = (np.stack([x.sum(axis, dtype=float) for x in both]) for axis in (0, 1))
        return {}, Lines(rows, {tile: columns}, {tile: view["c"].mean})


def _at_stake(b: np.ndarray, lines: Lines) -> float:
    """The share of the low-rank part that could as well be otherwise, with the same sum."""
    c = np.concatenate([lines.c[tile] for tile in sorted(lines.c)])
    columns = np.concatenate([lines.columns[tile] for tile in sorted(lines.c)], axis=1)
    (left, of_left), (right, of_right) = (np.linalg.qr(double(x)) for x in (b, c))
    turn, values, back = np.linalg.svd(of_left @ of_right.T)
    if not (rank := np.count_nonzero(values > 1e-6 * values.max(initial=0))):
        return 0.0
    stake, values = 0.0, values[:rank]
    for vectors, (counts, outliers), length in (
        (left @ turn[:, :rank], lines.rows, len(c)),
        (right @ back[:rank].T, columns, len(b)),
    ):
        shares = power(vectors)
        crowded = counts > tuning.CROWDED * (length - rank)
        stake += np.minimum(shares @ values**2, outliers)[crowded].sum()
        alone = shares[shares.sum(axis=1) > tuning.OWN_COMPONENT]
        stake += tuning.OWN_STAKE * (1 / (alone @ values**-2.0)).sum()
    return float(stake / (values @ values))


def believed_error_db(setup: Setup, answer: Scored, sizes: Sizes) -> float:
    """The error against X by message passing's account. What it takes for noise may be detail."""
    noise_db = tuning.NOISE_ALLOWANCE_DB if setup.likelihood.learned_names() else np.inf
    own = decibels(float(sizes.variance / (sizes.energy + sizes.variance or 1)))
    return min(max(own, answer.reading.error_db - noise_db), 0.0)


def appraised(setup: Setup, options: Options, runner: Runner, answer: Scored) -> Scored:
    """With its doubts, the status that follows from them, and its error against X."""
    model: Framed = setup.model  # type: ignore[assignment]
    at, views = answer.iterate, for_workers(setup, answer.iterate)
    sizes = runner.run(Measure(*views), at.place)[1]
    if not sizes.energy > 0:
        return answer.replace(estimate_error_db=None)
    error_db = answer.estimate_error_db
    if error_db is None:
        error_db = believed_error_db(setup, answer, sizes)
    answer = answer.replace(estimate_error_db=None if options.assess is False else error_db)
    if answer.status not in stopping.CONVERGED:
        return answer

    noisy_db = tuning.NOISY_POOR_DB - tuning.ESTIMATE_MARGIN_DB
    if error_db > (noisy_db if answer.status == Status.NOISY else tuning.POOR_DB):
        answer = answer.doubting(Doubt.UNSEEN, poor=True)
    changes_db = decibels(1 - float(energy(sizes.frames) / (model.frames * sizes.energy)))
    if model.frames > 1 and changes_db < error_db + tuning.STILL_DB and error_db > tuning.SOLVED_DB:
        answer = answer.doubting(Doubt.STILL, poor=error_db > tuning.STILL_POOR_DB)
    if model.outliers and not at.shared.notes.get("images"):
        level = float(sizes.energy) / (model.height * model.frames)
        least = 3 * (level * 10 ** (max(error_db, tuning.SOLVED_DB) / 10)) ** 0.5
        lines = runner.run(CountOutliers(*views, least=least), at.place)[1]
        most_db = tuning.EXACT_SPLIT_DB if error_db < tuning.SOLVED_DB else tuning.SPLIT_DB
        if decibels(_at_stake(at.shared.blocks["b"].mean, lines)) > most_db:
            answer = answer.doubting(Doubt.SPLIT, poor=True)
    return answer
