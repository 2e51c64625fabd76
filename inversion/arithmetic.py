"""The arithmetic seam: a formula is written once against an `Arithmetic`, and runs at any precision.

There are doubles (here), mpmath numbers (`multiprecision`), and for each a twin that carries a running error
bound with every value (`ball`). Operators act on all of them; everything else goes through the arithmetic.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from fractions import Fraction
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from .ball import Tracked

# A scalar or numpy array of the arithmetic at hand: real or complex; double, mpmath or `Ball`.
Number: TypeAlias = Any


class Arithmetic(ABC):
    """Elementwise operations at one precision."""

    digits: int
    eps: Number  # bounds the relative error of one rounding
    pi: Number

    @property
    def plain(self) -> Arithmetic:
        """This precision without error bounds."""
        return self

    @cached_property
    def tracked(self) -> Tracked:
        """This precision with error bounds."""
        from .ball import Tracked

        return Tracked(self)

    @property
    def is_double(self) -> bool:
        return self.plain is DOUBLE

    @abstractmethod
    def working(self) -> AbstractContextManager[Any]:
        """The context to compute in: overflow gives inf without a warning, and threads do not interfere."""

    @abstractmethod
    def number(self, value: Any) -> Number:
        """A scalar (int, float, complex, Fraction or mpmath number), rounded to this arithmetic."""

    @abstractmethod
    def array(self, values: Any) -> Number:
        """Nested sequences of scalars, rounded to this arithmetic."""

    @abstractmethod
    def export(self, x: Number) -> Any:
        """What users get: Python floats and float arrays, or numbers of mpmath's global context."""

    @abstractmethod
    def apply(self, name: str, x: Number) -> Number:
        """The function that numpy and mpmath both call `name`."""

    @abstractmethod
    def erfc(self, x: Number) -> Number: ...

    @abstractmethod
    def finite(self, x: Number) -> Any:
        """A boolean mask of the elements that are neither infinite nor NaN."""

    @abstractmethod
    def solve(self, matrix: Number, right: Number) -> Number:
        """Solve ``matrix @ x = right`` for stacks of shape (..., n, n) and (..., n, k)."""

    def exp(self, x: Number) -> Number:
        return self.apply("exp", x)

    def expm1(self, x: Number) -> Number:
        return self.apply("expm1", x)

    def log(self, x: Number) -> Number:
        return self.apply("log", x)

    def log1p(self, x: Number) -> Number:
        return self.apply("log1p", x)

    def sqrt(self, x: Number) -> Number:
        return self.apply("sqrt", x)

    def log_size(self, x: Number) -> Any:
        """Roughly log |x| for plain numbers, in doubles however large or small x is."""
        return np.log(abs(x))

    def real(self, x: Number) -> Number:
        return self.apply("real", x)

    def imag(self, x: Number) -> Number:
        return self.apply("imag", x)

    def where(self, condition: Any, x: Number, y: Number) -> Number:
        chosen: Number = np.where(condition, x, y)
        return chosen[()]

    def stack(self, items: list[Number]) -> Number:
        """Values of one shape, side by side along a new last axis."""
        return np.concatenate([np.asarray(item)[..., None] for item in items], axis=-1)

    def pole_sums(self, points: Number, poles: Number, weights: Number) -> Number:
        """The sums of weights/(point - poles): a row for each plain point, and a column for each of `weights`."""
        return (1 / (points[:, None] - poles)) @ weights

    def polynomials(self, points: Number, coefficients: Number) -> Number:
        """A row for each plain point, and a column for each of `coefficients`, which start with the constant."""
        return np.vander(points, len(coefficients), increasing=True) @ coefficients

    def inexact(self, value: Number, error: Number) -> Number:
        """A plain value with a known error, such as a quadrature's. Only tracked arithmetic keeps it."""
        return value

    def exp_remainders(self, z: Number, order: int) -> list[Number]:
        """exp(z), (exp(z) - 1)/z, (exp(z) - 1 - z)/z**2, ... up to `order`, without cancellation near 0."""
        shape = np.shape(z)
        z = np.ravel(z)
        near = np.asarray(abs(z) < 0.5, dtype=bool)
        inverse_factorials = _inverse_factorials(self)
        values = [self.exp(z)]
        inverse = 1 / np.where(near, 1, z)
        for k in range(order):
            values.append((values[-1] - inverse_factorials[k]) * inverse)
        if near.any():
            small = z[near]
            series = inverse_factorials[-1]
            for k in range(len(inverse_factorials) - 2, 0, -1):
                series = small * series + inverse_factorials[k]
                if k <= order:
                    values[k][near] = series
        return [value.reshape(shape)[()] for value in values]


