"""The chance that a time outlasts k interarrival times, from the two transforms.

P(X > U_1 + ... + U_k) is the integral of D(s) A(-s)**k/(-2 pi i s) up a line left of zero, where D is the
transform of X without its atom at zero. The line passes near the saddle point, for relative accuracy. With a
heavy tail it is the imaginary axis, and the pole at zero counts half.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from inversion.arithmetic import Arithmetic, Number
from inversion.ball import Ball, tighter

from ..distributions import Distribution
from . import series
from .count_law import Kind, log_ratios, powers_of
from .law import Scaled

MOST_NODES, MOST_PRECISE_NODES = 2**15, 2**13
TERMS_AT_ONCE = 2**18
EXTRA_TERMS = 10
# Maps nodes u = -s, log A(u) and the indices of the wanted integrals to a row of factors for each.
Kernel = Callable[[Number, Ball, Number], Ball]


class CountContour:
    """`density` is D, which is analytic to the right of -`tilt`; `positive` is P(X > 0)."""

    def __init__(
        self,
        density: Callable[[Number], Ball],
        positive: Fraction,
        tilt: Number,
        arrivals: Distribution,
        ar: Arithmetic,
        accuracy: Number,
    ) -> None:
        self._density, self._tilt, self._arrivals = density, tilt, arrivals
        self._positive, self.ar, self._accuracy = ar.number(positive), ar, accuracy
        self._sampled: dict[tuple[int, float, int], tuple[Number, Ball, Ball]] = {}
        self._vertices: dict[int, Number] = {}

    def _vertex(self, size: int) -> Number:
        """Where the line for about `size` interarrival times crosses the real axis, in terms of u."""
        if size not in self._vertices and self._tilt:
            ar = self.ar.plain
            trials = self._tilt / (1 + ar.array(2.0 ** np.arange(-20, 8)))
            heights = abs(self._density(np.minimum(trials, self._tilt - trials) * 0.25j - trials)) / trials
            logs = ar.log(heights) + ar.real(self._arrivals.log_transform(trials, ar)[0]) * (2 * size)
            logs = np.where(ar.finite(logs), logs, math.inf)
            # Of those that are nearly as good, the farthest from the poles needs the fewest nodes.
            room = np.minimum(trials, self._tilt - trials) * np.asarray(logs < logs.min() + 1, dtype=bool)
            self._vertices[size] = trials[np.argmax(room)]
        return self._vertices.get(size, self._tilt)

    def _samples(self, size: int, step: float, reach: int) -> tuple[Number, Ball, Ball]:
        """Nodes u, log A(u) and weights, by the midpoint rule in about the logarithm of the height."""
        if (size, step, reach) not in self._sampled:
            ar, vertex = self.ar.plain, self._vertex(size)
            t = ar.array(np.arange(step / 2 - (0 if vertex else 6), reach, step))
            if vertex:
                unit = min(vertex, self._tilt - vertex)
                height, speed = ar.apply("sinh", t) * unit, ar.apply("cosh", t) * unit
            else:
                height = ar.exp(t - ar.exp(-t)) / ar.number(100 * size * self._arrivals.exact_mean)
                speed = height * (1 + ar.exp(-t))
            u = height * 1j + vertex
            weights = self._density(-u) / u * (speed * step / ar.pi)
            self._sampled[size, step, reach] = u, log_ratios(self._arrivals, u, self.ar), weights
        return self._sampled[size, step, reach]

    def _integrals(self, size: int, kernel: Kernel, count: int, offset: Number) -> Ball:
        """`offset` plus the real parts of the integrals. Halving the step shows the error."""
        ar, plain = self.ar, self.ar.plain
        reach = 12 - int(plain.log(self._accuracy)) + 12
        u, logs, weights = self._samples(size, 1, reach)
        sizes = abs(kernel(u, logs, np.array([0, count - 1])) * weights)
        sizes = np.where(plain.finite(sizes), sizes, 0)
        matter = np.asarray(sizes >= sizes.max(axis=1)[:, None] * self._accuracy / 1000, dtype=bool)
        kept = min(np.flatnonzero(matter.any(axis=0))[-1] + 2, len(u))
        left_out = 4 * (sizes[:, kept - 1].max() + (0 if self._tilt else 10 * sizes[:, 0].max()))
        reach, step = reach - len(u) + int(kept), 0.25
        values, open_ = ar.lift(plain.array([0] * count)).widened(math.inf), np.arange(count)
        earlier, earlier_change = plain.array([math.inf] * count), plain.array([0] * count)
        while len(open_) and kept / step <= (MOST_NODES if ar.is_double else MOST_PRECISE_NODES):
            u, logs, weights = self._samples(size, step, reach)
            sums = ar.lift(plain.array([0] * len(open_)))
            for part in np.array_split(np.arange(len(open_)), 1 + len(open_) * len(u) // TERMS_AT_ONCE):
                sums[part] = ar.real(kernel(u, logs, open_[part]) @ weights) + offset
            change = abs(sums.mid - earlier[open_])
            # What a delay leaves unresolved shrinks erratically, so that one small change shows little.
            before = earlier_change[open_]
            error = 3 * np.maximum(change, np.minimum(before / 4, (before / abs(sums)) ** 0.5 * before * 1e3))
            values[open_] = sums.widened(error + left_out)
            earlier[open_], earlier_change[open_] = sums.mid, change
            open_ = open_[
                np.asarray(error > np.maximum(abs(sums) * self._accuracy * 8, sums.rad), dtype=bool)
            ]
            step /= 2
        return values

    def __call__(self, kind: Kind, k: Number) -> Scaled:
        ar = self.ar.plain
        factor, exponent = self.ar.lift(ar.array(k * 0)), ar.array(k * 0)
        sizes = 4 ** (np.log2(np.maximum(k, 1)).astype(int) // 2)
        for size in map(int, np.unique(sizes)):
            mine, vertex = np.flatnonzero(sizes == size), self._vertex(size)
            mine = mine[np.argsort(k[mine])]
            top = ar.real(self._arrivals.log_transform(vertex, ar)[0]) if vertex else vertex

            def kernel(
                _: Number, logs: Ball, which: Number, own: Number = k[mine], top: Number = top
            ) -> Ball:
                return powers_of(logs, top, kind, own[which])

            half_pole = self._positive / 2 if kind == "tail" and not vertex else 0
            factor[mine] = self._integrals(size, kernel, len(mine), half_pole)
            exponent[mine] = ar.array(k[mine] - (kind == "mass")) * top
        return Scaled(factor.widened(abs(factor) * abs(exponent) * ar.eps), exponent)

    def binomial_sum(self, r: int, moments: list[Ball]) -> Ball:
        """The sum over k of binomial(k, r) times the chance, for a heavy tail with the `moments` 1 to r + 1.

        A**r/(1 - A)**(r + 1) takes the place of A**k. Its pole at zero gives the moments, and the rest is integrated.
        """
        ar, law = self.ar, self._arrivals
        count = r + 2
        while count <= r + EXTRA_TERMS and law.exact_moment(count + 1) < math.inf:
            count += 1
        if count < r + 4:
            return ar.lift(0).widened(math.inf)
        value = [
            Fraction(1),
            *((-1) ** n * law.exact_moment(n) / math.factorial(n) for n in range(1, count + 1)),
        ]
        laurent = [Fraction(1)] + [Fraction(0)] * (count - 1)
        for n in range(r + 1):
            laurent = series.divide(
                series.multiply(laurent, value) if n else laurent, [-v for v in value[1:]]
            )
        pole, regular = ([ar.number(term) for term in terms] for terms in (laurent[r::-1], laurent[r + 1 :]))

        def kernel(u: Number, logs: Ball, which: Number) -> Ball:
            nodes = ar.lift(u)
            direct = ar.exp(logs * r) / (-ar.expm1(logs)) ** (r + 1)
            direct = direct - sum(term * (1 / nodes) ** n for n, term in enumerate(pole, start=1))
            terms = [term * nodes**n for n, term in enumerate(regular)]
            near = sum(terms[:-2], nodes * 0).widened(2 * (abs(terms[-2]) + abs(terms[-1])))
            small = np.asarray(abs(u) * law.mean() < 0.5, dtype=bool)
            return ar.where(small, tighter(direct, near), direct).reshape(1, -1)[which * 0]

        known = sum(term * moments[n] / math.factorial(n + 1) for n, term in enumerate(pole))
        return self._integrals(1, kernel, 1, known + regular[0] * self._positive / 2)[0]
