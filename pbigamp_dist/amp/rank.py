"""Learning the rank: drop components that the data do not support, and add those that they show."""

import numpy as np

from ..arrays import Array, Totals
from ..models.base import Shared
from ..models.lowrank.factors import Factors
from . import spectrum
from .rounds import Place
from .spectrum import Execute, Spectrum
from .state import Attempt, Iterate, Setup
from .step import for_workers
from .stopping import POOR_DB, progress_db

# Strengths, as `Factors.strengths` gives them. A dead component would only act as noise. A weak
# one is what noise alone sustains, but it may yet grow while the error is falling fast.
DEAD, WEAK = 1.15, 2.1
# A component that keeps only this share of its energy over three steps is following the error down.
FADING = 0.25
# Steps for a new component to prove itself.
PROBATION = 5
# Progress over three steps, below which the run counts as slow.
SLOW_DB = 1.0
# Once the error is small, searching goes on only while each search gains this much.
WORTH_DB = 0.4
# Below this error, a pause mostly means that a few outliers are undecided, and their residual would
# pass for components. So the search waits for the end.
FINE_DB = -50.0
FIRST_PROBES, SPARE_PROBES = 16, 5
POWER_ITERATIONS = 3
# However high a component stands, it is doubted by this times its lump, within limits.
LUMP_DOUBT, LEAST_DOUBT, MOST_DOUBT = 1.5, 0.01, 0.8
# In a residual, the errors of the known components also stand high. Trusted, they would stay.
LATER_DOUBT = 0.5


def is_learned(setup: Setup) -> bool:
    return isinstance(setup.model, Factors) and setup.model.gauged and not setup.guess


def of(setup: Setup, at: Iterate) -> int | None:
    if isinstance(setup.model, Factors):
        return at.shared.blocks["b"].mean.shape[1] - setup.model.pinned
    return None


def room(setup: Setup, at: Iterate) -> int:
    """How many more components there could be."""
    model = setup.model
    assert isinstance(model, Factors)
    # Nearer to full rank, variances per entry fail to describe the error, which would read low.
    most = setup.rank or (min(model.height, model.frames) + 1) // 2
    return most - (of(setup, at) or 0)


def search_passes(model: Factors, iterations: int = POWER_ITERATIONS) -> int:
    return 1 if model.keeps_residual else 2 + 2 * iterations


def prune(setup: Setup, attempt: Attempt) -> None:
    """A rank that the user gave is filled up again in the answer, with components of zero."""
    model, at = setup.model, attempt.current
    assert isinstance(model, Factors)
    energies = attempt.search.energies = [*attempt.search.energies[-3:], model.energies(at.shared)]
    if at.age - attempt.search.changed < PROBATION:
        return
    stalled = progress_db(attempt.errors, 3) < SLOW_DB / 2
    found = attempt.latest.believed_db < POOR_DB
    if setup.rank is None:
        least = WEAK if stalled and found else DEAD
    else:  # A dead component that stands for nothing makes the posterior wider than the error is.
        least = DEAD if attempt.latest.believed_db > attempt.latest.error_db + 3 else 0.0
    alive = model.strengths(at.shared) >= least
    if setup.rank is None and found and len(energies[0]) >= len(alive):
        alive &= energies[-1] > FADING * energies[0][: len(alive)]
    if not alive.all():
        attempt.current = at.replace(shared=model.keeping(at.shared, alive, setup.priors))
        attempt.search.pruned = at.age


def search_is_due(setup: Setup, attempt: Attempt, ending: bool) -> bool:
    search, at = attempt.search, attempt.current
    if room(setup, at) <= 0:
        return False
    gain = search.error_db - attempt.latest.error_db
    if attempt.latest.error_db < POOR_DB and gain < WORTH_DB:
        return False
    if ending:  # unless the last search was made from much the same place
        return gain > WORTH_DB
    slow = progress_db(attempt.errors, 3) < 3 * SLOW_DB
    return at.age >= search.due and slow and attempt.latest.error_db > FINE_DB


def grow(setup: Setup, attempt: Attempt, execute: Execute, key: tuple[int, ...]) -> None:
    """Search the residual. A search that led nowhere doubles the wait for the next."""
    at, search = attempt.current, attempt.search
    rank = of(setup, at) or 0
    place, totals = execute(spectrum.BackProjection(setup.dtype), at.place)
    assert isinstance(setup.model, Factors)
    known = at.shared.blocks["b"].mean[:, setup.model.pinned :]
    probes = max(rank, FIRST_PROBES // 2)
    found = look(setup.model, known, execute, place, totals, probes, POWER_ITERATIONS, key)
    count = min(found.significant, room(setup, at)) if found else 0
    if found and count:
        attempt.current, search.changed = extended(setup, at, execute, found, count), at.age
    paid_off = count and rank > search.rank
    search.interval = PROBATION + 1 if paid_off else 2 * max(search.interval, PROBATION)
    search.due = at.age + search.interval
    search.error_db = attempt.latest.error_db
    search.rank = rank


def look(
    model: Factors,
    known: Array,
    execute: Execute,
    place: Place,
    heard: Totals,
    probes: int,
    iterations: int,
    key: tuple[int, ...],
) -> Spectrum | None:
    """The spectrum of the back-projection beside the `known` components, or None for silence."""
    probes = min(probes, min(model.height, model.frames) - known.shape[1])
    if probes <= 0 or "margins" not in heard or not np.all(heard["margins"].sum(axis=0) > 0):
        return None
    return spectrum.analyse(model, execute, place, heard["margins"], known, probes, iterations, key)


def extended(
    setup: Setup, at: Iterate, execute: Execute, found: Spectrum, count: int, energy: float = np.inf
) -> Iterate:
    """Add the leading components at their posterior means, and at most `energy` per entry of X."""
    model, power = setup.model, found.right_power[:count]
    assert isinstance(model, Factors)
    share, *cosines = spectrum.beneath(found.heights[:count], model.height, model.frames)
    least = LATER_DOUBT if at.age else LEAST_DOUBT
    doubt = np.clip(LUMP_DOUBT * found.lumps[:count], least, MOST_DOUBT)
    of_b, of_c = np.minimum(cosines, 1 - doubt)
    share *= min(1, energy / (share @ power))
    var = (1 - of_c) * np.maximum(share * power, 1e-12 * share[0] * power[0])
    turn = found.turn[:, :count] * np.sqrt(share * of_c)
    work = spectrum.Extend(*for_workers(setup, at), turn=turn, var=var, means=found.means)
    place, totals = execute(
        work, at.place | {slot: found.place[slot] for slot in ("residual", "right")}
    )
    b = spectrum.widened(at.shared.blocks["b"], np.sqrt(of_b) * found.left[:, :count], 1 - of_b)
    shared = Shared(at.shared.blocks | {"b": b}, at.shared.priors)
    shared = setup.model.adjust(shared, totals | {"pulls": {}}, setup.priors)
    return at.replace(place=at.place | {"blocks": place["blocks"]}, shared=shared, uniform={})
