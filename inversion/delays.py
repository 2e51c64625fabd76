"""Transforms with their delays taken out.

A function with kinks or jumps has a transform of the form sum_d exp(-s d) F_d(s), where no F_d oscillates. Then
the high frequencies of each term can be integrated on a contour of its own, which a Fourier series cannot do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arithmetic import Arithmetic, Number

MAX_DELAY_PAIRS = 2**18
MAX_PIECES = 400


class Piece(NamedTuple):
    """``shape(s) * sum(weights * exp(-s * delays))``, with the shape given at an array of nodes."""

    delays: Number
    weights: Number
    shape: Number

    @classmethod
    def undelayed(cls, shape: Number, ar: Arithmetic) -> Piece:
        return cls(ar.array([0]), ar.array([1]), shape)

    def merged(self, ar: Arithmetic) -> Piece:
        """With the delays in order, and those that differ only by rounding made one."""
        if len(self.delays) < 2:
            return self
        order = np.argsort(self.delays, kind="stable")
        delays, weights = self.delays[order], self.weights[order]
        slack = (abs(delays[0]) + abs(delays[-1])) * (8 * ar.eps)
        starts = np.flatnonzero(np.concatenate([[True], np.diff(delays) > slack]))
        return Piece(delays[starts], np.add.reduceat(weights, starts), self.shape)

    def within(self, low: Number, high: Number) -> Piece:
        keep = np.asarray((self.delays > low) & (self.delays <= high), dtype=bool)
        return Piece(self.delays[keep], self.weights[keep], self.shape)

    def times(self, factor: Number) -> Piece:
        return self._replace(shape=self.shape * factor)


def product(first: list[Piece], second: list[Piece], ar: Arithmetic) -> list[Piece]:
    """The pieces of a product. Those with too many delays to list are left out; each is then a tiny kink."""
    return [
        Piece(
            np.add.outer(a.delays, b.delays).ravel(),
            np.multiply.outer(a.weights, b.weights).ravel(),
            a.shape * b.shape,
        ).merged(ar)
        for a in first
        for b in second
        if len(a.delays) * len(b.delays) <= max(MAX_DELAY_PAIRS, len(a.delays), len(b.delays))
    ]


def reflected(pieces: list[Piece]) -> list[Piece]:
    """The pieces of F(-s), from those of F at the nodes -s."""
    return [Piece(-piece.delays[::-1], piece.weights[::-1], piece.shape) for piece in pieces]


def geometric(ratio: list[Piece], longest: Number, tolerance: Number, ar: Arithmetic) -> list[Piece]:
    """The pieces of 1/(1 - ratio), for a ratio without negative delays, as far as the delay `longest`.

    The series ends where its terms are below `tolerance`, which has an entry for each node.
    """
    instant = max(piece.delays[-1] for piece in ratio) * (8 * ar.eps)
    lead = 1 / (1 - sum(p.shape * p.within(-np.inf, instant).weights.sum() for p in ratio))
    steps = [piece.within(instant, longest).times(lead) for piece in ratio]
    steps = [piece for piece in steps if len(piece.delays)]
    series = [Piece.undelayed(lead, ar)]
    # Products that differ only in the order of their factors share a shape, so they are kept as one.
    power = {(0,) * len(steps): series[0]}
    while power and len(series) < MAX_PIECES:
        higher: dict[tuple[int, ...], Piece] = {}
        for counts, piece in power.items():
            for k, step in enumerate(steps):
                key = (*counts[:k], counts[k] + 1, *counts[k + 1 :])
                for term in product([piece], [step], ar):
                    higher[key] = _joined(higher[key], term, ar) if key in higher else term
        power = {key: piece.within(instant, longest) for key, piece in higher.items()}
        power = {key: p for key, p in power.items() if len(p.delays) and _matters(p, tolerance)}
        series += power.values()
    return series


def _joined(first: Piece, second: Piece, ar: Arithmetic) -> Piece:
    delays = np.concatenate([first.delays, second.delays])
    return Piece(delays, np.concatenate([first.weights, second.weights]), first.shape).merged(ar)


def _matters(piece: Piece, tolerance: Number) -> bool:
    # Shapes are smooth along a contour, so a few nodes show their size.
    sample = slice(None, None, 4)
    return bool(np.any(abs(piece.shape[sample]) * abs(piece.weights).max() > tolerance[sample]))
