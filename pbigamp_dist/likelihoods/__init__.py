"""How a measurement y arises from its noiseless value z. A parameter left out is learned."""

from .base import Likelihood, Response
from .gaussian import Gaussian
from .magnitude import Magnitude
from .mixture import GaussianMixture
from .poisson import Poisson
from .quantised import Quantised

__all__ = [
    "Gaussian",
    "GaussianMixture",
    "Likelihood",
    "Magnitude",
    "Poisson",
    "Quantised",
    "Response",
]
