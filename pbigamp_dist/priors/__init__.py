"""What is believed about the unknowns before measuring. A parameter left out is learned."""

from .alphabet import Alphabet
from .base import Evidence, Posterior, Prior
from .bernoulli_gaussian import BernoulliGaussian
from .gaussian import Gaussian
from .known import Known
from .laplace import Laplace
from .mixture import GaussianMixture
from .non_negative import NonNegative

__all__ = [
    "Alphabet",
    "BernoulliGaussian",
    "Evidence",
    "Gaussian",
    "GaussianMixture",
    "Known",
    "Laplace",
    "NonNegative",
    "Posterior",
    "Prior",
]