@cache
def _inverse_factorials(ar: Arithmetic) -> list[Number]:
    """1/k!, far enough for the third remainder of exp(z) at |z| = 1/2."""
    count = 4
    while math.factorial(count) * 2 ** (count - 3) < 10 ** (ar.digits + 1):
        count += 1
    return [1 / ar.number(math.factorial(k)) for k in range(count + 1)]


class Double(Arithmetic):
    """numpy's doubles. Scalars are numpy scalars, so that dividing by zero gives inf as it does in arrays."""

    digits = 16
    eps = 2.0**-53
    pi = math.pi

    def __reduce__(self) -> str:
        return "DOUBLE"

    def working(self) -> AbstractContextManager[Any]:
        return np.errstate(all="ignore")

    def number(self, value: Any) -> Number:
        try:
            if type(value) is Fraction:
                return np.float64(value.numerator / value.denominator)
            if isinstance(value, complex) or hasattr(value, "_mpc_"):
                return np.complex128(complex(value))
            return np.float64(float(value))
        except OverflowError:
            return np.float64(math.inf if value > 0 else -math.inf)

    def array(self, values: Any) -> Number:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            return array.astype(complex, copy=False)
        try:
            return array.astype(float, copy=False)
        except TypeError:
            return array.astype(complex)

    def export(self, x: Number) -> Any:
        array = self.array(x)
        return array if array.ndim else array.item()

    def apply(self, name: str, x: Number) -> Number:
        return getattr(np, name)(x)

    # The commonest functions skip the dispatch, which costs more than they do on a scalar.
    exp, expm1, log = np.exp, np.expm1, np.log  # type: ignore[assignment]

    def log1p(self, x: Number) -> Number:
        if not np.iscomplexobj(x):
            return np.log1p(x)
        # numpy's complex log1p rounds 1 + x first, which loses the real part for small x.
        a, b = x.real, x.imag
        square = a * (2 + a) + b * b
        modulus = 0.5 * np.log1p(square)
        unsafe = (square < -0.5) | (square > 1e300)
        if np.any(unsafe):
            modulus = np.where(unsafe, np.log(np.hypot(1 + a, b)), modulus)
        return modulus + 1j * np.arctan2(b, 1 + a)

    def erfc(self, x: Number) -> Number:
        if np.iscomplexobj(x):
            from scipy.special import erfc

            return erfc(x)
        return np.vectorize(math.erfc, otypes=[float])(x)[()]

    def finite(self, x: Number) -> Any:
        return np.isfinite(x)

    def solve(self, matrix: Number, right: Number) -> Number:
        try:
            return np.linalg.solve(matrix, right)
        except np.linalg.LinAlgError:
            # As with a division by zero, only the singular members of the stack lose their values.
            singular = (np.linalg.slogdet(matrix).sign == 0)[..., None, None]
            solution = np.linalg.solve(np.where(singular, np.eye(matrix.shape[-1]), matrix), right)
            return np.where(singular, math.nan, solution)


DOUBLE = Double()


@cache
def arithmetic(digits: int | None = None) -> Arithmetic:
    """Doubles, or mpmath working with `digits` decimal digits."""
    if digits is None:
        return DOUBLE
    from .multiprecision import Multiprecision

    return Multiprecision(digits)
