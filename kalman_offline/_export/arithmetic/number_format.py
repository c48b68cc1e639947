"""What the generator asks of a number format."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_offline._export.arithmetic.equations import Equation, Term, Vector
from kalman_offline._export.gains.storage import distinct_entries
from kalman_online._core.record import Array

_TERM_BYTES = 12  # roughly, of machine code: loading two numbers, multiplying and adding
_LOOP_BYTES = 64
_ALWAYS_UNROLLED = 32  # terms: so few are about as small as a loop, and several times as quick


@dataclass(frozen=True, eq=False)
class RoundedTerm:
    term: Term
    stored: Array  # the coefficients, as the source holds them
    whole: Array  # one matrix of further coefficients, whose products need no rounding
    value: Array  # what the two are worth together, in the model's units


@dataclass(frozen=True, eq=False)
class RoundedEquation:
    equation: Equation
    terms: list[RoundedTerm]
    is_looped: bool
    shift: Array | None = None  # in fixed point, the bits by which each row's sum is rounded
    has_rare_ties: Array | None = None  # and whether it is hardly ever halfway between two results


@dataclass(frozen=True)
class Row:
    """One element of an equation, as pieces of C."""

    index: str
    start: str  # empty if the equation has none
    sum: str  # of the stored coefficients' products; empty if there are none
    whole_sum: str = ""  # the rest is for fixed point
    shift: str = ""
    has_rare_ties: bool = False


class NumberFormat(ABC):
    """A format also has a template, with the C functions that templates/functions.c.jinja calls."""

    template: str
    option: str  # as the user asked for it
    word: np.dtype[Any]  # of x, y and u
    wide: np.dtype[Any]  # of results in the middle of a step
    is_compensated: bool
    has_low_part: bool  # the state is the sum of two numbers
    low_size: int  # how many further numbers each state has, if it is compensated

    @abstractmethod
    def words(self, name: str, kind: str, values: Array) -> Array:
        """States, outputs or inputs, as the source holds them. NaN is a missing sample."""

    @abstractmethod
    def deviations(self, std: Array) -> Array:
        """Standard deviations of the states, as the source holds them; inf is diffuse."""

    @abstractmethod
    def covariances(self, S: Array) -> tuple[Array, Array | None]:
        """Innovation covariances as the source holds them, and any shifts that they need."""

    @abstractmethod
    def rounded(self, equation: Equation) -> RoundedEquation:
        """Round the coefficients. The equations come in the order of a step."""

    @abstractmethod
    def operand(self, vector: Vector, index: str) -> str:
        """An element of a vector, ready for arithmetic."""

    @abstractmethod
    def expression(self, prefix: str, equation: Equation, row: Row) -> str:
        """The value of one element of the equation's target."""

    @abstractmethod
    def largest(self, kind: str) -> Array:
        """The magnitudes that a word can hold."""

    @abstractmethod
    def resolution(self, kind: str, size: Array) -> Array:
        """The largest error in rounding values of these sizes to words."""

    @abstractmethod
    def sum_error(self, rounded: RoundedEquation, term_sizes: Array, target_size: Array) -> Array:
        """The error of the arithmetic in each row, given the sum of its terms' magnitudes."""

    def is_smaller_as_loop(self, equation: Equation) -> bool:
        """A loop multiplies whole matrices, and so stores their zeros and their equal entries."""
        terms = 0
        unrolled_bytes = 0
        looped_bytes = 0
        for term in equation.terms:
            terms += int(np.count_nonzero(term.stack.any(axis=0)))
            distinct = distinct_entries(term.stack)[0]
            unrolled_bytes += distinct.size * self.word.itemsize
            looped_bytes += term.stack.size * self.word.itemsize + _LOOP_BYTES
        return terms > _ALWAYS_UNROLLED and looped_bytes < unrolled_bytes + terms * _TERM_BYTES


def constant_entries(stack: Array) -> Array:
    """Which entries are the same in every matrix of a stack."""
    return np.asarray((stack == stack[0]).all(axis=0))


def joined(start: str, sign: str, total: str) -> str:
    """`start ± (total)`, where either may be empty."""
    if not total:
        return start or "0"
    if not start:
        return total
    return f"{start} {sign} ({total})" if _is_sum(total) else f"{start} {sign} {total}"


def _is_sum(expression: str) -> bool:
    """Whether it has a + or a - outside any brackets. Operators have a space on each side."""
    depth = 0
    for word in expression.split():
        if word in ("+", "-") and not depth:
            return True
        depth += word.count("(") - word.count(")")
    return expression.startswith("-")
