"""Matrices with some 75 bits of precision, at the speed of BLAS and on any processor.

A residual is a small difference of large terms, so refinement needs it with more digits than the
answer. np.longdouble has them only on x86, and multiplies matrices slowly.

Sums are Knuth's TwoSum. Products use the error-free splitting of Ozaki, Ogita, Oishi and Rump
(Numerical Algorithms 59, 2012).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kalman_online._core.record import Array


@dataclass(frozen=True, eq=False)
class DoubleDouble:
    """A stack of matrices, as the unrounded sum high + low."""

    high: Array
    low: Array

    @staticmethod
    def of(M: Array) -> DoubleDouble:
        return DoubleDouble(M, np.zeros_like(M))

    @property
    def T(self) -> DoubleDouble:
        return DoubleDouble(self.high.swapaxes(-1, -2), self.low.swapaxes(-1, -2))

    def __getitem__(self, index: int | slice) -> DoubleDouble:
        return DoubleDouble(self.high[index], self.low[index])

    def __add__(self, other: DoubleDouble) -> DoubleDouble:
        rough = _exact_sum(self.high, other.high)
        return _exact_sum(rough.high, rough.low + self.low + other.low)

    def __sub__(self, other: DoubleDouble) -> DoubleDouble:
        return self + DoubleDouble(-other.high, -other.low)

    def __matmul__(self, other: DoubleDouble) -> DoubleDouble:
        # The leading parts have so few bits that their product is exact.
        bits = (53 - self.high.shape[-1].bit_length()) // 2
        X = _leading(self.high, bits, axis=-1)
        Y = _leading(other.high, bits, axis=-2)
        rest = X @ (other.high - Y + other.low) + (self.high - X + self.low) @ other.high
        return _exact_sum(X @ Y, rest)

    def times(self, powers_of_two: Array) -> DoubleDouble:
        """Multiply entry by entry, which is exact for powers of two."""
        return DoubleDouble(self.high * powers_of_two, self.low * powers_of_two)

    def around(self, P: DoubleDouble) -> DoubleDouble:
        """Return M P Mᵀ, where M is this matrix."""
        return self @ P @ self.T


def _exact_sum(X: Array, Y: Array) -> DoubleDouble:
    total = X + Y
    Y_taken = total - X
    X_taken = total - Y_taken
    return DoubleDouble(total, (X - X_taken) + (Y - Y_taken))


def _leading(M: Array, bits: int, axis: int) -> Array:
    """Round to so many bits of the largest entry along the axis."""
    _, exponent = np.frexp(abs(M).max(axis=axis, keepdims=True))
    integers = np.rint(np.ldexp(M, bits - exponent))
    return np.asarray(np.ldexp(integers, exponent - bits))
