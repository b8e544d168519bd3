import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Totals, half, is_complex, module, power, total
from ..errors import InputError
from .base import LEAST_RATE, Evidence, Posterior, Prior, blend, log_of, normalise


@dataclass(frozen=True, eq=False)
class Alphabet(Prior, tag="prior.Alphabet"):
    """Each unknown is one of a few known values, such as the symbols of a radio link.

    ::

        P(x = points[k]) = weights[k]

    Parameters
    ----------
    points : sequence of numbers
        The values that can occur, real or complex.
    weights : sequence of float, optional
        The probability of each point. They must add up to 1. By default they are learned.

    Examples
    --------
    >>> bits = pb.priors.Alphabet([0, 1], weights=[0.9, 0.1])
    >>> len(pb.priors.Alphabet.qam(16).points)
    16
    """

    points: Any
    weights: Any = None

    def __post_init__(self) -> None:
        if self.points is None:
            raise InputError("Alphabet needs its points, as in Alphabet([-1, 1]).")
        self._parameters("points")
        self._parameters("weights", "zero or more")
        if self.weights is not None and (
            len(self.weights) != len(self.points) or not np.allclose(sum(self.weights), 1)
        ):
            raise InputError("Alphabet needs one weight for each point, and they must add up to 1.")

    @classmethod
    def uniform(cls, points: Any) -> "Alphabet":
        """Return an alphabet whose points are equally likely.

        Parameters
        ----------
        points : sequence of numbers
            The values that can occur.
        """
        return cls(points, [1 / len(points)] * len(points))

    @classmethod
    def bpsk(cls) -> "Alphabet":
        """Return the alphabet of -1 and 1, equally likely."""
        return cls.uniform([-1.0, 1.0])

    @classmethod
    def qpsk(cls) -> "Alphabet":
        """Return the alphabet of 1, 1j, -1 and -1j, equally likely."""
        return cls.uniform([1, 1j, -1, -1j])

    @classmethod
    def qam(cls, order: int) -> "Alphabet":
        """Return a square constellation whose mean energy is 1.

        Parameters
        ----------
        order : int
            The number of points: 4, 16, 64 and so on.
        """
        side = math.isqrt(max(order, 0))
        if side < 2 or side * side != order:
            raise InputError(f"A square QAM has 4, 16, 64, ... points, not {order}.")
        axis = np.arange(side) - (side - 1) / 2
        points = (axis[:, None] + 1j * axis).ravel()
        return cls.uniform(points / np.sqrt(power(points).mean()))

    def guess(self, energy: Any) -> dict[str, Any]:
        return {"weights": (1 / len(self.points),) * len(self.points)}

    def _cases(self, evidence: Evidence) -> tuple[list[Array], Array]:
        field, precision = evidence
        if not is_complex(field) and any(is_complex(point) for point in self.points):
            raise InputError(
                "A complex alphabet needs a complex problem. Give y as complex numbers."
            )
        logs = [
            log_of(weight, field)
            + half(field) * (2 * (field.conj() * point).real - precision * power(point))
            for point, weight in zip(self.points, self.weights)
        ]
        return normalise(logs, field)

    def posterior(self, evidence: Evidence) -> Posterior:
        shares, _ = self._cases(evidence)
        mean, var = blend(shares, list(self.points), [0.0] * len(shares))
        counts = module(var).stack([total(share) for share in shares])
        return Posterior(mean.astype(evidence.field.dtype), var, {"counts": counts})

    def log_evidence(self, evidence: Evidence) -> Array:
        return self._cases(evidence)[1]

    def learn(self, statistics: Totals) -> dict[str, Any]:
        counts = statistics["counts"] + LEAST_RATE
        return {"weights": tuple(counts / counts.sum())}
