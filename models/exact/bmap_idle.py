"""The chances y of an empty BMAP/G/1 queue in each phase, from a contour integral and a linear system.

The workload's transform is s y M(s)**-1 (Lucantoni 1991). It is analytic for Re s > 0, where M(s) is
singular at one point for each phase but one. So the integral of y M(s)**-1 round those points vanishes, and
with y 1 = 1 - rho that fixes y. No root is ever found, so multiple roots do no harm, and nothing slows down
near load 1.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from inversion.arithmetic import DOUBLE, Arithmetic, Number
from inversion.ball import Ball

from ..arrivals.statistics import occupation_times
from ..distributions.numerical.gauss import gauss_rule
from .bmap_matrix import ENTRIES_AT_ONCE, ArrivalMatrix
from .sparse_stack import Factors, Rounded, combine, size

MAX_SPLITS = 16
MAX_PANELS = 400
# Beyond this condition number, the contour is taken to have missed a singular point.
SINGULAR = 1e10
# Up to this many phases, the linear system is formed at full precision. Past it, doubles are refined.
FEW_PHASES = 4


class IdleChances(NamedTuple):
    idle: Ball  # y
    busy: Ball  # pi - y


class _Panel(NamedTuple):
    """Some panels' nodes: the bordered factors, the weights, and the known part of the row to integrate."""

    factors: Factors
    weights: Number
    offset: Rounded


def idle_chances(matrix: ArrivalMatrix) -> IdleChances:
    """Each has its relative accuracy where it is the smaller of the two."""
    ar = matrix.ar.tracked
    if matrix.phases == 1:
        return IdleChances(matrix.idle.reshape(1), matrix.load.reshape(1))
    stationary, light = ar.inexact(matrix.stationary, 0), matrix.exact_load < 0.5
    nearest = _nearest_root(matrix)
    for _ in range(4):
        others = _Contour(matrix, nearest, light).solve()
        if ar.finite(others).all():
            break
        nearest /= 100
    solution = ar.lift(matrix.stationary * 0)
    solution[matrix.others] = others
    solution[matrix.likeliest] = (-matrix.load if light else matrix.idle) - others.sum()
    if light:
        return IdleChances(stationary + solution, -solution)
    return IdleChances(solution, stationary - solution)


def _nearest_root(matrix: ArrivalMatrix) -> float:
    """A modulus below the singular points', from the longest mean time to reach the likeliest phase."""
    rates = DOUBLE.array(matrix.d.sum(axis=0))[matrix.others]
    longest = occupation_times(rates[:, matrix.others], rates[:, matrix.likeliest]).sum(axis=1).max()
    return min(1 / (2 * longest * (1 + matrix.highest_load)), matrix.fastest / 2)


