"""Matrices with some 75 bits of precision, at the speed of BLAS and on any processor.

A residual is a small difference of large terms, so refinement needs it with more digits than the
answer. np.longdouble has them only on x86, and multiplies matrices slowly.
"""

from dataclasses import dataclass

import numpy as np

from kalman_online._core.record import Array


@dataclass(frozen=True, eq=False)
class DoubleDouble:
    """A stack of matrices, as the unrounded sum high + low."""

    high: Array
    low: Array

    @staticmethod
    def of(M: Array) -> "DoubleDouble":
        return DoubleDouble(M, np.zeros_like(M))

    @property
    def T(self) -> "DoubleDouble":
        return DoubleDouble(self.high.swapaxes(-1, -2), self.low.swapaxes(-1, -2))

    def __getitem__(self, index: int | slice) -> "DoubleDouble":
        return DoubleDouble(self.high[index], self.low[index])

    def __add__(self, other: "DoubleDouble") -> "DoubleDouble":
        rough = _exact_sum(self.high, other.high)
        return _exact_sum(rough.high, rough.low + self.low + other.low)

    def __sub__(self, other: "DoubleDouble") -> "DoubleDouble":
        return self + DoubleDouble(-other.high, -other.low)

    def __matmul__(self, other: "DoubleDouble") -> "DoubleDouble":
        # The leading parts have so few bits that their product is exact (Ozaki's splitting).
        bits = (53 - self.high.shape[-1].bit_length()) // 2
        X, Y = _leading(self.high, bits, axis=-1), _leading(other.high, bits, axis=-2)
        rest = X @ (other.high - Y + other.low) + (self.high - X + self.low) @ other.high
        return _exact_sum(X @ Y, rest)

    def times(self, powers_of_two: Array) -> "DoubleDouble":
        return DoubleDouble(self.high * powers_of_two, self.low * powers_of_two)

    def around(self, P: "DoubleDouble") -> "DoubleDouble":
        return self @ P @ self.T


def _exact_sum(X: Array, Y: Array) -> DoubleDouble:
    total = X + Y
    share = total - X
    return DoubleDouble(total, (X - (total - share)) + (Y - share))


def _leading(M: Array, bits: int, axis: int) -> Array:
    _, exponent = np.frexp(abs(M).max(axis=axis, keepdims=True))
    return np.asarray(np.ldexp(np.rint(np.ldexp(M, bits - exponent)), exponent - bits))
