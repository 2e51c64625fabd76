"""Exact waiting-time tails, decay rates and asymptotic constants of queues."""

from inversion import AccuracyWarning, Estimate, InputError

from . import arrivals, distributions
from .arrivals import *  # noqa: F403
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
__all__ += arrivals.__all__
__all__ += distributions.__all__