class _Contour:
    """A circle through the origin, twice as wide as the disc where M(s) can be singular, with a notch at 0.

    Its upper half is s = diameter/(1 - i sinh t) for t from 0 to `corner`, and then an arc about the origin.
    With `light`, the unknown is y - pi, and the row is y - pi + T pi B(G). Unknowns and equations are those
    of the phases but the likeliest, whose place in the bordered form carries the condition on y 1.
    """

    def __init__(self, matrix: ArrivalMatrix, nearest: float, light: bool) -> None:
        self.matrix, self.ar, self.light = matrix, matrix.ar, light
        self.diameter = 4 * matrix.fastest
        self.corner = math.ceil(8 * math.acosh(self.diameter / nearest)) / 8
        self.rule = gauss_rule(self.ar)
        # In these units every unknown is between 0 and 1, however unlikely its phase.
        self.units = np.maximum(DOUBLE.array(matrix.stationary[matrix.others]), 1e-250)
        self.known = matrix.blank(matrix.phases)
        self.known[:-1], self.known[-1, matrix.deficit] = matrix.work_brought[matrix.others], -1
        self.panels = self._refined()

    def _nodes(self, low: Any, width: Any) -> tuple[Number, Number]:
        """Nodes and weights for panels in t. The arc is the unit of t that follows the corner."""
        ar = self.ar
        t = ar.array(low)[:, None] + ar.array(width)[:, None] * self.rule.nodes
        on_arc = (low >= self.corner)[:, None]
        growth = ar.exp(np.where(on_arc, ar.number(self.corner), t))
        inverse = 1 - (growth - 1 / growth) * 0.5j
        s = self.diameter / inverse
        slope = (growth + 1 / growth) * 0.5j / inverse
        angle = ar.imag(ar.log(inverse))
        s = np.where(on_arc, s * ar.exp(angle * (t - self.corner) * 1j), s)
        weights = s * np.where(on_arc, angle * 1j, slope) * (ar.array(width)[:, None] * self.rule.weights)
        return s.ravel(), weights.ravel() / (ar.pi * 1j)

    def _panel(self, low: Any, width: Any) -> _Panel:
        matrix = self.matrix
        s, weights = self._nodes(low, width)
        basis = matrix.basis(s)
        if self.light:
            offset = combine(matrix.table(self.known), basis)
        else:
            row = self.ar.tracked.lift(np.zeros((matrix.phases, 1)) * s)
            row[-1] = matrix.idle / s
            offset = Rounded.of(row)
        return _Panel(matrix.bordered_factors(basis), weights, offset)

    def _refined(self) -> list[_Panel]:
        """Panels are halved until the rule resolves the integrand for an arbitrary row."""
        count, parts = len(self.rule.nodes), math.ceil(self.corner / 1.25)
        edges = np.append(np.round(np.linspace(0, self.corner, parts + 1) * 64) / 64, self.corner + 1)
        low, width, done = edges[:-1], np.diff(edges), []
        probe = self.units * np.cos(np.arange(len(self.units)) ** 2 * 2.0 + 0.5)
        probe *= float(min(self.matrix.exact_load, 1 - self.matrix.exact_load))
        bulk, total = np.zeros((len(self.units), 1)), len(low)
        for splits in range(MAX_SPLITS + 1):
            panel = self._panel(low, width)
            terms = self._terms(panel, probe)
            sizes = size(terms.mid).reshape(len(probe), -1, count).sum(axis=2)
            bulk = np.maximum(bulk, sizes.sum(axis=1, keepdims=True))
            noise = terms.error.reshape(len(probe), -1, count).sum(axis=2)
            split = (self._quadrature(terms.mid) > np.maximum(bulk / 100, noise / 100)).any(axis=0)
            total += split.sum()
            split &= splits < MAX_SPLITS and total < MAX_PANELS
            if not split.all():
                keep = np.repeat(~split, count)
                offset = panel.offset.part((slice(None), keep))
                done.append(_Panel(panel.factors.part(keep), panel.weights[keep], offset))
            if not split.any():
                break
            low, width = low[split], width[split] / 2
            low, width = np.concatenate([low, low + width]), np.tile(width, 2)
        return done

    def _terms(self, panel: _Panel, y: Number) -> Rounded:
        row = np.append(y, 0)[:, None] + panel.offset.mid
        x = panel.factors.left_rounded(Rounded(row, size(row) + panel.offset.error)).part(slice(-1))
        terms = x.mid * panel.weights
        return Rounded(terms, x.error * size(panel.weights) + 4 * size(terms))

    def _quadrature(self, terms: Number) -> Any:
        """The error of the rule in units of eps, by phase and panel, as in `Rule.error` at any precision."""
        count = len(self.rule.nodes)
        panels = terms.reshape(len(terms), -1, count)
        last = size(panels @ _probes(self.ar) / self.ar.sqrt(self.ar.eps)).sum(axis=2)
        return last * (last / np.maximum(size(panels).sum(axis=2), 1e-300))

    def _system(self, ar: Arithmetic) -> Number:
        """How the integral changes with the unknowns, both in `units`."""
        count = len(self.units)
        rows, total = (
            np.eye(count, count + 1)[..., None] * self.units[:, None, None],
            ar.array(np.zeros((count, count))),
        )
        for panel in self.panels:
            factors, weights = panel.factors.rough if ar is DOUBLE else panel.factors, ar.array(panel.weights)
            step = max(4 * ENTRIES_AT_ONCE // (count * len(weights)), 1)
            for low in range(0, count, step):
                total[low : low + step] += ar.real(factors.left(rows[low : low + step])[:, :-1] @ weights)
        return total / self.units

    def _integral(self, y: Number) -> Ball:
        total = error = 0
        for panel in self.panels:
            terms = self._terms(panel, y)
            total += self.ar.real(terms.mid.sum(axis=1))
            error += terms.error.sum(axis=1) + self._quadrature(terms.mid).sum(axis=1)
        return Rounded(total / self.units, error / self.units).ball(self.ar)

    def solve(self) -> Ball:
        ar, phases = self.ar, len(self.units)
        rough = ar if phases <= FEW_PHASES else DOUBLE
        y, units = ar.array(np.zeros(phases)), ar.array(self.units)
        system = self._system(rough)
        try:
            inverse = ar.array(rough.solve(system, rough.array(np.eye(phases))))
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return Ball(y, y + math.inf, ar)
        if (
            not size(inverse).sum(axis=0).max()
            * (size(system).sum(axis=0).max() + 1 / (1 + self.matrix.highest_load))
            < SINGULAR
        ):
            return Ball(y, y + math.inf, ar)
        for _ in range(4 + ar.digits // 5):
            step = self._integral(y) @ inverse * units
            y = y - step.mid
            if np.all(abs(step) <= step.rad):
                break
        # A step that is within its own error is rounding noise, which that error covers.
        return Ball(y, np.maximum(step.rad, abs(step)) + abs(y) * ar.eps, ar)


@cache
def _probes(ar: Arithmetic) -> Number:
    """They turn weighted values at the rule's nodes into the last two Legendre coefficients."""
    x = 2 * gauss_rule(ar).nodes - 1
    below, value = x * 0 + 1, x
    for k in range(2, len(x)):
        below, value = value, ((2 * k - 1) * x * value - (k - 1) * below) / k
    return np.stack([below, value], axis=1) * math.sqrt(len(x))
