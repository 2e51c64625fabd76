"""Exact waiting-time tails, decay rates and asymptotic constants of queues."""

from inversion import AccuracyWarning, Estimate, InputError

from . import distributions
from .distributions import *  # noqa: F403
from .errors import NoDecayRateError, NoExactMethodError
from .queue import Queue

__all__ = [
    "AccuracyWarning",
    "Estimate",
    "InputError",
    "NoDecayRateError",
    "NoExactMethodError",
    "Queue",
]
__all__ += distributions.__all__
