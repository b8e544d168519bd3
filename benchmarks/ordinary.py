"""Tables with the traits of real ones: units, levels, few entries, ratings and video."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

import pbigamp_dist as pb
from pbigamp_dist.metrics import nmse_db

from . import shared
from .measuring import Row, Settings

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]
THIN: dict[str, dict[str, float]] = {
    "1.5": {"oversampling": 1.5},
    "3, skew=0.8": {"oversampling": 3, "skew": 0.8},
    "3, condition=1e4": {"oversampling": 3, "condition": 1e4},
    "3, condition=1e6": {"oversampling": 3, "condition": 1e6},
    "1.2": {"oversampling": 1.2},
}


def ordinary(settings: Settings) -> Iterator[Row]:
    for part in (_units, _measured_tables, _levels, _thin, _ratings, _video):
        yield from part(settings.seeds())


def _at_most(what: str, values: list[float], most: float, form: str = "{:.1f} dB") -> Row:
    median, ninth = np.median(values), np.sort(values)[-2]
    found = f"median {form.format(median)}; ninth of ten seeds {form.format(ninth)}"
    return Row(what, found, form.format(most), ninth <= most, {"values": values})


def a_fifth_hidden(table: np.ndarray, seed: int) -> np.ndarray:
    return np.where(np.random.default_rng([seed, 1]).random(table.shape) < 0.2, np.nan, table)


def filled(table: np.ndarray) -> np.ndarray:
    return pb.solve(pb.Completion(table)).low_rank


def filled_by_scikit_learn(table: np.ndarray) -> np.ndarray:
    """`IterativeImputer` on the standardised table."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    level, scale = np.nanmean(table, 0), np.nanstd(table, 0)
    return IterativeImputer(random_state=0).fit_transform((table - level) / scale) * scale + level


def standardised_error(fill: Callable[[Any], np.ndarray], table: np.ndarray, seed: int) -> float:
    seen = a_fifth_hidden(table, seed)
    return shared.load("awkward").standardised_error(fill(seen), table, np.isnan(seen))


def _units(seeds: range) -> Iterator[Row]:
    errors = [standardised_error(filled, shared.load("awkward").mixed_units(n), n) for n in seeds]
    yield _at_most("`mixed_units`, in standard deviations", errors, 0.16, "{:.3f}")


def _measured_tables(seeds: range) -> Iterator[Row]:
    from sklearn import datasets

    for name, load in (
        ("wine", datasets.load_wine),
        ("breast cancer", datasets.load_breast_cancer),
    ):
        ours, theirs = (
            np.array([standardised_error(fill, load().data, n) for n in seeds])
            for fill in (filled, filled_by_scikit_learn)
        )
        wins = np.sum(ours <= theirs)
        yield Row(
            f"the {name} table, in standard deviations, against `IterativeImputer`",
            f"mean {ours.mean():.3f} against {theirs.mean():.3f}; better on {wins} of 10 seeds",
            "9 seeds",
            wins >= 9,
            {"ours": ours, "theirs": theirs},
        )


def _levels(seeds: range) -> Iterator[Row]:
    for level, dtype, most in ((101325, "f4", -55), (1e9, "f8", -100)):
        drawn = [shared.load("awkward").on_a_level(level, dtype, n) for n in seeds]
        errors = [nmse_db(filled(x).astype(float) - level, changes) for x, changes in drawn]
        yield _at_most(f'`on_a_level({level:g}, "{dtype}")`, the changes', errors, most)


def _thin(seeds: range) -> Iterator[Row]:
    for name, traits in THIN.items():
        drawn = [shared.load("awkward").thin(**traits, seed=n) for n in seeds]
        yield _at_most(f"`thin({name})`", [nmse_db(filled(x), truth) for x, truth in drawn], -70)


