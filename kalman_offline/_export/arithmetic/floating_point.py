"""IEEE double and float, with a plain or a compensated state."""

import numpy as np

from kalman_offline._export.arithmetic.equations import Equation, Term, Vector
from kalman_offline._export.arithmetic.number_format import (
    NumberFormat,
    RoundedEquation,
    RoundedTerm,
    Row,
    joined,
)
from kalman_offline._export.gains.real_filter import RealFilter
from kalman_offline._linalg.covariance import variances
from kalman_online import ScheduleError
from kalman_online._core.record import Array

# Between standard deviations in this range, a factor too small for float32 is lost in rounding.
_MODERATE = 1e15


class FloatingPoint(NumberFormat):
    template = "floating_point.c.jinja"

    def __init__(self, filter_: RealFilter, float32: bool, is_compensated: bool) -> None:
        self.word = np.dtype(np.float32 if float32 else np.float64)
        self.wide = self.word
        self.option = "--float32" if float32 else "double"
        self.is_compensated = is_compensated
        self.has_low_part = is_compensated
        self.low_size = int(is_compensated)
        self._may_underflow = not float32 or _has_moderate_units(filter_)
        self._unit_roundoff = float(np.finfo(self.word).eps) / 2

    def words(self, name: str, kind: str, values: Array) -> Array:
        return self._cast(name, values)

    def deviations(self, std: Array) -> Array:
        return self._cast("std", np.where(np.isinf(std), -1, std))

    def covariances(self, S: Array) -> tuple[Array, None]:
        return self._cast("S", S), None

    def rounded(self, equation: Equation) -> RoundedEquation:
        terms = [self._rounded_term(term) for term in equation.terms]
        return RoundedEquation(equation, terms, self.is_smaller_as_loop(equation))

    def operand(self, vector: Vector, index: str) -> str:
        return f"{vector.name}[{index}]"

    def expression(self, prefix: str, equation: Equation, row: Row) -> str:
        if self.is_compensated and equation.moves_state and row.sum:
            return f"{prefix}_add({row.start}, {row.sum}, &low[{row.index}])"
        return joined(row.start, equation.sign, row.sum)

    def largest(self, kind: str) -> Array:
        return np.asarray(np.sqrt(float(np.finfo(self.word).max)))

    def resolution(self, kind: str, size: Array) -> Array:
        exponent = np.frexp(size)[1]
        half_ulp = np.ldexp(self._unit_roundoff, exponent - 1)
        return np.where(np.isfinite(size) & (size > 0), half_ulp, size)

    def sum_error(self, rounded: RoundedEquation, term_sizes: Array, target_size: Array) -> Array:
        equation = rounded.equation
        terms = np.zeros(equation.size)
        has_product = np.zeros(equation.size, bool)
        for each in rounded.terms:
            terms += np.count_nonzero(each.stored.any(axis=0), axis=1)
            has_product |= ~np.isin(each.stored, (-1, 0, 1)).all(axis=(0, 2))
        # The roundings within one sum are unrelated, so their squares add up.
        roundings = np.maximum(terms - 1, 0) + has_product
        error = np.sqrt(roundings) * self.resolution(equation.target.kind, term_sizes)
        is_carried = self.is_compensated and equation.moves_state
        if equation.start and not is_carried:
            error = error + (terms > 0) * self.resolution(equation.target.kind, target_size)
        return np.asarray(error)

    def _rounded_term(self, term: Term) -> RoundedTerm:
        stored = self._cast(term.name, term.stack)
        return RoundedTerm(term, stored, np.zeros(stored.shape[1:], int), stored.astype(float))

    def _cast(self, name: str, array: Array) -> Array:
        size = abs(array)
        limits = np.finfo(self.word)
        is_lost = size > limits.max
        if not self._may_underflow:
            is_lost |= (size > 0) & (size < limits.tiny)
        if is_lost.any():
            raise ScheduleError(
                f"{name} holds {array[is_lost][0]:.3g}, which is out of the range of float32. "
                "Leave out --float32, or choose units in which the states and outputs are nearer 1."
            )
        return array.astype(self.word)


def _has_moderate_units(filter_: RealFilter) -> bool:
    variance = np.hstack([filter_.gains.variance_pred, variances(filter_.gains.S)])
    std = np.sqrt(variance.max(axis=0, where=np.isfinite(variance), initial=0))
    return bool((abs(np.log(std[std > 0])) < np.log(_MODERATE)).all())
