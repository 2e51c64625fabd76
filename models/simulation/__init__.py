"""A seeded simulator for any `Queue`, which streams its customers and gives confidence intervals."""

from .intervals import Interval
from .run import Simulation, simulate
from .samples import sample_maxima, sample_waits

__all__ = ["Interval", "Simulation", "sample_maxima", "sample_waits", "simulate"]
