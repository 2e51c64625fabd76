"""Random queues by regime, each with the means to check it."""

import math
import random
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from models import (
    BMAP,
    H2,
    MMPP,
    Deterministic,
    Discrete,
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    HyperExponential,
    HypoExponential,
    InverseGaussian,
    LogNormal,
    Lomax,
    Mixture,
    Pareto,
    PhaseType,
    Queue,
    ShiftedExponential,
    Superposition,
    Uniform,
    Weibull,
)

Draw = Callable[[random.Random], Any]


def between(rng: random.Random, low: float, high: float) -> Fraction:
    """A three-digit number, uniform in its logarithm."""
    return Fraction(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def shares(rng: random.Random, count: int) -> list[Fraction]:
    weights = [rng.randint(1, 20) for _ in range(count)]
    return [Fraction(weight, sum(weights)) for weight in weights]


def cycle(rng: random.Random) -> PhaseType:
    """Three phases in a loop, so that the transform has complex poles."""
    a, b, c = (between(rng, 1, 4) for _ in range(3))
    return PhaseType(initial=[1, 0, 0], generator=[[-a, a, 0], [0, -b, b], [c * shares(rng, 2)[0], 0, -c]])


def atoms(rng: random.Random) -> Discrete:
    values = [Fraction(k, 4) for k in rng.sample(range(1, 17), rng.randint(2, 4))]
    return Discrete(values=values, probs=shares(rng, len(values)))


TWO_PHASES: list[Draw] = [
    lambda rng: H2(mean=1, scv=between(rng, 1.1, 30)),
    lambda rng: Erlang(k=2, mean=1),
    lambda rng: HypoExponential(rates=[1, between(rng, 1.1, 10)]),
]
FEW_PHASES: list[Draw] = [
    lambda rng: Exponential(mean=1),
    *TWO_PHASES,
    lambda rng: HyperExponential(probs=shares(rng, 3), rates=[between(rng, 0.1, 10) for _ in range(3)]),
    cycle,
]
RATIONAL: list[Draw] = [
    *FEW_PHASES,
    lambda rng: Erlang(k=rng.randint(3, 30), mean=1),
    lambda rng: Mixture(components=[Erlang(k=3, mean=1), Exponential(mean=3)], probs=shares(rng, 2)),
]
SMOOTH: list[Draw] = [
    lambda rng: Gamma(mean=1, scv=between(rng, 0.05, 10) + Fraction(1, 7000)),
    lambda rng: InverseGaussian(mean=1, scv=between(rng, 0.1, 5)),
]
KINKED: list[Draw] = [
    lambda rng: Deterministic(mean=1),
    atoms,
    lambda rng: Uniform(low=rng.choice([0, between(rng, 0.1, 0.9)]), high=1),
    lambda rng: ShiftedExponential(mean=1, scv=between(rng, 0.05, 0.9)),
]
POWER_LAW: list[Draw] = [lambda rng: Lomax(mean=1, shape=between(rng, 1.3, 6))]
HEAVY: list[Draw] = [
    *POWER_LAW,
    lambda rng: Pareto(mean=1, shape=between(rng, 1.3, 6)),
    lambda rng: LogNormal(mean=1, scv=between(rng, 0.2, 10)),
    lambda rng: Weibull(mean=1, shape=between(rng, 0.4, 0.95)),
]
LIGHT: list[Draw] = [*SMOOTH, lambda rng: Weibull(mean=1, shape=between(rng, 1.1, 4))]
ANY = RATIONAL + LIGHT + KINKED + HEAVY


def modulated(rng: random.Random) -> MMPP:
    up, down = between(rng, 0.01, 3), between(rng, 0.01, 3)
    return MMPP(rates=[1, between(rng, 0.02, 0.8)], generator=[[-up, up], [down, -down]])


def batches(rng: random.Random) -> BMAP:
    a, b, c, d = (between(rng, 0.1, 2) for _ in range(4))
    return BMAP(d=[[[-a - b, a], [0, -c - d]], [[b, 0], [c, 0]], [[0, 0], [0, d]]])


MARKOVIAN: list[Draw] = [modulated, batches, lambda rng: Superposition(modulated(rng), copies=2)]


def usual_load(rng: random.Random) -> Fraction:
    return Fraction(rng.randint(5, 98), 100)


def extreme_load(rng: random.Random) -> Fraction:
    return between(rng, 0.001, 0.05) if rng.random() < 0.5 else 1 - between(rng, 1e-6, 1e-2)


class Regime(NamedTuple):
    arrivals: list[Draw]
    service: list[Draw]
    # The options of the queue that it is checked against.
    reference: dict[str, Any]
    method: str = "auto"
    load: Draw = usual_load
    servers: tuple[int, int] = (1, 1)
    measures: tuple[str, ...] = ("wait",)
    # How many models to draw: fewer where the reference is slow.
    models: int = 70

    def draw(self, rng: random.Random) -> Queue:
        unit, servers = between(rng, 1e-4, 1e4), round(between(rng, *self.servers))
        service = rng.choice(self.service)(rng).with_mean(unit)
        arrivals = rng.choice(self.arrivals)(rng)
        arrivals = arrivals.scaled(unit / (servers * self.load(rng) * arrivals.exact_mean))
        if isinstance(arrivals, Distribution) and service.support[1] <= arrivals.support[0] * servers:
            return self.draw(rng)  # nobody would wait
        return Queue(arrivals, service, servers, method=self.method)


PRECISE = {"digits": 16}
OTHERS = ("sojourn", "workload", "conditional_wait", "number_in_system")
REGIMES = {
    "rational service": Regime(RATIONAL + SMOOTH + KINKED + POWER_LAW, RATIONAL, PRECISE, models=140),
    "rational arrivals": Regime(RATIONAL, SMOOTH, PRECISE),
    "kinks": Regime(FEW_PHASES, KINKED, {"digits": 12}, models=25),
    "heavy service": Regime(FEW_PHASES, HEAVY, {"method": "pollaczek"}),
    "extreme loads": Regime(FEW_PHASES, FEW_PHASES + SMOOTH + KINKED[:1], PRECISE, load=extreme_load),
    "neither rational": Regime(LIGHT + KINKED + HEAVY, LIGHT + KINKED + HEAVY, {"method": "grid"}, models=20),
    "pollaczek, forced": Regime(ANY, RATIONAL, {}, "pollaczek", models=140),
    "pollaczek, extreme loads": Regime(RATIONAL + SMOOTH, RATIONAL, PRECISE, "pollaczek", extreme_load, models=140),
    "grid, forced": Regime(RATIONAL, ANY, {}, "grid", models=20),
    "lattice": Regime(KINKED[:2], KINKED[1:2], PRECISE, models=20),
    "Markovian arrivals": Regime(MARKOVIAN, FEW_PHASES + SMOOTH + KINKED[:1], PRECISE),
    "GI/M/s": Regime(RATIONAL + SMOOTH + KINKED, FEW_PHASES[:1], PRECISE, servers=(2, 500)),
    "GI/D/s": Regime(FEW_PHASES, KINKED[:1], {"digits": 12}, servers=(2, 6), models=20),
    "MAP/PH/s": Regime([*TWO_PHASES, modulated], TWO_PHASES, PRECISE, servers=(2, 6)),
    "other measures": Regime(FEW_PHASES, FEW_PHASES + SMOOTH, PRECISE, measures=OTHERS),
}
