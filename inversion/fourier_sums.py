"""Sums of c[k] exp(2 pi i k x), the inner loop of both inverters.

Each x is summed by itself, in a fixed order, so that no result depends on the other points.
"""

import math
from typing import Any

import numpy as np

from .arithmetic import Arithmetic, Number

GUARD_BITS = 48  # Clenshaw's recurrence loses up to twice the bits of the number of terms
WORKSPACE = 2**17  # complex numbers


def fourier_sums(values: Number, weights: Number, turns: Number, ar: Arithmetic) -> tuple[Number, Number]:
    """Sum ``weights[j, k] * values[k] * exp(2 pi i k turns[p])`` over k, as an array indexed [j, p].

    Also returns the sum of the moduli of the terms for j = 0, roughly. The values must be finite and the
    weights at most 1. In doubles, the number of terms must be a multiple of 16.
    """
    if ar.is_double:
        terms = weights * values
        return _in_doubles(terms, turns), np.abs(terms[0]).sum()
    return _in_integers(values, weights, turns, ar)


def _phases(turns: Number, multiples: Number) -> Number:
    """exp(2 pi i turns multiples), with the whole turns taken out exactly."""
    head = turns.astype(np.float32).astype(float)[:, None]
    angle = head * multiples
    angle -= np.rint(angle)
    angle += (turns[:, None] - head) * multiples
    angle *= 2 * np.pi
    phases = np.empty(angle.shape, dtype=complex)
    np.cos(angle, out=phases.real)
    np.sin(angle, out=phases.imag)
    return phases


def _in_doubles(terms: Number, turns: Number) -> Number:
    """With k = width * row + column, a point needs only rows + columns phases."""
    count, size = terms.shape
    width = math.gcd(size, 2 ** (size.bit_length() // 2))
    rows = size // width
    table = np.ascontiguousarray(terms.reshape(count * rows, width).T)
    multiples = np.concatenate([np.arange(width), width * np.arange(rows)]).astype(float)
    sums = np.empty((len(turns), count), dtype=complex)
    step = max(WORKSPACE // (count * rows), 1)
    for start in range(0, len(turns), step):
        phases = _phases(turns[start : start + step], multiples)
        # Stacks of vector products: one matrix product would round by the number of points.
        partial = (phases[:, None, :width] @ table).reshape(-1, count, rows)
        sums[start : start + step] = (partial @ phases[:, width:, None])[..., 0]
    return sums.T


def _in_integers(values: Number, weights: Number, turns: Number, ar: Arithmetic) -> tuple[Number, Number]:
    """Clenshaw's recurrence in fixed point, which is twenty times as fast as in mpmath's numbers."""
    from mpmath.libmp import fzero, to_fixed

    context: Any = ar.context  # type: ignore[attr-defined]
    bits = context.prec + GUARD_BITS
    parts = [getattr(value, "_mpc_", None) or (value._mpf_, fzero) for value in values[::-1]]
    top = max((part[2] + part[3] for pair in parts for part in pair if part[1]), default=0)
    fixed = [(to_fixed(real, bits - top), to_fixed(imag, bits - top)) for real, imag in parts]
    rows = []
    for row in weights:
        factors = (to_fixed(weight._mpf_, bits) for weight in row[::-1])
        rows.append([(w * a >> bits, w * b >> bits) for w, (a, b) in zip(factors, fixed, strict=True)])

    sums = np.empty((len(rows), len(turns)), dtype=object)
    for p, turn in enumerate(turns):
        with context.extraprec(GUARD_BITS):
            phase = context.mpc(context.expjpi(2 * turn))
        cosine, sine = (to_fixed(part, bits) for part in phase._mpc_)
        twice = 2 * cosine
        for j, terms in enumerate(rows):
            real = imag = last_real = last_imag = 0
            for a, b in terms:
                real, last_real = a + (twice * real >> bits) - last_real, real
                imag, last_imag = b + (twice * imag >> bits) - last_imag, imag
            real -= (cosine * last_real + sine * last_imag) >> bits
            imag -= (cosine * last_imag - sine * last_real) >> bits
            sums[j, p] = context.mpc((real, top - bits), (imag, top - bits))
    return sums, context.mpf((sum(abs(a) + abs(b) for a, b in rows[0]), top - bits))
