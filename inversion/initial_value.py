"""f(0+) by the initial value theorem: the limit of s F(s) as s grows along the real axis."""

import math
from itertools import pairwise

import numpy as np

from .arithmetic import DOUBLE, Arithmetic, Number, arithmetic
from .callables import Function
from .components import Outcome, Target

NO_LIMIT = "s F(s) does not settle as s grows; ask for a small positive t, or pass digits="
SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / 32


def initial_value(function: Function, target: Target, exact: bool) -> Outcome:
    """The limit, which may be infinite. `exact` says that `function` works at any precision."""
    s = 1.1 * np.exp2(np.arange(-20, 200.0))
    values = (s * function(s + 0j, DOUBLE)).real
    scale = float(np.nanmax(np.abs(np.where(np.isfinite(values), values, 0))[20:]))
    if exact or target.digits:
        # Enough digits to survive the cancellation of several powers of s.
        ar = arithmetic(target.ar.digits + 300)
        with ar.working():
            points = ar.array([10**k for k in range(20, 56, 3)])
            limit, error = _limit(ar.real(points * function(points + ar.number(0j), ar)), ar, noisy=False)
    else:
        usable = _before_cancellation(function, s[20:])
        limit, error = _limit(values[20:][:usable], DOUBLE, noisy=usable < len(s) - 20)
    outcome = Outcome.blank(1, target.ar, NO_LIMIT)
    if error < math.inf:
        if abs(limit) <= error:
            limit, error = 0, 2 * error
            outcome.scale[0] = target.ar.number(scale or 1)
        outcome.value[0] = value = target.ar.number(limit)
        rounding = abs(value) * target.ar.eps * 4 if abs(value) < math.inf else 0
        outcome.error[0] = target.ar.number(error) + rounding
    return outcome


def _before_cancellation(function: Function, s: Number) -> int:
    """How many of the points come before overflow or rounding spoils F, which shows as lasting roughness."""
    points = np.outer(s, 1.01 ** np.arange(7))
    values = (points * function(points.ravel() + 0j, DOUBLE).reshape(points.shape)).real
    size = np.fmax.accumulate(np.abs(values[:, 0]))
    rough = ~(np.abs(values @ SIXTH_DIFFERENCE) <= 1e-8 * size)
    lasting = rough[:-2] & rough[1:-1] & rough[2:]
    return int(np.argmax(lasting)) if lasting.any() else len(s)


def _limit(sequence: Number, ar: Arithmetic, noisy: bool) -> tuple[Number, Number]:
    """The limit of a sum of geometric sequences, and its error, by Aitken's method applied repeatedly."""
    if len(sequence) < 8 or not ar.finite(sequence[-8:]).all():
        return math.nan, math.inf
    sequence = sequence[-30:]
    steps = np.diff(sequence[-8:])
    steady = all(later * earlier >= 0.999 * earlier**2 > 0 for earlier, later in pairwise(steps))
    if steady and abs(steps[-1]) > 1e-6 * abs(sequence[-1]):
        return math.copysign(math.inf, 1 if steps[-1] > 0 else -1), 0
    candidates = []
    while len(sequence) >= 3 and len(candidates) < 100:
        steps = np.diff(sequence)
        # Where noise cut the sequence short, its best part lies before the end.
        for k in range(2 if noisy else len(sequence) - 1, len(sequence)):
            candidates.append((4 * (abs(steps[k - 1]) + abs(steps[k - 2])), sequence[k]))
        bends = np.diff(steps)
        flat = np.asarray(bends == 0, dtype=bool)
        sequence = sequence[2:] - np.where(flat, 0, steps[1:] ** 2 / np.where(flat, 1, bends))
    error, limit = min(candidates, key=lambda pair: pair[0] if pair[0] == pair[0] else math.inf)
    return limit, error
