"""The exact law of the largest wait among the first customers of a GI/G/1 queue that starts empty."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from inversion import Estimate
from inversion.arithmetic import DOUBLE

from ..distributions import Distribution
from ..distributions.base import Floats
from ..errors import NoExactMethodError
from ..evaluation import SMALLEST, points, warn_if_missed
from ..parameters import whole
from ..queue import Queue
from ..simulation.settings import check_probability, check_queue
from .moments import Spread, continuous_spread, lattice_spread
from .passage import AIM, Chance, Passage

MAX_CUSTOMERS = 10**15
DIGITS, MOMENT_DIGITS = 8, 5
# The aims of each chance where it only guides a search, and where it goes into a moment.
ROUGH, MOMENT_AIM = 1e-2, 1e-6


class ExactMaximumWithError:
    """The methods of `ExactMaximum`, each giving an `Estimate`. They do not warn: read `converged`."""

    def __init__(self, queue: Queue, steps: int) -> None:
        self._passage = Passage(queue.arrivals, queue.service)
        self._service, self._steps = queue.service, steps
        self._top = float(steps * self._passage.greatest_rise) if steps else 0.0
        self._known: dict[tuple[float, float], Chance] = {}

    def _chance(self, x: float, aim: float = AIM) -> Chance:
        if x == math.inf:
            return Chance(0.0, 1.0)
        aim = AIM if self._passage.is_chain(x, self._steps) else aim
        if (x, aim) not in self._known:
            self._known[x, aim] = self._passage.chance(x, self._steps, aim)
        return self._known[x, aim]

    def _estimate(
        self, quantity: str, compute: Callable[[float], tuple[float, float]], at: Floats, digits: int = DIGITS
    ) -> Estimate:
        value, error = np.reshape([compute(x) for x in at.ravel().tolist()], (-1, 2)).T.reshape(2, *at.shape)
        converged = (error <= abs(value) * 10.0**-digits / 2) | (abs(value) + error < SMALLEST)
        why = (
            "both laws have atoms, off any coarse lattice; round them to a common step, or fit a smooth law"
            if self._passage.has_atoms
            else "the mesh could not resolve it, as happens far out in a tail"
        )
        missed = f"the maximum's {quantity} missed its target of {digits} digits (see with_error): {why}"
        return Estimate(
            DOUBLE.export(value),
            DOUBLE.export(error),
            converged if at.shape else bool(converged),
            "first_passage",
            "" if converged.all() else missed,
        )

    def sf(self, x: Any) -> Estimate:
        return self._estimate("sf", lambda at: self._chance(at)[::2], points("x", x, exact=False))

    def cdf(self, x: Any) -> Estimate:
        return self._estimate("cdf", lambda at: self._chance(at)[1::2], points("x", x, exact=False))

    def ppf(self, probability: Any) -> Estimate:
        return self._estimate("ppf", lambda p: self._quantile(p, 1 - p), check_probability("ppf", probability))

    def isf(self, probability: Any) -> Estimate:
        return self._estimate("isf", lambda p: self._quantile(1 - p, p), check_probability("isf", probability))

    def median(self) -> Estimate:
        return self.ppf(0.5)

    def mean(self) -> Estimate:
        return self._estimate("mean", lambda _: self._spread[:2], np.zeros(()), MOMENT_DIGITS)

    def std(self) -> Estimate:
        return self._estimate("std", lambda _: self._spread[2:], np.zeros(()), MOMENT_DIGITS)

    def _gap(self, x: float, below: float, above: float, aim: float) -> tuple[float, float]:
        """How far x is past the quantile, with its error, on the scale that makes a Gumbel law linear."""
        at = self._chance(x, aim)
        small, error = at[::2] if at.above < at.below else at[1::2]
        peaks = max(at.peaks, 1e-305)
        gap = math.log(Chance(above, below).peaks / peaks)
        return gap, error / max(small * (1 if at.above < at.below else peaks), 1e-300) + 4 * DOUBLE.eps

    def _bracket(self, below: float, above: float) -> tuple[float, float]:
        """Two levels, roughly on either side of a positive quantile."""
        rate, unit = self._passage.decay_rate, self._service.mean()
        low, high = 0.0, min(unit * math.sqrt(self._steps), math.log1p(self._steps) / rate if rate else unit)
        while self._gap(high, below, above, ROUGH)[0] < 0 and high < 1e290:
            low, high = high, high * (1.5 if rate else 4)
        return low, high

    def _quantile(self, below: float, above: float, aim: float = AIM) -> tuple[float, float]:
        """A root, and the distance to levels that are surely on either side of it."""
        from scipy.optimize import brentq

        def gap(x: float, aim: float = aim) -> tuple[float, float]:
            return self._gap(x, below, above, aim)

        if not above or not self._top:
            return self._top, 0.0
        if not below or sum(gap(0.0)) >= 0:
            return 0.0, 0.0
        low, high = self._bracket(below, above)
        if self._passage.is_chain(high, self._steps):
            step = float(self._passage.step or 0)
            first, last = round(low // step), math.ceil(high / step)
            while last - first > 1:
                middle = (first + last) // 2
                first, last = (first, middle) if sum(gap(middle * step)) >= 0 else (middle, last)
            return last * step, last * step * DOUBLE.eps
        if not gap(low, ROUGH)[0] < 0 <= gap(high, ROUGH)[0]:
            return math.nan, math.inf
        root = brentq(lambda x: gap(x, ROUGH)[0], low, high, xtol=1e-300, rtol=1e-4, disp=False)
        if aim == ROUGH:
            return root, math.inf
        low, high = self._surely_around(root, 3e-4 * root, gap)
        if high == math.inf:
            return root, math.inf
        tolerance = max(2e-10, gap(high)[1] * (high - low) / (gap(high)[0] - gap(low)[0]) / high)
        # A mesh that atoms have driven to its limit is slow, and more steps would gain little.
        steps = 2 if self._passage.has_atoms and tolerance > 2e-10 else 100
        if tolerance > 1e-6 and high - low < 1e-3 * root:  # over so short a bracket, the chord is better than that
            root = low - gap(low)[0] * (high - low) / (gap(high)[0] - gap(low)[0])
        else:
            root = brentq(lambda x: gap(x)[0], low, high, xtol=1e-300, rtol=tolerance, maxiter=steps, disp=False)
        low, high = self._surely_around(root, 5 * tolerance * root, gap)
        return root, max(root - low, high - root)

    @staticmethod
    def _surely_around(x: float, width: float, gap: Callable[[float], tuple[float, float]]) -> tuple[float, float]:
        while width < x:
            if sum(gap(x - width)) < 0 and gap(x + width)[0] >= gap(x + width)[1]:
                return x - width, x + width
            width *= 8
        return 0.0, math.inf

    @cached_property
    def _spread(self) -> Spread:
        """The usual aim leaves little to spare, so a near miss is worked again with a tighter one."""
        found, target = self._spread_at(MOMENT_AIM), 10.0**-MOMENT_DIGITS / 2
        worst = max(found.mean_error / (found.mean or 1), found.std_error / (found.std or 1))
        near_miss = target < worst < 10 * target and not self._passage.has_atoms
        return self._spread_at(MOMENT_AIM / 20) if near_miss else found

    def _spread_at(self, aim: float) -> Spread:
        if not self._top:
            return Spread(0.0, 0.0, 0.0, 0.0)
        waiting, step = self._chance(0.0).above, float(self._passage.step or 0)
        if not waiting:
            return Spread(0.0, SMALLEST / 2, 0.0, math.inf)

        def level(above: float) -> float:
            return self._quantile(1 - above, above, ROUGH)[0]

        def chance(x: float) -> Chance:
            # In either tail a rough value will do, and the nearest known one shows where x lies.
            near = self._known[min(self._known, key=lambda known: abs(math.log1p(known[0]) - math.log1p(x)))]
            weight = max(x / (low or high), 1) ** 2 / waiting
            guess = aim / (min(near.above * weight, near.below) + 1e-9)
            found = self._chance(x, min(max(guess, ROUGH / 10 if step else aim), ROUGH))
            return found if step or found.above_error * weight < aim else self._chance(x, aim)

        heavy = self._service.abscissa == 0
        low, high = level(1 - 1e-10), level((1e-2 if heavy else 1e-9) * waiting)
        if not math.isfinite(low + high):
            return Spread(math.nan, math.inf, math.nan, math.inf)
        if step:
            last = math.ceil(high / step)
            return lattice_spread(chance, step, int(low / step), last, 300 if last < 300 else 40)
        return continuous_spread(chance, [low, high], self._service, self._steps, 2 * aim)


class ExactMaximum:
    """What `exact_maximum` returns. A value that misses its target warns with `AccuracyWarning`."""

    def __init__(self, queue: Queue, customers: int) -> None:
        self._text = f"exact_maximum({queue!r}, customers={customers})"
        self._with_error = ExactMaximumWithError(queue, customers - 1)

    def __repr__(self) -> str:
        return self._text

    @property
    def with_error(self) -> ExactMaximumWithError:
        """The same methods, each giving an `Estimate`."""
        return self._with_error

    def sf(self, x: Any) -> Any:
        """The chance that somebody waits longer than x."""
        return warn_if_missed(self.with_error.sf(x))

    def cdf(self, x: Any) -> Any:
        """The chance that nobody does."""
        return warn_if_missed(self.with_error.cdf(x))

    def ppf(self, probability: Any) -> Any:
        """The least x with P(max <= x) >= `probability`."""
        return warn_if_missed(self.with_error.ppf(probability))

    def isf(self, probability: Any) -> Any:
        """The least x with P(max > x) <= `probability`."""
        return warn_if_missed(self.with_error.isf(probability))

    def median(self) -> float:
        return warn_if_missed(self.with_error.median())

    def mean(self) -> float:
        return warn_if_missed(self.with_error.mean())

    def std(self) -> float:
        return warn_if_missed(self.with_error.std())


def exact_maximum(queue: Queue, *, customers: int) -> ExactMaximum:
    """The law of the largest wait among the first `customers` of a GI/G/1 queue that starts empty.

    It holds for any laws and any horizon. Probabilities and percentiles aim at 8 digits, and the mean and
    standard deviation at 5, in doubles whatever the queue's `digits`. The first customer does not wait.
    """
    check_queue(queue)
    customers = whole("customers", customers, 1, MAX_CUSTOMERS)
    if queue.servers > 1 or not isinstance(queue.arrivals, Distribution):
        raise NoExactMethodError(
            "the exact law of the maximum needs one server and renewal arrivals; use approximate_maximum, or simulate"
        )
    return ExactMaximum(queue, customers)
