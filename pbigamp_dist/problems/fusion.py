"""One sharp cube from several cameras that each blur it in their own way."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ..amp.damping import Guarded
from ..arrays import arrays_in
from ..errors import InputError
from ..likelihoods import Likelihood
from ..models import Shard
from ..models.fusion import Cameras, sharpest_camera
from ..models.iterate import Setup
from ..operators import arguments
from ..operators.measurements import Measurements, stored
from ..priors import Gaussian, Prior
from ..shard import as_it_is
from . import inputs
from .base import Problem, SolverDefaults
from .factored import factor_priors
from .layout import Layout


class Fusion(Problem):
    """Recover one sharp cube from several cameras that each blur it in their own way.

    X has a row for each band and a column for each pixel. Each camera sees::

        Y = F @ X @ G + noise,    X = b @ c

    Parameters
    ----------
    cameras : sequence of (F, G, Y)
        For each camera, the matrix F that mixes the bands, the matrix G that blurs and samples
        the pixels, and the image Y. F or G may be None, for the identity. The camera with the
        most bands should resolve the spectra, because the solver starts from it.
    rank : int, optional
        The rank of X. By default it follows from the camera with the most bands.
    likelihood : Likelihood, optional
        How noise enters the measurements: one of `pb.likelihoods`. The default is Gaussian
        noise of learned variance.
    prior_b, prior_c : Prior, optional
        What is known of the spectra b, of shape (bands, rank), and of their maps c, of shape
        (rank, pixels). The defaults are zero-mean Gaussians.
    dtype : dtype, optional
        The type to compute in. By default it has single precision only if all floating-point
        input has.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.random((20, 2)) @ rng.random((2, 64))
    >>> blur, filters = np.kron(np.eye(16), np.ones((4, 1))), rng.random((4, 20))
    >>> result = pb.solve(pb.Fusion([(None, blur, x @ blur), (filters, None, filters @ x)]))
    >>> pb.metrics.nmse_db(result.low_rank, x) < -30
    True
    """

    _released: tuple[list[np.ndarray], int | None] | None = None
    """The images and the rank as they were given."""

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
        rank = inputs.checked_rank(rank, height, frames)
        if (rank or 0) > (most := min(max(images, key=len).shape)):
            raise InputError(
                f"The rank {rank} is too high. The camera with the most bands can show a rank "
                f"of at most {most}."
            )
        self._released = images, rank
        rank = rank or _rank_of_priors(prior_b, prior_c, most)
        priors, gauged = factor_priors(prior_b, prior_c, height, frames, rank or 1, dtype)
        ends = np.cumsum([x.size for x in images]).tolist()
        pieces = [
            (Shard(stored(measured.take(slice(start, end)), dtype), meta={"camera": n}),)
            for n, (start, end) in enumerate(zip([0, *ends], ends))
        ]
        model = Cameras(height, frames, frames, gauged, False, tuple(left), tuple(right))
        setup = Setup(model, priors, measured.likelihood, dtype.name, rank)
        self._define(setup, Layout((height, frames)), pieces, as_it_is)

    def _as_released(self) -> Problem:
        if self._released is None:
            return self
        (images, rank), setup, twin = self._released, self._setup, copy.copy(self)
        model, images = vars(setup.model), [x.astype(setup.dtype) for x in images]
        guess = sharpest_camera(model["left"], model["right"], images, rank)
        twin._setup = setup.replace(rank=guess["b"].shape[1], guess=guess)
        return twin

    def _defaults(self) -> SolverDefaults:
        return SolverDefaults(Guarded(0.5), 1000)


def _rank_of_priors(prior_b: Prior | None, prior_c: Prior | None, most: int) -> int | None:
    """Parameters that differ between the components say how many there are."""
    lengths = [x.shape[-1] for x in arrays_in(prior_b) if x.ndim]
    lengths += [x.shape[0] for x in arrays_in(prior_c) if x.ndim == 2]
    if isinstance(prior_c, Gaussian) and np.ndim(prior_c.var) == 1:
        lengths.append(len(prior_c.var))
    return next((length for length in lengths if 1 < length <= most), None)