def tuned_cmfrec(known: Triplets, asked: Triplets, shape: tuple[int, int]) -> float:
    """Its least error over a grid of ranks and penalties, chosen on the test ratings themselves."""
    from cmfrec import CMF

    table, errors = scipy.sparse.coo_matrix((known[2], known[:2]), shape), []
    for rank, penalty, of_levels in itertools.product((4, 16), (6.0, 10.0, 15.0), (2.0, 5.0)):
        penalties = np.array([of_levels] * 2 + [penalty] * 4)
        fit = CMF(rank, penalties, niter=15, nthreads=1, verbose=False).fit(table)
        errors.append(np.sqrt(np.mean((fit.predict(*asked[:2]) - asked[2]) ** 2)))
    return float(min(errors))


def _ratings(seeds: range) -> Iterator[Row]:
    shape, found = (600, 4000), []
    for known, asked in (star_ratings(n, *shape) for n in seeds):
        mean, var = pb.solve(pb.Completion(known, shape=shape)).predict(*asked[:2])
        error, covered = mean - asked[2], np.mean(abs(mean - asked[2]) < 1.645 * np.sqrt(var))
        found.append((np.sqrt(np.mean(error**2)), tuned_cmfrec(known, asked, shape), covered))
    ours, theirs, covered = np.array(found).T
    wins = np.sum(ours <= theirs)
    yield Row(
        "drawn ratings, in stars, against tuned cmfrec",
        f"mean {ours.mean():.3f} against {theirs.mean():.3f}; better on {wins} of 10 seeds",
        "9 seeds",
        wins >= 9,
        {"ours": ours, "theirs": theirs},
    )
    yield Row(
        "drawn ratings within the 90% interval",
        f"{covered.min():.1%} to {covered.max():.1%}",
        "87 to 93%",
        np.sum(abs(covered - 0.9) <= 0.03) >= 9,
    )


def _video(seeds: range) -> Iterator[Row]:
    video = shared.load().real("vtest-small")
    still = np.broadcast_to(np.median(video, axis=1, keepdims=True), video.shape)
    results = [pb.solve(pb.RobustPCA(video), seed=n) for n in seeds]
    row = _at_most(
        "`RobustPCA` of `vtest-small`, from the median image",
        [nmse_db(x.low_rank, still) for x in results],
        -36,
    )
    rank = max(x.rank or 0 for x in results)
    yield Row(row.what, f"{row.found}; rank {rank} at most", "-36 dB; 5", row.met and rank <= 5)


def star_ratings(seed: int, users: int = 600, items: int = 4000) -> tuple[Triplets, Triplets]:
    """Half stars for 2% of the pairs, and a ninth as many again to test with.

    Popularity and activity follow power laws. Users differ in their level, their noise and the
    strength of their tastes.
    """
    rng = np.random.default_rng(seed)
    activity, popularity = (np.arange(1.0, n + 1) ** -x for n, x in ((users, 0.6), (items, 0.95)))
    keys = rng.exponential(size=(users, items)) / np.outer(activity, popularity)
    count = round(0.02 * users * items / 0.9)
    i, j = np.unravel_index(rng.permutation(np.argpartition(keys, count, None)[:count]), keys.shape)
    i, j = rng.permutation(users)[i], rng.permutation(items)[j]
    tastes = rng.standard_normal((users, 8)) * np.exp(0.3 * rng.standard_normal((users, 1)))
    traits = rng.standard_normal((items, 8)) * 0.3 * 0.8 ** np.arange(8)
    levels = 3.5 + 0.4 * rng.standard_normal(users)[i] + 0.4 * rng.standard_normal(items)[j]
    noise = 0.65 * np.exp(0.35 * rng.standard_normal(users))[i] * rng.standard_normal(count)
    stars = np.round(2 * (levels + (tastes[i] * traits[j]).sum(axis=1) + noise)).clip(1, 10) / 2
    cut = round(0.9 * count)
    return (i[:cut], j[:cut], stars[:cut]), (i[cut:], j[cut:], stars[cut:])
