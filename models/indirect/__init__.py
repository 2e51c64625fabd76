"""The indirect approach of Whitt (1981): describe arrivals by the congestion they cause in a test system.

Each fit gives the law of the interarrival times of a renewal process, ready for `Queue`.
"""

from .estimates import estimate_congestion, estimate_peakedness
from .families import fit_scv
from .infinite_server import fit_peakedness, heavy_traffic_peakedness, peakedness
from .loss import (
    blocking_probability,
    equivalent_random_group,
    erlang_loss,
    fit_blocking,
    implied_peakedness,
    renewal_blocking,
)
from .single_server import fit_single_server, implied_scv, mean_number_bounds

__all__ = [
    "blocking_probability",
    "equivalent_random_group",
    "erlang_loss",
    "estimate_congestion",
    "estimate_peakedness",
    "fit_blocking",
    "fit_peakedness",
    "fit_scv",
    "fit_single_server",
    "heavy_traffic_peakedness",
    "implied_peakedness",
    "implied_scv",
    "mean_number_bounds",
    "peakedness",
    "renewal_blocking",
]
