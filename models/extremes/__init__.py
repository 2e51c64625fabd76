"""The largest wait, workload or number in system over a long interval (Berger and Whitt 1995)."""

from .brownian import brownian_gumbel, iid_gumbel, knee
from .exact_law import exact_maximum
from .fitting import fit_gumbel
from .limit import Gumbel
from .routes import approximate_maximum, gig1_gumbel, gumbel

__all__ = [
    "Gumbel",
    "approximate_maximum",
    "brownian_gumbel",
    "exact_maximum",
    "fit_gumbel",
    "gig1_gumbel",
    "gumbel",
    "iid_gumbel",
    "knee",
]
