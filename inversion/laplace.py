"""The inverse Laplace transform, with its error."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .arithmetic import DOUBLE, Arithmetic, Number, arithmetic
from .callables import Function, UserFunction, as_function
from .components import Components, Outcome, Target, real_number, real_numbers, report, warn_if_missed
from .delayed_terms import delayed_terms
from .errors import InputError
from .estimate import Estimate
from .expression import Expression
from .initial_value import initial_value
from .line_profile import Profile
from .survey import Finding, Survey
from .windowed_series import DOUBLE_RULE, Line, rule_for

METHOD = "fourier-series"
TIME_RANGE = 1e-250, 1e250
# The highest levels of the series: about 400,000 nodes, or fewer where each costs a Python call.
MAX_LEVEL, MAX_SCALAR_LEVEL, MAX_MPMATH_LEVEL = 10, 7, 5
MAX_WIDE_LEVEL, WIDE_DIGITS = 3, 60  # for a transform that doubles cannot evaluate

NOT_FINITE = "the transform is not finite on the contour; rewrite it so that it cannot overflow, or pass text"
OVERFLOW = "the inverse overflows doubles; pass digits="
ROUGH = "f has a jump or kink at or close to t, or oscillates too fast; move t, or pass delays as text"
TOO_FAST = "f oscillates too often before t to be followed; ask for earlier times"
NOT_ANALYTIC = (
    "the transform is not analytic in a right half-plane; if a branch cut crosses it, "
    "split roots and logarithms of products, as in sqrt(s - a)*sqrt(s - b)"
)
CANCELS = "the transform loses digits to cancellation; rewrite it, or pass digits="
NOISY = "rounding or a singularity by the contour limits the accuracy; pass digits=, or check abscissa="


def invert_laplace(transform: Any, t: Any, *, digits: int | None = None, abscissa: Any = None) -> Estimate:
    """The function f whose Laplace transform, the integral of exp(-s t) f(t) over t > 0, is `transform`.

    Parameters
    ----------
    transform
        Text in ``s``, a sympy expression, or a numpy, mpmath or scalar-only function of a complex number.
        It may be vector-valued, and f may be complex.
    t
        Times, none negative, of any shape. At 0 the result is the limit from the right.
    digits
        Compute in mpmath to this many digits. The default is ten digits, in doubles.
    abscissa
        The real part of the rightmost singularity. With it, the digits are relative to the size of f near t.
        Without it, they are relative to that or to the mean size of f before t, whichever is larger.

    Returns
    -------
    Estimate
        Of the shape of `t`, followed by the shape of one value. An `AccuracyWarning` tells of any value
        that has not converged.

    Notes
    -----
    The method is the Fourier series of Abate and Whitt (1992), with a smooth window in place of Euler
    summation. Growth and oscillation are found from the transform's values; ``docs/inversion.md`` lists what
    cannot be found that way.

    Examples
    --------
    >>> round(invert_laplace("1/(s**2 + 1)", 200).value, 10)
    -0.8732972972
    """
    target = Target(digits)
    times = real_numbers(t, "t", target.ar)
    if np.any(times < 0):
        raise InputError(f"t must not be negative, but has {float(times.min()):g}; f is defined for t >= 0")
    if np.any((times != 0) & ((times < TIME_RANGE[0]) | (times > TIME_RANGE[1]))):
        raise InputError(f"t must be 0 or between {TIME_RANGE[0]:g} and {TIME_RANGE[1]:g}; rescale time")
    abscissa = None if abscissa is None else real_number(abscissa, "abscissa")
    outcome, shape = laplace_outcome(as_function(transform, "s"), times.ravel(), target, abscissa)
    estimate = report(outcome, times.shape + shape, target, METHOD)
    warn_if_missed(estimate)
    return estimate


def laplace_outcome(
    function: Function, t: Number, target: Target, abscissa: float | None
) -> tuple[Outcome, tuple[int, ...]]:
    """The inverse at a flat array of valid times, and the shape of one value."""
    with DOUBLE.working(), target.ar.working():
        terms = delayed_terms(function) if isinstance(function, Expression) else {}
        if not terms:
            return _whole(function, t, target, abscissa)
        # A sum may decay faster than its terms do, so a negative abscissa does not hold for them.
        bound = abscissa if len(terms) == 1 or (abscissa or 0) > 0 else None
        outcome = _term_by_term(terms, t, target, bound)
        # Where the terms cancel, the transform as a whole may do better.
        pending = np.flatnonzero(
            ~outcome.within(target.tolerance, abs(outcome.value) if len(terms) > 1 else None)
        )
        if len(pending):
            split, whole = outcome[pending], _whole(function, t[pending], target, abscissa)[0]
            apart = np.asarray(abs(whole.value - split.value) > whole.error + split.error, dtype=bool)
            better = np.asarray(whole.error < split.error, dtype=bool) & ~apart
            outcome.scale[pending] = whole.scale
            outcome[pending[better]] = whole[better]
        return outcome, ()


def _term_by_term(terms: dict[Fraction, Expression], t: Number, target: Target, abscissa: Any) -> Outcome:
    ar = target.ar
    total = Outcome.blank(len(t), ar, NOISY)
    total.value[:] = total.error[:] = ar.number(0)
    for delay, term in terms.items():
        rounded = ar.number(delay)
        started = np.flatnonzero(t >= rounded)
        elapsed = t[started] - rounded
        if ar.is_double and len(started):
            elapsed -= np.where(elapsed > 0, float(delay - Fraction(rounded)), 0)
        part = _whole(term, elapsed, target, abscissa)[0]
        if np.iscomplexobj(part.value):
            total.value = total.value.astype(complex)
        total.value[started] += part.value
        total.error[started] += part.error
        total.scale[started] = part.scale
        missed = ~part.within(target.tolerance)
        total.reason[started[missed]] = part.reason[missed]
    return total


def _whole(function: Function, t: Number, target: Target, abscissa: Any) -> tuple[Outcome, tuple[int, ...]]:
    is_text = isinstance(function, Expression)
    scalar_only = isinstance(function, UserFunction) and function.points_axis is None
    positive = np.asarray(t > 0, dtype=bool)

    def solve(part: Function) -> Outcome:
        outcome = Outcome.blank(len(t), target.ar)
        if not positive.all():
            outcome[~positive] = initial_value(part, target, is_text)
        if positive.any():
            max_level = MAX_SCALAR_LEVEL if scalar_only else MAX_LEVEL
            outcome[positive] = _Inverter(part, target, abscissa).run(t[positive], max_level)
        missed = np.flatnonzero(~outcome.within(target.tolerance))
        spoilt = missed[np.isin(outcome.reason[missed], (NOT_FINITE, CANCELS, NOT_ANALYTIC))]
        if len(spoilt) and (is_text or target.digits):
            again = _Inverter(_widened(part), target, abscissa).run(t[spoilt], MAX_WIDE_LEVEL)
            better = np.asarray(again.error < outcome.error[spoilt], dtype=bool)
            outcome[spoilt[better]] = again[better]
        return outcome

    components = Components(function, (1e-4, 1, 30, 1e4))
    return components.solve(solve), components.shape


def _widened(function: Function) -> Function:
    """The function worked out in mpmath even where doubles are wanted: no overflow, and less cancellation."""

    def widened(s: Number, ar: Arithmetic) -> Number:
        if not ar.is_double:
            return function(s, ar)
        wide = arithmetic(WIDE_DIGITS)
        with wide.working():
            return function(wide.array(s), wide).astype(complex)

    return widened


class _Inverter:
    """Inverts one real function at positive times, an octave at a time."""

    survey: Survey

    def __init__(self, function: Function, target: Target, abscissa: float | None) -> None:
        self.function, self.target, self.abscissa = function, target, abscissa

    def run(self, t: Number, max_level: int) -> Outcome:
        mantissas, exponents = np.frexp(t.astype(float))
        octaves = exponents - (mantissas == 0.5)
        wanted = np.unique(octaves).tolist()
        self.survey = Survey(self.function, self.abscissa or 0.0, wanted, max_level)
        outcome = Outcome.blank(len(t), self.target.ar)
        for octave in wanted:
            members = np.flatnonzero(octaves == octave)
            outcome[members] = self._octave(octave, t[members])
        return outcome

    def _octave(self, octave: int, t: Number) -> Outcome:
        tolerance, finding = self.target.tolerance, self.survey.finding(octave)
        outcome = self._following(finding, octave, t)
        if finding.lost or finding.doubt:
            outcome.error[:] = self.target.ar.number(math.inf)
            outcome.reason[:] = TOO_FAST if finding.lost else NOT_ANALYTIC
        if self.survey.failure and outcome.reason[0] == NOT_FINITE:
            raise self.survey.failure
        small = np.flatnonzero(outcome.within(tolerance) & ~outcome.within(tolerance, abs(outcome.value)))
        if not len(small):
            return outcome
        first = outcome[small]
        value = np.where(abs(first.value) <= first.error / 2, 0 * first.error, first.value)
        if self.abscissa is None and (decayed := self.survey.decayed_finding(octave)):
            # A line further left gives a far tail to full relative accuracy, unless it has passed a
            # singularity too weak to see. So the value is taken from it, but not the error.
            second = self._following(decayed, octave, t[small], max_level=decayed.level + 1)
            agrees = (abs(second.value - first.value) <= first.error) & (second.error < first.error)
            value = np.where(agrees & (abs(second.value) >= second.error), second.value, value)
        error = first.error + abs(value - first.value)
        keep = np.asarray(error <= first.scale * tolerance, dtype=bool)
        outcome.value[small[keep]], outcome.error[small[keep]] = value[keep], error[keep]
        return outcome

    def _following(self, finding: Finding, octave: int, t: Number, max_level: int = MAX_LEVEL) -> Outcome:
        """The outcome on the line that suits `finding`."""
        ar = self.target.ar
        profile = self.survey.best_line(octave, finding)
        outcome = Outcome.blank(len(t), ar, NOT_FINITE)
        if not profile.finite:
            return outcome
        line = profile.line
        if profile.premature:
            # All that can be said is that f is tiny: by the Bromwich integral, no more than the sum of moduli.
            outcome.value[:] = ar.number(0)
            outcome.error[:] = ar.exp(t * line.sigma) * (2 * profile.bound) if profile.bound else ar.number(0)
            outcome.reason[:] = NOISY
        elif ar.is_double:
            self._in_doubles(profile, finding, octave, t, outcome, max_level)
        else:
            self._in_mpmath(profile, finding, octave, t, outcome, max_level)
        if profile.lag > 0.5:
            # Before f starts it has no size of its own, so it takes the size that it is about to have.
            base = self.survey.profile(octave, finding.shift, finding.level)
            coming = max(np.nan_to_num(base.mean), 1e-290) * math.exp(DOUBLE_RULE.damping)
            early = np.asarray(
                (t < profile.lag * line.span) & (abs(outcome.value) < coming * 1e-6), dtype=bool
            )
            outcome.scale[early] = np.maximum(outcome.scale[early], ar.number(coming))
        return outcome

    def _in_doubles(
        self, profile: Profile, finding: Finding, octave: int, t: Number, outcome: Outcome, max_level: int
    ) -> None:
        line = profile.line
        outcome.scale = self._scale(profile, t)
        self._sum(line, range(finding.level, min(max_level, self.survey.max_level) + 1), octave, t, outcome)
        # Rounded constants move the poles, and with them the exponent and the phase.
        drift = 4 + 4 * abs(line.sigma) * t + DOUBLE_RULE.reach(finding.level)
        local = np.maximum(abs(outcome.value), profile.amplitude * np.exp(line.shift * t))
        outcome.error += DOUBLE.eps * drift * local + 1e-322
        outcome.reason[np.isinf(outcome.value)] = OVERFLOW
        outcome.error[~np.isfinite(outcome.value + outcome.error)] = math.inf

    def _in_mpmath(
        self, profile: Profile, finding: Finding, octave: int, t: Number, outcome: Outcome, max_level: int
    ) -> None:
        ar, line = self.target.ar, profile.line
        outcome.scale = self._scale(profile, t)
        digits = max(self.target.digits or 0, 10)
        # An oscillation that has died out in doubles takes a few more octaves to do so at this precision.
        recent = (finding.carried - 1, *finding.ringing)[: 3 + int(math.log2(digits / 10))]
        reach = max(
            (DOUBLE_RULE.reach(k + max(age - 1, 0)) for age, k in enumerate(recent) if k > 0), default=0
        )
        for aim in (digits, 2 * digits + 10):
            rule = rule_for(aim)
            level = math.ceil(math.log2(max(reach / rule.reach(0), 1)))
            if level > MAX_MPMATH_LEVEL:
                outcome.reason[:] = TOO_FAST
                break
            pending = np.flatnonzero(~outcome.within(self.target.tolerance) & (outcome.reason != ROUGH))
            if len(pending):
                part, levels = outcome[pending], range(level, min(level + max_level, MAX_MPMATH_LEVEL) + 1)
                with rule.ar.working():
                    self._sum(Line(self.function, rule, octave, line.shift), levels, octave, t[pending], part)
                outcome[pending] = part
        outcome.error += abs(outcome.value) * (t * abs(line.sigma) + 1000) * ar.eps
        outcome.error[~ar.finite(outcome.error)] = ar.number(math.inf)

    def _scale(self, profile: Profile, t: Number) -> Number:
        """The size of f near t; also its mean size before t, unless relative accuracy is wanted."""
        ar, line = self.target.ar, profile.line
        scale = ar.exp(t * line.shift) * profile.amplitude
        if self.abscissa is None:
            scale = np.maximum(scale, ar.exp(t * min(line.shift, 0)) * profile.mean)
        return np.maximum(scale, 1e-300) if ar.is_double else scale

    def _sum(self, line: Line, levels: range, octave: int, t: Number, outcome: Outcome) -> None:
        """Fill in `outcome`, doubling the terms for each point until the last of them no longer matter."""
        ar, pending = self.target.ar, np.arange(len(t))
        plain = self.survey.profile(octave, line.shift, 0)
        reason = CANCELS if max(plain.jitter, plain.band_noise) > 100 * DOUBLE.eps * plain.bound else NOISY
        for level in levels:
            if ar.is_double:
                profile = self.survey.profile(octave, line.shift, level)
                if not profile.finite:
                    return
                residual = max(profile.residual, profile.jitter / 5)
                value, truncation, rest = profile.line.invert(t[pending], level, residual)
            else:
                if any(value != value or value.real in (math.inf, -math.inf) for value in line.values(level)):
                    return
                value, truncation, rest = ar.array(line.invert(line.rule.ar.array(t[pending]), level, None))
            outcome.value[pending], outcome.error[pending] = value, truncation + rest
            allowed = np.maximum(outcome.scale[pending], abs(value)) * self.target.tolerance
            rough = np.asarray((truncation > allowed / 4) & (truncation > rest), dtype=bool)
            outcome.reason[pending] = reason
            pending = pending[rough]
            outcome.reason[pending] = ROUGH
            if not len(pending):
                return
