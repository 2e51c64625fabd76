"""Approximations and bounds for the wait, and their errors against the exact values."""

from .approximate_wait import RangeWarning, approximate
from .approximation import Approximation
from .moments import Moments, NotApplicableError
from .registry import APPROXIMATIONS

__all__ = [
    "APPROXIMATIONS",
    "Approximation",
    "Moments",
    "NotApplicableError",
    "RangeWarning",
    "approximate",
]
