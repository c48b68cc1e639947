"""Fixed point: each number is an integer word, worth integer / 2^bits.

Products are summed in an integer of twice the width, and each sum is rounded once. Its
coefficients get as many bits as leave it safe from overflow for any words at all, whether or not
they keep to the ranges. So the only thing that can go out of range is the estimate, which
saturates when it is stored.
"""

import numpy as np

from kalman_offline._export.arithmetic.equations import INNOVATION, ONE, Equation, Term, Vector
from kalman_offline._export.arithmetic.number_format import (
    NumberFormat,
    RoundedEquation,
    RoundedTerm,
    Row,
    joined,
)
from kalman_offline._export.gains.real_filter import RealFilter
from kalman_offline._linalg.covariance import outer, variances
from kalman_online import ScheduleError
from kalman_online._core.record import Array

_SAFE = 1 - 1e-9  # bounds are computed in floating point
_GATE_HEADROOM = 6  # bits, so that 256 squares of up to 2 fit in a sum
# For the elimination in a partial row, which works in 64 bits whatever the word.
_COVARIANCE_BITS = 30
_GUARD_BITS = 4
_MOST_LIFT = 26


class FixedPoint(NumberFormat):
    template = "fixed_point.c.jinja"

    def __init__(
        self, filter_: RealFilter, width: int, limits: dict[str, Array], is_compensated: bool
    ) -> None:
        """`limits` has the magnitudes that the words of "x", "y" and "u" must hold."""
        self.width = width
        self.word = np.dtype(f"int{width}")
        self.wide = np.dtype(f"int{2 * width}")
        self.option = f"--fixed {width}"
        self.is_compensated = is_compensated
        self.has_low_part = False
        self.low_size = 2 * is_compensated  # the remainders of the prediction and of the correction
        self.most = int(np.iinfo(self.word).max)
        self.gate_bits = width - _GATE_HEADROOM
        self.bits = {kind: self._bits_for(limit) for kind, limit in limits.items()}
        self.bits["z"] = np.full(len(limits["y"]), self.gate_bits)
        self.bits["one"] = np.zeros(1, int)
        self._filter = filter_
        self._bounds: dict[Vector, Array] = {ONE: np.ones(1)}  # of the integers, so far in a step

    def words(self, name: str, kind: str, values: Array) -> Array:
        integers = np.clip(np.rint(np.ldexp(values, self.bits[kind])), -self.most, self.most)
        return np.where(np.isnan(values), -self.most - 1, integers).astype(self.word)

    def deviations(self, std: Array) -> Array:
        return self.words("std", "x", std)

    def covariances(self, S: Array) -> tuple[Array, Array]:
        """Scale each output by a power of two that brings its variance near 2^30.

        The elimination lifts each innovation by the shift that is returned, to match.
        """
        in_words = S * outer(np.exp2(self.bits["y"]))
        std = np.sqrt(abs(variances(in_words)))
        std = np.where(std > 0, std, std.max(axis=1, keepdims=True))
        exponent = np.frexp(std)[1]
        top = exponent.max(axis=1, keepdims=True)
        exponent = np.maximum(exponent, top - (_MOST_LIFT - _GUARD_BITS))
        scaled = np.ldexp(in_words / outer(np.exp2(exponent)), _COVARIANCE_BITS)
        lift = _GUARD_BITS + top - exponent
        return np.rint(scaled).astype(np.int32), lift.astype(np.uint8)

    def rounded(self, equation: Equation) -> RoundedEquation:
        is_looped = self.is_smaller_as_loop(equation)
        scaled = [term.stack * self._unit_ratio(equation, term) for term in equation.terms]
        wholes = [_constant_integers(stack) * (not is_looped) for stack in scaled]
        fractions = [stack - whole for stack, whole in zip(scaled, wholes, strict=True)]
        self._bounds[equation.target] = self._target_bound(equation, scaled)
        shift = self._greatest_shift(equation, fractions)
        if not is_looped:
            # Lower the shift of a row whose coefficients are all even: dt = 0.25 needs no product.
            integers = [np.rint(np.ldexp(fraction, shift[:, None])) for fraction in fractions]
            shift = shift - _trailing_zeros(shift, integers)
        terms = [
            self._rounded_term(equation, term, whole, fraction, shift)
            for term, whole, fraction in zip(equation.terms, wholes, fractions, strict=True)
        ]
        # With b bits below the result's last, one sum in 2^b is halfway.
        lasting = [each.stored[each.term.lasting] for each in terms]
        has_rare_ties = shift - _trailing_zeros(shift, lasting) >= self.width // 2 - 1
        return RoundedEquation(equation, terms, is_looped, shift, has_rare_ties)

    def operand(self, vector: Vector, index: str) -> str:
        cast = f"({self.wide.name}_t)" if vector.is_word else ""
        return f"{cast}{vector.name}[{index}]"

    def expression(self, prefix: str, equation: Equation, row: Row) -> str:
        rounded = self._rounding(prefix, equation, row) if row.sum else ""
        return joined(row.start, equation.sign, joined(row.whole_sum, "+", rounded))

    def largest(self, kind: str) -> Array:
        return np.asarray(np.ldexp(float(self.most), -self.bits[kind]))

    def resolution(self, kind: str, size: Array) -> Array:
        return np.broadcast_to(np.ldexp(0.5, -self.bits[kind]), size.shape)

    def sum_error(self, rounded: RoundedEquation, term_sizes: Array, target_size: Array) -> Array:
        equation = rounded.equation
        if self.is_compensated and equation.moves_state:
            return np.zeros_like(target_size)
        is_rounded = np.zeros(equation.size, bool)
        for each in rounded.terms:
            is_rounded |= each.stored.any(axis=(0, 2))
        return np.asarray(is_rounded * self.resolution(equation.target.kind, target_size))

    def _rounding(self, prefix: str, equation: Equation, row: Row) -> str:
        if self.is_compensated and equation.moves_state:
            is_correction = equation.start is not None
            remainder = f"{prefix}_STATES + {row.index}" if is_correction else row.index
            return f"{prefix}_carry({row.sum}, {row.shift}, &low[{remainder}])"
        function = "round" if row.has_rare_ties else "round_even"
        return f"{prefix}_{function}({row.sum}, {row.shift})"

    def _bits_for(self, limit: Array) -> Array:
        return np.asarray(np.floor(np.log2(self.most / np.where(limit > 0, limit, 1))), int)

    def _unit_ratio(self, equation: Equation, term: Term) -> Array:
        """What turns a coefficient between values into one between integers."""
        exponents = self.bits[equation.target.kind][:, None] - self.bits[term.operand.kind]
        return np.asarray(np.exp2(exponents))

    def _bound(self, vector: Vector) -> Array:
        if vector.is_word:
            return np.full(len(self.bits[vector.kind]), self.most + 1.0)
        return self._bounds[vector]

    def _target_bound(self, equation: Equation, scaled: list[Array]) -> Array:
        bound = np.ones(equation.size)
        if equation.start:
            bound += self._bound(equation.start)
        for term, stack in zip(equation.terms, scaled, strict=True):
            # Rounding at most doubles a coefficient, and changes the larger ones much less.
            peak = abs(stack).max(axis=0)
            bound += (peak + np.minimum(peak, 0.25)) @ self._bound(term.operand)
        self._require(equation, bound < _SAFE * np.iinfo(self.wide).max)
        # A state may also come straight from a word, and an innovation from the elimination.
        least = 2.0 * self.most if equation.target == INNOVATION else self.most + 1.0
        return np.maximum(bound, least)

    def _greatest_shift(self, equation: Equation, fractions: list[Array]) -> Array:
        """The most bits with which each row's coefficients fit in words, and its sum in two."""
        load = np.full(equation.size, 1.0)  # for the half that rounding adds, and a remainder
        room = np.full(equation.size, _SAFE * np.iinfo(self.wide).max)
        largest = np.full(equation.size, np.exp2(-2.0 * self.width))
        for term, fraction in zip(equation.terms, fractions, strict=True):
            peak = abs(fraction).max(axis=0)
            load += peak @ self._bound(term.operand)
            room -= (peak > 0) @ self._bound(term.operand) / 2  # a coefficient may round up
            if term.operand != ONE:
                largest = np.maximum(largest, peak.max(axis=1))
        factor = np.minimum(room / load, self.most / largest)
        self._require(equation, factor >= 2)
        return np.asarray(np.floor(np.log2(factor)), int)

    def _rounded_term(
        self, equation: Equation, term: Term, whole: Array, fraction: Array, shift: Array
    ) -> RoundedTerm:
        stored = np.rint(np.ldexp(fraction, shift[:, None]))
        value = (whole + np.ldexp(stored, -shift[:, None])) / self._unit_ratio(equation, term)
        dtype = self.wide if term.operand == ONE else self.word
        return RoundedTerm(term, stored.astype(dtype), whole.astype(self.wide), value)

    def _require(self, equation: Equation, fits: Array) -> None:
        if fits.all():
            return
        name = self._filter.names(equation.names_kind)[int(np.argmin(fits))]
        wider = "--fixed 32" if self.width < 32 else "floating point"
        raise ScheduleError(
            f"The ranges are too far apart for {self.option}: in the {equation.name}, what is "
            f"added to {name!r} would not fit. Give ranges nearer to the values that really "
            f"occur, and the model a finite prior if it has none; or use {wider}."
        )


def _constant_integers(stack: Array) -> Array:
    """The entries that are the same whole number throughout, and zero for the others."""
    first = stack[0]
    is_whole = (stack == np.rint(first)).all(axis=0)
    return np.where(is_whole, first, 0)


def _trailing_zeros(shift: Array, stacks: list[Array]) -> Array:
    """For each row, the low bits that are zero in all its integers, up to its shift less one."""
    common = np.left_shift(1, shift.astype(np.int64) - 1)
    for stack in stacks:
        common |= np.bitwise_or.reduce(stack.astype(np.int64), axis=(0, 2))
    lowest_bit = common & -common
    return np.asarray(np.log2(lowest_bit), int)
