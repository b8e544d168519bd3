"""Tables with the traits of real ones: units, levels, few entries, ratings and video."""

import numpy as np

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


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
