"""Numerical inversion of Laplace transforms and generating functions, with error estimates."""

from .errors import AccuracyWarning, InputError
from .estimate import Estimate

__all__ = ["AccuracyWarning", "Estimate", "InputError"]
