"""Tests for a prior, likelihood or model of your own.

Each raises AssertionError with what is off.
"""

from .distributions import check_likelihood, check_prior
from .structure import check_model

__all__ = ["check_likelihood", "check_model", "check_prior"]
