"""One sharp cube from several cameras that each blur it in their own way."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ..amp.damping import Guarded
from ..errors import InputError
from ..likelihoods import Likelihood
from ..models import Shard
from ..models.fusion import Cameras, sharpest_camera
from ..models.iterate import Setup
from ..operators import arguments
from ..operators.measurements import Measurements, stored
from ..priors import Prior
from ..shard import as_it_is
from . import inputs
from .base import Problem, SolverDefaults
from .factored import factor_priors
from .layout import Layout


class Fusion(Problem):
    """Recover a low-rank X from cameras (F, G, Y), each of which sees Y ~ F @ X @ G.

    With X as bands by pixels, F mixes bands and G blurs and samples pixels. Either may be None, for
    the identity. The camera with the most rows in Y should resolve X's rows (the spectra), because
    it gives the start, and the rank if that is left out.
    """

    def __init__(
        self,
        cameras: Sequence[tuple[Any, Any, Any]],
        rank: int | None = None,
        *,
        likelihood: Likelihood | None = None,
        prior_b: Prior | None = None,
        prior_c: Prior | None = None,
        dtype: Any = None,
    ) -> None:
        likelihood = inputs.checked_likelihood(likelihood)
        if not len(cameras) or any(len(camera) != 3 for camera in cameras):
            raise InputError("cameras must be a sequence of at least one (F, G, Y).")
        images = [
            arguments.dense(y, f"Y of camera {n}", (2,)) for n, (_, _, y) in enumerate(cameras)
        ]
        dtype = inputs.working_dtype(
            dtype, likelihood, *images, *(x for c in cameras for x in c[:2] if x is not None)
        )
        left, right, shapes = [], [], []
        for n, ((f, g, _), image) in enumerate(zip(cameras, images)):
            f, g = (
                scipy.sparse.eye_array(size) if x is None else x
                for x, size in zip((f, g), image.shape)
            )
            rows, height = arguments.shape_of(f, f"F of camera {n}")
            frames, columns = arguments.shape_of(g, f"G of camera {n}")
            if (rows, columns) != image.shape:
                raise InputError(
                    f"Camera {n} has Y of shape {image.shape}, but its F and G make "
                    f"{(rows, columns)}."
                )
            shapes.append((height, frames))
            if shapes[n] != shapes[0]:
                raise InputError(
                    f"Camera {n} sees an X of shape {shapes[n]}, but camera 0 sees {shapes[0]}."
                )
            likelihood.check(image, 0)
            left.append(arguments.matrix(f, f"F of camera {n}", dtype))
            right.append(arguments.matrix(g, f"G of camera {n}", dtype).transposed())
        height, frames = shapes[0]
        measured = Measurements(np.concatenate([x.ravel() for x in images]), likelihood)
        guess = sharpest_camera(
            left,
            right,
            [x.astype(dtype) for x in images],
            inputs.checked_rank(rank, height, frames),
        )
        rank = guess["b"].shape[1]
        priors, gauged = factor_priors(prior_b, prior_c, height, frames, rank, dtype)
        ends = np.cumsum([x.size for x in images]).tolist()
        pieces = [
            (Shard(stored(measured.take(slice(start, end)), dtype), meta={"camera": n}),)
            for n, (start, end) in enumerate(zip([0, *ends], ends))
        ]
        model = Cameras(height, frames, frames, gauged, False, tuple(left), tuple(right))
        setup = Setup(model, priors, measured.likelihood, dtype.name, rank, guess)
        self._define(setup, Layout((height, frames)), pieces, as_it_is)

    def _defaults(self) -> SolverDefaults:
        return SolverDefaults(Guarded(0.5), 1000)
