"""Moments of an unnormalised density on the real line, by brute force."""

import numpy as np
from scipy.special import logsumexp

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def moments(log_density, landmarks, atoms=()):
    """log mass, mean and variance. Panels shrink geometrically towards each landmark and the mode.

    `atoms` are (point, log mass) pairs.
    """
    ladder = 10.0 ** np.arange(-17, 10, 0.125)
    marks = list(landmarks)
    for _ in range(4):
        edges = np.unique(np.add.outer(marks, np.r_[-ladder, 0, ladder]))
        radius = np.diff(edges)[:, None] / 2
        x = (edges[:-1, None] + radius * (1 + NODES)).ravel()
        with np.errstate(all="ignore"):
            height = log_density(x)
            logs = height + np.log(radius * WEIGHTS).ravel()
        marks.append(x[np.argmax(height)])
    x, logs = np.r_[x, [a for a, _ in atoms]], np.r_[logs, [b for _, b in atoms]]
    mass = logsumexp(logs)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    origin = x[np.argmax(logs)]
    shift = weights @ (x - origin)
    return mass, origin + shift, weights @ (x - origin - shift) ** 2
