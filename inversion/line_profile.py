"""What the series on one Bromwich line looks like over its whole period: one FFT, in doubles."""

import math
from functools import cache, cached_property

import numpy as np

from .arithmetic import DOUBLE, Number
from .windowed_series import DOUBLE_RULE, Line, windows

CAUSAL = 2e-14  # the relative residual that rounding and harmless aliasing stay below
LATEST_BULK = 3  # in units of T; a later bulk would wrap round the period
PROBED = 24  # nodes
PROBE_STEPS = np.array([[1], [(1 + 1j) * 2.0**-28], [(-1 - 1j) * 2.0**-28]])  # in units of 1/T
SLOW_DAMPINGS = np.array([0.23, 0.61, 1.9])  # likewise


@cache
def _undamping(count: int) -> Number:
    return np.exp(DOUBLE_RULE.damping * np.linspace(0.5, 1, count + 1)[1:])


class Profile:
    """The damped function g(u) = exp(-sigma u) f(u), as the series at one level gives it."""

    def __init__(self, line: Line, level: int) -> None:
        self.line, self.level = line, level
        terms = windows(line.rule, level) * line.values(level)
        sums = np.fft.ifft(terms, norm="forward") * (2 / line.period)
        self._damped, self._band = np.abs(sums[0].real), np.abs(sums[1])
        sizes = np.abs(terms[0])
        self.bound = float(sizes.sum()) * 2 / line.period  # of g, anywhere
        self.mean = float(sizes.max()) * line.rule.damping / line.span  # of |f| exp(-shift u), up to about T
        self.residual = float(self._during(self._damped, -1.25, -0.5).max())
        self.finite = math.isfinite(self.bound + self.residual)

    def _during(self, samples: Number, start: float, stop: float) -> Number:
        """The samples between two times, given in units of T."""
        density = len(samples) // self.line.rule.period
        return samples[round(start * density) : round(stop * density) + 1]

    @property
    def leak(self) -> float:
        """The relative size of g at negative times. Rounding the nodes adds to it at high frequencies."""
        if not self.finite:
            return math.inf
        return self.residual / (self.bound * max(1, 2**self.level / 4) + 1e-305)

    @property
    def causal(self) -> bool:
        return self.leak <= CAUSAL

    @cached_property
    def _nearby(self) -> tuple[float, float, float]:
        """`lag`, `jitter` and `alias`, from values beside the first nodes."""
        line = self.line
        nodes, values = line.nodes(0, PROBED), line.values(0)[:PROBED]
        rates = SLOW_DAMPINGS / line.span
        probes = line.function(np.append(nodes + PROBE_STEPS / line.span, line.shift + rates), DOUBLE)
        beside, slow = probes[: -len(rates)].reshape(-1, PROBED), np.abs(probes[-len(rates) :])
        here, there = np.abs(values[:8]).max(), np.abs(beside[0, :8]).max()
        second_differences = np.abs(beside[1] + beside[2] - 2 * values)
        lag = math.inf if here < 1e-305 else float(np.log(here / there))
        rule = line.rule
        later = np.fmin.reduce(rates * slow * np.exp(SLOW_DAMPINGS * (rule.period + 1)))
        alias = float(later) * math.exp(-rule.damping * (rule.period + 0.5))
        return (
            lag,
            math.hypot(*second_differences.tolist()) * 2 / line.period,
            alias if alias < math.inf else 0,
        )

    @property
    def lag(self) -> float:
        """When the bulk of g comes, in units of T: -F'/F, from a step to the right."""
        return self._nearby[0]

    @property
    def jitter(self) -> float:
        """The noise in g from the first nodes, which varies too slowly for the residual to sample it well."""
        return self._nearby[1]

    @property
    def alias(self) -> float:
        """What wraps round from one period later, by Chernoff's bound. `residual` misses a rise that late."""
        return self._nearby[2]

    @property
    def premature(self) -> bool:
        """Whether f is negligible until long after T."""
        return self.lag > LATEST_BULK

    @cached_property
    def amplitude(self) -> float:
        """The size of f exp(-shift u) within the octave: the smaller of its peaks in the two halves."""
        samples = self._during(self._damped, 0.5, 1)[1:]
        return float(min((samples * _undamping(len(samples))).reshape(2, -1).max(axis=1).tolist()))

    def peak(self, start: float, stop: float) -> float:
        """A generous size for f exp(-shift u) between two times, given in units of T."""
        damped = float(self._during(self._damped, start, stop).max()) + self.residual
        return 4 * damped * math.exp(self.line.rule.damping * stop)

    @cached_property
    def band_noise(self) -> float:
        return 10 * float(self._during(self._band, -2, -0.5).max())

    @property
    def rough(self) -> bool:
        """Whether the highest frequencies are present anywhere in the octave, as at a jump."""
        return bool(self._during(self._band, 0.5, 1).max() > self.band_noise + CAUSAL * self.bound)

    @property
    def ringing(self) -> bool:
        """Whether they last throughout the time just after it, as in an oscillation."""
        return bool(self._during(self._band, 1, 1.15).min() > self.band_noise + DOUBLE.eps * self.bound)
