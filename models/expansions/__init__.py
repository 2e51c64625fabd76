"""Heavy-traffic series in powers of 1 - rho. sympy is loaded when the first one is derived."""

from .quantities import expand
from .series import Series

__all__ = ["Series", "expand"]
