"""A computed value with its error."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """A result with its status. The first three fields are scalars, or arrays of one shape.

    Attributes
    ----------
    value
        Floats; with ``digits=``, mpmath numbers.
    error
        The estimated absolute error of the whole computation. It is an estimate, not a proof.
    converged
        Whether each value met its accuracy target.
    method
        The name of the method that gave the values.
    message
        Where a value missed its target: why, and what to try. Otherwise empty.
    """

    value: Any
    error: Any
    converged: Any
    method: str
    message: str = ""

    def __float__(self) -> float:
        return float(self.value)
