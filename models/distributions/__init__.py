"""Laws for interarrival and service times. A new family is one file, and one line here."""

from .base import Distribution
from .discrete import Deterministic, Discrete
from .gamma import Erlang, Gamma
from .hyperexponential import H2, Exponential, HyperExponential
from .inverse_gaussian import InverseGaussian
from .mixture import Mixture
from .phase_type import HypoExponential, PhaseType
from .shifted import ShiftedExponential
from .spec import parse_spec
from .uniform import Uniform

__all__ = [
    "H2",
    "Deterministic",
    "Discrete",
    "Distribution",
    "Erlang",
    "Exponential",
    "Gamma",
    "HyperExponential",
    "HypoExponential",
    "InverseGaussian",
    "Mixture",
    "PhaseType",
    "ShiftedExponential",
    "Uniform",
    "parse_spec",
]
