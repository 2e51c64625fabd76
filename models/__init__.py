"""Exact waiting-time tails, decay rates and asymptotic constants of queues."""

from inversion import AccuracyWarning, Estimate, InputError

from . import distributions
from .distributions import *  # noqa: F403
from .errors import NoDecayRateError, NoExactMethodError

__all__ = [
    "AccuracyWarning",
    "Estimate",
    "InputError",
    "NoDecayRateError",
    "NoExactMethodError",
]
__all__ += distributions.__all__
