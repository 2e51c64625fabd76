"""The queue as the solvers see it."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from inversion.arithmetic import Arithmetic, Number

from ..distributions import Distribution


@dataclass(frozen=True)
class Problem:
    """A stable first-come, first-served queue.

    `arrivals` is the law of the interarrival times, or a Markovian arrival process. Either way its `exact_mean`
    is the mean time between customers.
    """

    arrivals: Any
    service: Distribution
    servers: int = 1

    @property
    def renewal(self) -> bool:
        return isinstance(self.arrivals, Distribution)

    @property
    def single_renewal(self) -> bool:
        """Whether this is GI/G/1."""
        return self.renewal and self.servers == 1

    @cached_property
    def load(self) -> Fraction:
        return Fraction(self.service.exact_mean) / (self.servers * self.arrivals.exact_mean)

    @cached_property
    def slack(self) -> Fraction:
        """EU - EV/servers, exactly, since near load 1 it cannot be had from rounded means."""
        return self.arrivals.exact_mean - Fraction(self.service.exact_mean) / self.servers

    def slack_in(self, ar: Arithmetic) -> Number:
        """`slack` in this arithmetic, with the error of a mean that is known only from a quadrature."""
        laws = (self.arrivals, self.service) if self.renewal else (self.service,)
        error = sum(law.moment_error * float(law.exact_mean) for law in laws if law.moment_error)
        return ar.inexact(ar.plain.number(self.slack), error)
