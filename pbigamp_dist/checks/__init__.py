"""Tests for an operator, prior, likelihood or model of your own.

Each raises AssertionError with what is off.
"""

from .distributions import check_likelihood, check_prior
from .operator import check_operator
from .structure import check_model

__all__ = ["check_likelihood", "check_model", "check_operator", "check_prior"]
