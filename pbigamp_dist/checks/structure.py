"""A model's products against its Jacobian, which is found by moving one unknown at a time."""

import functools
import math
import operator
from typing import Any

import numpy as np

from ..arrays import add, map_arrays, power
from ..draws import normal
from ..errors import InputError
from ..models import AdjointSums, Belief, Moments
from ..models.base import View
from ..problems.base import Problem
from .distributions import agree

# The second derivatives take a forward product for each pair of unknowns.
MOST_UNKNOWNS = 200


def sweep(
    problem: Problem, view: View, s: Any = None, s_var: Any = None
) -> tuple[Moments, dict[str, AdjointSums]]:
    """The model's moments, and given s its pulls, with all shards and tiles joined."""
    model, source = problem._setup.model, problem._shards()
    tiled = [name for name, unknown in model.unknowns().items() if unknown.tiled]
    views = [
        view | {name: map_arrays(operator.itemgetter(at), view[name]) for name in tiled}
        for at in model.tiles()
    ]
    inputs = [model.prepare(x, {}) for x in views]
    sums: list[Any] = [{} for _ in views]
    moments, done = [], 0
    for index, info in enumerate(source.infos):
        shard, rows = model.load(source.read(index)), slice(done, done + info.rows)
        shard, own = shard.replace(arrays=dict(shard.arrays)), [inputs[t] for t in shard.tiles]
        moments.append(model.forward(shard, own))
        if s is not None:
            model.adjoint(shard, own, s[rows], s_var[rows], [sums[t] for t in shard.tiles])
        done = rows.stop
    parts = [_pulls(model, x, found) for x, found in zip(views, sums) if found]
    pulls: dict[str, AdjointSums] = functools.reduce(add, parts, {}) if len(views) == 1 else {}
    for name in parts[0] if parts and not pulls else ():
        each = [part[name] for part in parts]
        columns = zip(*(vars(x).values() for x in each))
        join: Any = np.concatenate if name in tiled else sum
        pulls[name] = AdjointSums(*(None if x[0] is None else join(x) for x in columns))
    return Moments(*map(np.concatenate, zip(*moments))), pulls


def _pulls(model: Any, view: View, sums: Any) -> dict[str, AdjointSums]:
    early = {}

    def stand_still(name: str, pull: AdjointSums) -> Belief:
        early[name] = pull
        return view[name].replace(mean=view[name].damped_mean)

    return model.pulls(view, sums, stand_still) | early


def check_model(problem: Problem, *, variances: bool = True) -> None:
    """Test a model of your own: z must be bilinear, and `adjoint` must match its Jacobian.

    Parameters
    ----------
    problem : Problem
        A problem that uses the model, with at most 200 unknowns.
    variances : bool, default True
        Whether to test every sum of variances too. Pass False if the model approximates them on
        purpose.

    Raises
    ------
    AssertionError
        If a check fails. The message says what differs.

    Examples
    --------
    >>> tensor = np.random.default_rng(0).standard_normal((8, 2, 3))
    >>> pb.checks.check_model(pb.Bilinear(tensor, np.ones(8)))
    """
    dtype, rank = problem._setup.dtype, problem._setup.rank or 2
    rank += problem._setup.model.pinned
    shapes = {
        k: tuple(n or rank for n in x.shape) for k, x in problem._setup.model.unknowns().items()
    }
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    size, tolerance = int(ends[-1]), 1e4 * float(np.finfo(dtype).eps)
    if size > MOST_UNKNOWNS:
        raise InputError(
            f"check_model takes up to {MOST_UNKNOWNS} unknowns, but this problem has {size}."
        )
    mean, damped_mean, root = (normal((n,), 0, (size,), dtype) for n in range(3))
    var, eye = power(root), np.eye(size, dtype=dtype)

    def view(mean: np.ndarray) -> View:
        parts = zip(*(np.split(x, ends[:-1]) for x in (mean, var, damped_mean)))
        return {
            k: Belief(*(x.reshape(shape) for x in part))
            for (k, shape), part in zip(shapes.items(), parts)
        }

    def jacobian(at: np.ndarray) -> np.ndarray:
        z = np.stack([sweep(problem, view(x))[0].z for x in (at, *(at + eye))], axis=1)
        return z[:, 1:] - z[:, :1]

    s, root = (normal((n,), 0, (problem._summary.count,), dtype) for n in (3, 4))
    s_var = power(root)
    moments, pulls = sweep(problem, view(mean), s, s_var)

    def joined(field: str) -> np.ndarray:
        found = (vars(pulls[k])[field] if k in pulls else None for k in shapes)
        return np.concatenate(
            [
                np.zeros(shape).ravel() if x is None else x.ravel()
                for x, shape in zip(found, shapes.values())
            ]
        )

    at_mean, at_bar = jacobian(mean), jacobian(damped_mean)
    moved = moments.z - sweep(problem, view(damped_mean))[0].z
    agree(
        moved, (at_mean + at_bar) @ (mean - damped_mean) / 2, tolerance, "As a bilinear function, z"
    )
    agree(joined("gradient"), s @ at_bar.conj(), tolerance, "The adjoint's gradient")
    if variances:
        second = np.stack([power(jacobian(mean + unit) - at_mean) for unit in eye], axis=2) @ var
        agree(moments.linear_var, power(at_mean) @ var, tolerance, "The forward linear variance")
        agree(moments.cross, second @ var / 2, tolerance, "The forward cross term")
        agree(joined("precision"), s_var @ power(at_bar), tolerance, "The adjoint's precision")
        agree(joined("correction"), s_var @ second, tolerance, "The adjoint's correction")
