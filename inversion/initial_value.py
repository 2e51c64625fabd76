"""f(0+) by the initial value theorem: the limit of s F(s) as s grows along the real axis."""

import math
from itertools import pairwise

import numpy as np

from .arithmetic import DOUBLE, Number, arithmetic
from .ball import Ball
from .callables import Function
from .components import Outcome, Target

NO_LIMIT = "s F(s) does not settle as s grows; ask for a small positive t, or pass digits="
SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / 32


def initial_value(function: Function, target: Target, exact: bool) -> Outcome:
    """The limit, which may be infinite. `exact` says that `function` works at any precision."""
    s = 1.1 * np.exp2(np.arange(200.0))
    values = (s * function(s + 0j, DOUBLE)).real
    scale = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    if exact or target.digits:
        # Enough digits to survive the cancellation of several powers of s.
        ar = arithmetic(target.ar.digits + 300)
        with ar.working():
            points = ar.array([10**k for k in range(20, 56, 3)])
            sequence = ar.real(points * function(points + ar.number(0j), ar))
            limit, error = _limit(ar.tracked.array(sequence), cut_short=False)
    else:
        sequence = _before_cancellation(function, s)
        cut_short = len(sequence) < len(s)
        limit, error = _limit(sequence if cut_short else sequence[::6], cut_short)
    outcome = Outcome.blank(1, target.ar, NO_LIMIT)
    if error < math.inf:
        if abs(limit) <= error:
            limit, error = 0, 2 * error
            outcome.scale[0] = target.ar.number(scale or 1)
        outcome.value[0] = value = target.ar.number(limit)
        rounding = abs(value) * target.ar.eps * 4 if abs(value) < math.inf else 0
        outcome.error[0] = target.ar.number(error) + rounding
    return outcome


def _before_cancellation(function: Function, s: Number) -> Ball:
    """s F(s) with its noise, until overflow or rounding spoils it, which shows as lasting roughness."""
    points = np.outer(s, 1.003 ** np.arange(7))
    values = (points * function(points.ravel() + 0j, DOUBLE).reshape(points.shape)).real
    noise = np.abs(values @ SIXTH_DIFFERENCE)
    rough = ~(noise <= 1e-8 * np.fmax.accumulate(np.abs(values[:, 0])))
    lasting = rough[:-2] & rough[1:-1] & rough[2:]
    count = int(np.argmax(lasting)) if lasting.any() else len(s)
    return DOUBLE.tracked.inexact(values[:count, 0], 2 * noise[:count])


def _limit(sequence: Ball, cut_short: bool) -> tuple[Number, Number]:
    """The limit of a sum of geometric sequences, and its error, by Aitken's method applied repeatedly."""
    ar, sequence = sequence.ar, sequence[-30:]
    if len(sequence) < 8 or not ar.finite(sequence.mid[-8:]).all():
        return math.nan, math.inf
    last = np.diff(sequence.mid[-8:])
    steady = all(later * earlier >= 0.999 * earlier**2 > 0 for earlier, later in pairwise(last))
    if steady and abs(last[-1]) > 1e-6 * abs(sequence.mid[-1]):
        return (math.inf if last[-1] > 0 else -math.inf), 0
    candidates = []
    while len(sequence) >= 3:
        steps = sequence[1:] - sequence[:-1]
        errors = 4 * (abs(steps)[1:] + abs(steps)[:-1]) + sequence.rad[2:]
        # Where noise cut the sequence short, its best part lies before the end.
        candidates += list(zip(errors, sequence.mid[2:], strict=True))[0 if cut_short else -1 :]
        bends = steps[1:] - steps[:-1]
        flat = np.asarray(abs(bends) <= 2 * bends.rad, dtype=bool)
        correction = steps[1:] ** 2 / ar.tracked.where(flat, ar.number(1), bends)
        sequence = ar.tracked.where(flat, sequence[2:], sequence[2:] - correction)
    error, limit = min(candidates, key=lambda pair: pair[0] if pair[0] == pair[0] else math.inf)
    return limit, error
