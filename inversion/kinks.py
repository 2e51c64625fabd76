"""The frequencies that a windowed Fourier series leaves out near a kink, a cusp or a jump.

For a term exp(-s d) F_d(s), they are the integral of (1 - window) exp(s (x - d)) F_d(s) along the line of
inversion. The window is entire and F_d does not oscillate, so the line can be bent towards the side where the
exponential decays. There the trapezoid rule converges geometrically, however close x is to d.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .arithmetic import Arithmetic, Number
from .delays import Piece

# pieces(s, longest, tolerance): the terms with delays up to `longest` that exceed `tolerance` at some node.
Pieces = Callable[[Number, Number, Number], list[Piece]]

BEND = math.pi / 8  # halfway between the line and the angle where the window stops converging
DEEPEST = 7  # contours resolve offsets down to 10**-(2**depth) window widths
TERMS_AT_ONCE = 2**18


class Window(NamedTuple):
    """The weight erfc((y - centre)/width)/2 at s = line + iy. It is flat `sharpness` widths from its centre."""

    line: Number
    centre: Number
    width: Number
    sharpness: float


@lru_cache(maxsize=64)
def _unit_contour(ar: Arithmetic, sharpness: float, decades: int) -> tuple[Number, Number, Number]:
    """Nodes (y - centre)/width bent to the left, their weights with 1 - window, and 1 - window alone."""
    step, growth = 1.3 / sharpness, 1.5 / sharpness
    last = (math.log(sharpness**2 / math.sin(BEND)) + decades * math.log(10)) / growth
    u = ar.array(np.arange(math.floor(-(sharpness + 0.3) / step), math.ceil(last / step))) * ar.number(step)
    bend = ar.exp(u * ar.number(growth) + ar.number(1j * BEND))
    nodes = u + bend
    rising = np.asarray(ar.real(nodes) < 1.2 * sharpness, dtype=bool)
    complement = nodes * 0 + 1
    complement[rising] = ar.erfc(-nodes[rising]) / 2
    return nodes, complement * (bend * ar.number(growth) + 1) * ar.number(step), abs(complement)


class KinkCorrection:
    """What one window misses at points up to `longest`, scaled by exp(-line x) as the series' own sums are."""

    def __init__(
        self, pieces: Pieces, window: Window, longest: Number, ar: Arithmetic, accuracy: Number
    ) -> None:
        self._pieces, self._window, self._ar, self._accuracy = pieces, window, ar, accuracy
        self._longest = longest
        self._reach = 2 * window.sharpness / window.width
        self._contours: dict[tuple[int, int], tuple[Number, Number, Number]] = {}

    def _contour(self, side: int, decades: int) -> tuple[Number, Number, Number]:
        """Nodes i y, the delays near this window's points, and a row of weighted F_d for each delay."""
        if (side, decades) not in self._contours:
            ar, window = self._ar, self._window
            unit, weights, complement = _unit_contour(ar, window.sharpness, decades)
            if side < 0:
                unit, weights = np.conj(unit), np.conj(weights)
            turning = (unit * window.width + window.centre) * 1j
            high = self._longest + self._reach
            # Terms are compared before the tilt, which can enlarge the most delayed ones by this much.
            tilt = ar.exp(min(-window.line * high, ar.number(600))) if window.line < 0 else 1
            pieces = self._pieces(turning + window.line, high, self._accuracy / (1000 * tilt * complement))
            low = max(self._longest / 2 - self._reach, self._longest * 8 * ar.eps)
            pieces = [piece for piece in (p.within(low, high) for p in pieces) if len(piece.delays)]
            self._contours[side, decades] = (
                turning,
                *self._tabulate(pieces, weights * (window.width / ar.pi)),
            )
        return self._contours[side, decades]

    def _tabulate(self, pieces: list[Piece], weights: Number) -> tuple[Number, Number]:
        ar = self._ar
        if not pieces:
            return ar.array([]), None
        every = np.concatenate([piece.delays for piece in pieces])
        delays = Piece(every, every, None).merged(ar).delays
        mixing = ar.array(np.zeros((len(delays), len(pieces))))
        for k, piece in enumerate(pieces):
            rows = np.searchsorted(delays, piece.delays, side="right") - 1
            np.add.at(mixing[:, k], rows, piece.weights * ar.exp(piece.delays * -self._window.line))
        return delays, (mixing, np.stack([piece.shape * weights for piece in pieces]))

    def _integrals(self, kinks: Number, offsets: Number, side: int, decades: int) -> tuple[Number, Number]:
        """The integral and its rounding error for each pair of a delay and an offset from it."""
        ar = self._ar
        turning, delays, table = self._contour(side, decades)
        values, errors = ar.array(np.zeros(len(kinks))) * 1j, ar.array(np.zeros(len(kinks)))
        if table is None:
            return values, errors
        mixing, shapes = table
        slack = self._longest * (64 * ar.eps)
        rows = np.searchsorted(delays, kinks - slack).clip(max=len(delays) - 1)
        # A contour may have dropped a negligible term that the first one kept.
        listed = np.flatnonzero(np.asarray(abs(delays[rows] - kinks) <= slack, dtype=bool))
        for part in np.array_split(listed, 1 + len(listed) * len(turning) // TERMS_AT_ONCE):
            distinct, which = np.unique(rows[part], return_inverse=True)
            terms = (mixing[distinct] @ shapes)[which] * ar.exp(np.multiply.outer(offsets[part], turning))
            values[part], errors[part] = terms.sum(axis=1), abs(terms).sum(axis=1) * (32 * ar.eps)
        return values, errors

    def _on_kink(self, kinks: Number) -> tuple[Number, Number]:
        """The limit from the right, which a cusp approaches only as a small power of the offset."""
        ar = self._ar
        decades = math.ceil(-4 / 3 * float(ar.log(self._accuracy)) / math.log(10))
        while True:
            offsets = kinks * 0 + ar.number(10) ** -decades / self._window.width
            near, errors = self._integrals(kinks, offsets, 1, decades)
            far, _ = self._integrals(kinks, offsets * ar.number(10) ** (decades / 4), 1, decades)
            change = abs(ar.real(near - far))
            if np.all(change <= errors + self._accuracy * abs(near)) or decades >= 2 ** (DEEPEST - 1):
                return ar.real(near), errors + change
            decades *= 2

    def __call__(self, x: Number) -> tuple[Number, Number, Number]:
        """The complex correction, its error, and a mask of the points on a kink, where only its real part holds."""
        ar = self._ar
        delays = self._contour(1, 2)[1]
        first = np.searchsorted(delays, x - self._reach)
        counts = np.searchsorted(delays, x + self._reach) - first
        points = np.repeat(np.arange(len(x)), counts)
        kinks = delays[np.arange(len(points)) - np.repeat(counts.cumsum() - counts - first, counts)]
        offsets = x[points] - kinks
        on_kink = np.asarray(abs(offsets) <= kinks * (8 * ar.eps), dtype=bool)
        widths = np.where(on_kink, 1, abs(offsets) * self._window.width)
        depths = np.ceil(np.log2(np.maximum(-(ar.log(widths).astype(float)) / math.log(10), 2))).astype(int)
        groups = np.where(on_kink, 0, np.where(np.asarray(offsets > 0, dtype=bool), depths, -depths))
        total, error = x * 0j, x * 0
        for group in map(int, np.unique(groups)):
            mine = groups == group
            if group == 0:
                values, errors = self._on_kink(kinks[mine])
            else:
                values, errors = self._integrals(kinks[mine], offsets[mine], np.sign(group), 2 ** abs(group))
            np.add.at(total, points[mine], values)
            np.add.at(error, points[mine], errors)
        return total, error, np.isin(np.arange(len(x)), points[on_kink])
