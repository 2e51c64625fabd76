"""Two expansions of the BMAP/G/1 wait: in powers of s for its moments, and in powers of G(s) for its kinks."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from inversion import delays
from inversion.arithmetic import Arithmetic, Number
from inversion.ball import Ball
from inversion.delays import MAX_PIECES, Piece

from . import series
from .bmap_idle import IdleChances
from .bmap_matrix import ArrivalMatrix, powers
from .sparse_stack import Rounded


def taylor(terms: Number, order: int, ar: Arithmetic) -> Number:
    """The coefficient of (z - 1)**order in the sum of terms[k] z**k."""
    binomials = ar.array([math.comb(k, order) for k in range(len(terms))])
    return np.tensordot(binomials, terms, axes=1)


class Moments:
    """The recursion of Lucantoni (1991) for the vectors V_n in V(s) = sum V_n (-s)**n, kept as far as it got."""

    def __init__(self, matrix: ArrivalMatrix, chances: IdleChances) -> None:
        self.matrix, self.ar, self.busy = matrix, matrix.ar.tracked, chances.busy
        self.stationary = self.ar.inexact(matrix.stationary, 0)
        self.vectors = [self.stationary]
        origin = matrix.blank(1).T
        origin[matrix.power] = 1
        self.generator = matrix.factors(Rounded(origin, np.zeros(origin.shape)), without=matrix.likeliest)

    def _growth(self, order: int) -> Ball:
        """Row j has the coefficients of (G(s) - 1)**j in powers of -s, up to `order`."""
        ar, service = self.ar, self.matrix.service
        terms = ar.array([0, *(service.exact_moment(k) / math.factorial(k) for k in range(1, order + 1))])
        terms = list(terms.widened(abs(terms) * service.moment_error))
        rows = [[ar.lift(k == 0) for k in range(order + 1)], terms]
        while len(rows) <= min(order, self.matrix.batch):
            rows.append(series.multiply(rows[-1], terms))
        columns = ar.stack([ar.stack(row) for row in rows])
        return Ball(columns.mid.T, columns.rad.T, columns.ar)

    def wait(self, order: int) -> Ball:
        ar, matrix, vectors = self.ar, self.matrix, list(self.vectors)
        growth = self._growth(order + 1)
        flows = np.array([taylor(matrix.d, j, matrix.ar) for j in range(1, len(growth))])
        flows = ar.inexact(flows, abs(flows) * ar.eps)
        counts = flows.sum(-1)
        # Column n has A_n 1, where D(G(s)) = sum A_n (-s)**n.
        sums = Ball(counts.mid.T, counts.rad.T, counts.ar) @ growth[1:]
        for n in range(len(vectors), order + 1):
            known = ar.stack(vectors)
            side = self.busy if n == 1 else vectors[-1]
            for j in range(1, min(n + 1, len(growth))):
                side = side - known @ growth[j, n:0:-1] @ flows[j - 1]
            side[matrix.likeliest] = ar.lift(0)
            part = self.generator.left_rounded(Rounded.of(side[:, None])).ball(ar)[:, 0]
            # The multiple of pi comes from the condition that the next order can be solved.
            total = (known * sums[:, n + 1 : 1 : -1]).sum().sum() + part @ (sums[:, 1] - 1)
            vectors.append(part + self.stationary * (total / matrix.idle))
        self.vectors = max(vectors, self.vectors, key=len)
        known, ranks = ar.stack(vectors[: order + 1]), range(min(order + 1, len(counts)))
        total = sum(counts[j] @ known @ growth[j, order::-1] for j in ranks)
        return total * ar.number(math.factorial(order)) / ar.inexact(matrix.rate, 0)


def _shifted(terms: Number, centre: Number, order: int, ar: Arithmetic) -> Number:
    """The coefficient of (z - centre)**order in the sum of terms[k] z**k, with a last axis for the centres."""
    if centre is None:
        return terms[order][..., None]
    count = len(terms) - order
    binomials = ar.array([math.comb(order + k, k) for k in range(count)])[:, None]
    weights = powers(Rounded(centre, 0), count - 1).mid * binomials
    return np.moveaxis(terms[order:], 0, -1) @ weights


def _wait_coefficients(
    matrix: ArrivalMatrix, idle: Number, s: Number, centre: Number, phases: Any = None
) -> Iterator[Number]:
    """Those of W = s y (sI + D(z))**-1 B(z) 1/rate in powers of z - `centre`, which is None for 0.

    With `phases`, only paths that keep to those count.
    """
    ar, pattern = matrix.ar, matrix.pattern
    entries = matrix.d[:, pattern.rows, pattern.columns]
    if phases is not None:
        kept = np.isin(np.arange(matrix.phases), phases)
        entries, idle = entries * (kept[pattern.rows] & kept[pattern.columns]), idle * kept
    base = _shifted(entries, centre, 0, ar) + s * 0
    base[pattern.diagonal] += s
    factors = pattern.factor(Rounded(base, np.zeros(base.shape)))
    recent, steps, ranks = [factors.left(idle[:, None] * (s / matrix.rate))], [], []
    while True:
        if (j := len(ranks)) < matrix.batch:
            ranks.append(_shifted(matrix.ranks, centre, j, ar))
            steps.append(_shifted(entries, centre, j + 1, ar))
        yield sum((x * rank).sum(axis=0) for x, rank in zip(recent, ranks, strict=True))
        flow = sum(x[pattern.rows] * step for x, step in zip(recent, steps, strict=True))
        recent = [factors.left(-np.add.reduceat(flow, pattern.starts)), *recent[: matrix.batch - 1]]


def wait_pieces(
    matrix: ArrivalMatrix, idle: Number, s: Number, longest: Number, tolerance: Number, layer: Any = None
) -> list[Piece]:
    """W(s) as a power series in the delayed part of G(s), as far as the delay `longest`.

    A `layer` is two sets of phases: only paths that keep to the first, but not to the second, count.
    """
    ar = matrix.ar
    own = matrix.service.pieces(s, ar)
    instant = max(piece.delays[-1] for piece in own) * (8 * ar.eps)
    prompt = [p.shape * p.within(-np.inf, instant).weights.sum() for p in own if p.delays[0] <= instant]
    steps = [step for piece in own if len((step := piece.within(instant, longest)).delays)]
    expansion = partial(_wait_coefficients, matrix, idle, s, sum(prompt) if prompt else None)
    coefficients = expansion() if layer is None else map(np.subtract, *map(expansion, layer))
    pieces, negligible = [Piece.undelayed(next(coefficients), ar)], 0
    # By the number of times that each step is taken.
    power = {(0,) * len(steps): Piece.undelayed(s * 0 + 1, ar)}
    # A customer may have to wait for a whole batch, or for a whole round of the phases, between terms that count.
    while power and len(pieces) < MAX_PIECES and negligible < max(matrix.batch, 2):
        higher = {}
        for counts, piece in power.items():
            # Taking the steps in order reaches each product once, and a multinomial factor counts the others.
            for k in range(max((k for k, count in enumerate(counts) if count), default=0), len(steps)):
                key = (*counts[:k], counts[k] + 1, *counts[k + 1 :])
                for term in delays.product([piece], [steps[k]], ar):
                    if len((term := term.within(instant, longest)).delays):
                        higher[key] = term._replace(weights=term.weights * sum(key) / key[k])
        power, coefficient = higher, next(coefficients)
        terms = [piece.times(coefficient) for piece in power.values()]
        terms = [term for term in terms if delays._matters(term, tolerance)]
        pieces, negligible = pieces + terms, 0 if terms else negligible + 1
    return pieces
