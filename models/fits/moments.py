"""Laws with the first two or three moments of the data."""

import math

from inversion import InputError

from ..distributions import (
    H2,
    Distribution,
    Erlang,
    Gamma,
    InverseGaussian,
    LogNormal,
    Lomax,
    Mixture,
    ShiftedExponential,
    Uniform,
    Weibull,
)
from .sample import Candidates, Sample, rounded, rounded_probability

# Erlang mixtures with more stages are slow to solve, and no better than a gamma law.
MOST_STAGES = 100


def two_moments(sample: Sample) -> Candidates:
    mean, scv = rounded(sample.mean), rounded(sample.scv)
    families: list[type[Distribution]] = [Gamma, LogNormal, Weibull, InverseGaussian]
    families += [H2] if scv > 1 else [ShiftedExponential] + [Uniform] * (3 * scv <= 1)
    laws: Candidates = {
        family.__name__: lambda family=family: family(mean=mean, scv=scv)  # type: ignore[misc]
        for family in families
    }
    if scv > 1:
        laws["Lomax"] = lambda: Lomax(mean=mean, shape=rounded(2 * scv / (scv - 1)))
    elif 1 / MOST_STAGES <= scv < 1:
        laws["Mixture"] = lambda: _adjacent_erlangs(sample.mean, sample.scv)
    return laws


def _mixture(first: Distribution, second: Distribution, prob: float) -> Distribution:
    if min(prob, 1 - prob) <= 1e-12:
        return first if prob > 0.5 else second
    share = rounded_probability(prob)
    return Mixture(components=[first, second], probs=[share, 1 - share])


def _adjacent_erlangs(mean: float, scv: float) -> Distribution:
    """k - 1 stages with probability p and otherwise k, of one rate. Then scv = (k - p**2)/(k - p)**2."""
    k = math.ceil(1 / scv)
    prob = (k * scv - math.sqrt(max(k * (1 + scv) - k * k * scv, 0))) / (1 + scv)
    rate = rounded((k - prob) / mean)
    return _mixture(Erlang(k=k - 1, rate=rate), Erlang(k=k, rate=rate), prob)


def three_moments(sample: Sample) -> Candidates:
    """Two Erlang laws of the least common order that will do (Johnson and Taaffe 1989); order 1 is H2.

    With k stages, E X**j = E M**j k(k + 1)...(k + j - 1)/k**j for the random mean M, whose two values follow
    from its three moments.
    """
    second, third = 1 + sample.scv, float(sample.weights @ (sample.values / sample.mean) ** 3)

    def law() -> Distribution:
        for k in range(1, MOST_STAGES + 1):
            m2, m3 = second * k / (k + 1), third * k * k / ((k + 1) * (k + 2))
            # The margins keep the law possible once its parameters are rounded.
            if m2 > 1 + 1e-5 and m3 > m2**2 * (1 + 1e-4):
                break
        else:
            raise InputError(f"it would need more than {MOST_STAGES} stages")
        if k == 1:
            mean = rounded(sample.mean)
            return H2(mean=mean, scv=rounded(sample.scv), third_moment=rounded(third * float(mean) ** 3))
        total, product = (m3 - m2) / (m2 - 1), (m3 - m2**2) / (m2 - 1)
        gap = math.sqrt(total**2 - 4 * product)
        long = (total + gap) / 2
        slow, fast = (Erlang(k=k, mean=rounded(x * sample.mean)) for x in (long, product / long))
        return _mixture(slow, fast, (1 - product / long) / gap)

    return {"Erlang mixture": law}
