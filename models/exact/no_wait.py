"""Queues where no service outlasts the shortest interarrival time, such as D/D/1."""

from fractions import Fraction
from functools import cached_property

from inversion.arithmetic import Number
from inversion.ball import Ball
from inversion.octaves import Features

from ..errors import NoDecayRateError
from .derived import Sojourn, Workload
from .law import Law
from .problem import Problem
from .solver import Solver
from .transform_law import TransformLaw


class NoWait(Solver, TransformLaw):
    method = "no-wait"
    support = (Fraction(0), Fraction(0))
    affordable_digits = 150
    tilt = 0

    @staticmethod
    def obstacle(problem: Problem) -> str | None:
        if problem.renewal and problem.service.support[1] <= problem.servers * problem.arrivals.support[0]:
            return None
        return "service times that always end before the server is needed again"

    @cached_property
    def scale(self) -> float:  # type: ignore[override]
        return float(self.problem.arrivals.exact_mean)

    @property
    def features(self) -> Features:
        return Features((self.scale, self.scale))

    @property
    def atom(self) -> Ball:
        return self.ar.lift(1)

    def transforms(self, s: Number) -> tuple[Ball, Ball]:
        return self.ar.lift(s * 0 + 1), self.ar.lift(s * 0)

    def moment(self, order: int) -> Ball:
        return self.ar.lift(0)

    def decay_rate(self) -> Ball:
        raise NoDecayRateError("there is no decay rate: nobody ever waits")

    asymptotic_constant = decay_rate

    def sojourn(self) -> Law:
        return Sojourn(self, self.problem.service)

    def workload(self) -> Law:
        if self.problem.servers > 1:
            return super().workload()
        return Workload(self, self.problem.service, self.problem.load)
