"""A quantum state: X is Hermitian and positive, and has trace one.

Hermitian observables and real expectations treat X and its adjoint alike, so the iteration finds
a Hermitian X by itself. It only remains to project the answer on the states.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from ..arrays import Totals, conj, double, power
from ..operators.matrices import Dense
from ..priors import Gaussian
from ..rounds import Execute
from .base import Belief
from .iterate import Iterate
from .lowrank.factors import Residual
from .rewriting import gathered, replaced
from .sensing import Sensing

# A trace this close to one is made one, however small the answer's error is believed to be.
NEAR_ONE = 1e-3
TINY = 1e-30


@dataclass(frozen=True)
class Density(Sensing, tag="model.Density"):
    def residual(self, sums: Totals) -> Residual:
        """With its energy spread as its precision is.

        The search for components evens out the rows' energies, and that would erase a state that
        lies in a few rows, as a basis state does.
        """
        gradient, precision = (vars(x)["values"] for x in super().residual(sums))
        even = precision * (power(gradient).sum() / (precision.sum() + TINY))
        return Dense(gradient, even), Dense(precision)

    def finished(self, at: Iterate, execute: Execute) -> Iterate:
        """b becomes the eigenvectors, of unit mean power, and c their adjoint times eigenvalues."""
        b, c = at.shared.blocks["b"], gathered(at, execute, "c")
        values, vectors = _positive_part(double(b.mean), double(c.mean))
        error = (b.var.sum(0) @ power(c.mean).sum(0) + c.var.sum(0) @ power(b.mean).sum(0)) ** 0.5
        values = _normalised(values, float(error))
        mean, sizes = vectors * self.height**0.5, values / self.height
        var = b.var @ power(np.linalg.lstsq(double(b.mean), mean)[0])
        blocks = {}
        for name, pair in {"b": (mean, var), "c": (conj(mean) * sizes, var * sizes**2)}.items():
            own = pair[0].astype(b.mean.dtype)
            blocks[name] = Belief(own, pair[1].astype(b.var.dtype), own)
        priors = {
            "b": Gaussian().replace(mean=0 * sizes, var=np.ones(len(sizes))),
            "c": Gaussian().replace(mean=0 * sizes, var=sizes**2),
        }
        at = replaced(at, execute, blocks)
        return at.replace(shared=at.shared.replace(priors=priors))


def _positive_part(b: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The leading positive eigenvalues of the Hermitian part of b @ c.T, with their vectors."""
    basis = np.linalg.qr(np.hstack([b, conj(c)]))[0]
    small = (conj(basis).T @ b) @ (c.T @ basis)
    values, vectors = np.linalg.eigh((small + conj(small).T) / 2)
    count = np.sum(np.linalg.eigvals(c.T @ b).real > 0)
    kept = np.flatnonzero(values > 0)[::-1][:count]
    return values[kept], basis @ vectors[:, kept]


def _normalised(values: np.ndarray, error: float) -> np.ndarray:
    """Scaled to a sum of one, unless that would move X by more than its error."""
    trace = values.sum()
    if not trace:
        return values
    if abs(1 / trace - 1) <= max(error / np.linalg.norm(values), NEAR_ONE):
        return values / trace
    cause = (
        "The rest is probably spread over many small eigenvalues, as depolarising noise does."
        if trace < 1
        else "Check that y holds expectations, and that the observables have the right size."
    )
    warnings.warn(
        f"The state's low-rank part has the trace {trace:.3g}, and was not scaled to 1. {cause}",
        stacklevel=1,
    )
    return values
