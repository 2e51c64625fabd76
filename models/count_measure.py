"""The measures that are not distributions of times: the number in system, and the idle period's moments."""

import math
from typing import Any

import numpy as np

from inversion import Estimate
from inversion.arithmetic import Number
from inversion.ball import Ball

from .distributions.base import MAX_MOMENT
from .evaluation import Evaluator, warn_if_missed
from .exact.counts.law import floor
from .exact.solver import Solver
from .measure import MeasureWithError, _unscaled
from .parameters import whole


class _Moments:
    """Plain values from the estimates of `with_error`."""

    def __init__(self, with_error: Any, owner: Any, name: str) -> None:
        self._with_error, self._owner, self._name = with_error, owner, name

    def __repr__(self) -> str:
        return f"{self._owner!r}.{self._name}"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._owner, self._name)

    @property
    def with_error(self) -> Any:
        """The same methods, each giving an `Estimate`."""
        return self._with_error

    def moment(self, order: int) -> Any:
        """The mean of the power `order`, or inf."""
        return warn_if_missed(self.with_error.moment(order))

    def mean(self) -> Any:
        return warn_if_missed(self.with_error.mean())

    def var(self) -> Any:
        return warn_if_missed(self.with_error.var())

    def std(self) -> Any:
        return warn_if_missed(self.with_error.std())


def _pmf(law: Any, x: Number) -> Ball:
    k = floor(x, law.ar)
    return law.ar.where(np.asarray(k == x, dtype=bool), _unscaled(law, law.probabilities("mass", k)), x * 0)


class _CountEstimates(MeasureWithError):
    @staticmethod
    def _variance(law: Any) -> Ball:
        return law.variance()


class CountWithError:
    """The methods of `Count`, each giving an `Estimate`. They do not warn: read `converged`."""

    def __init__(self, evaluator: Evaluator[Any]) -> None:
        self._shared = shared = _CountEstimates(evaluator, scale=1.0)
        self.sf, self.logsf, self.cdf = shared.sf, shared.logsf, shared.cdf
        self.ppf, self.isf, self.median = shared.ppf, shared.isf, shared.median
        self.moment, self.mean, self.var, self.std = shared.moment, shared.mean, shared.var, shared.std
        self.decay_rate, self.asymptotic_constant = shared.decay_rate, shared.asymptotic_constant

    def pmf(self, k: Any) -> Estimate:
        return self._shared._at("pmf", _pmf, k, (0, 0), (0, 1))


class Count(_Moments):
    """The stationary law of a number N of customers, with the methods of a frozen discrete `scipy.stats` law.

    Shapes, warnings and `with_error` are as for a `Measure`.
    """

    def __init__(self, evaluator: Evaluator[Any], owner: Any) -> None:
        super().__init__(CountWithError(evaluator), owner, evaluator.name)

    def pmf(self, k: Any) -> Any:
        """P(N = k)."""
        return warn_if_missed(self.with_error.pmf(k))

    def sf(self, k: Any) -> Any:
        """P(N > k)."""
        return warn_if_missed(self.with_error.sf(k))

    def logsf(self, k: Any) -> Any:
        """log P(N > k), also where the probability underflows."""
        return warn_if_missed(self.with_error.logsf(k))

    def cdf(self, k: Any) -> Any:
        """P(N <= k)."""
        return warn_if_missed(self.with_error.cdf(k))

    def ppf(self, probability: Any) -> Any:
        """The least k with P(N <= k) >= `probability`."""
        return warn_if_missed(self.with_error.ppf(probability))

    def isf(self, probability: Any) -> Any:
        """The least k with P(N > k) <= `probability`."""
        return warn_if_missed(self.with_error.isf(probability))

    def median(self) -> Any:
        return warn_if_missed(self.with_error.median())

    def decay_rate(self) -> Any:
        """eta in P(N > k) ~ alpha exp(-eta k). Raises `NoDecayRateError` if the tail has no such form."""
        return warn_if_missed(self.with_error.decay_rate())

    def asymptotic_constant(self) -> Any:
        """alpha in P(N > k) ~ alpha exp(-eta k)."""
        return warn_if_missed(self.with_error.asymptotic_constant())


class IdlePeriodWithError:
    """The methods of `IdlePeriod`, each giving an `Estimate`."""

    def __init__(self, evaluator: Evaluator[Solver]) -> None:
        self._evaluator = evaluator

    def _estimate(self, quantity: str, order: int, function: Any) -> Estimate:
        problem = self._evaluator.plan.problem
        infinite = order and problem.single_renewal and problem.arrivals.exact_moment(order) == math.inf
        known = 1.0 if order == 0 else math.inf if infinite else np.nan
        return self._evaluator.estimate(quantity, lambda solver, _: function(solver), known)

    def moment(self, order: int) -> Estimate:
        order = whole("order", order, 0, MAX_MOMENT - 1)
        return self._estimate("moment", order, lambda solver: solver.idle_moment(order))

    def mean(self) -> Estimate:
        return self._estimate("mean", 1, lambda solver: solver.idle_moment(1))

    @staticmethod
    def _variance(solver: Solver) -> Ball:
        problem = solver.problem
        if problem.single_renewal and problem.arrivals.var() == problem.service.var() == 0:
            return solver.ar.lift(0)
        return solver.idle_moment(2) - solver.idle_moment(1) ** 2

    def var(self) -> Estimate:
        return self._estimate("var", 2, self._variance)

    def std(self) -> Estimate:
        def root(solver: Solver) -> Ball:
            variance = self._variance(solver)
            return solver.ar.sqrt(variance if variance.mid >= 0 else solver.ar.lift(0).widened(variance.rad))

        return self._estimate("std", 2, root)


class IdlePeriod(_Moments):
    """How long a single server has stood idle when a customer arrives to find it free: the moments."""

    def __init__(self, evaluator: Evaluator[Solver], owner: Any) -> None:
        super().__init__(IdlePeriodWithError(evaluator), owner, evaluator.name)
