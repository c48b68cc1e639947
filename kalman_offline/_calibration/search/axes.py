"""The log-likelihood along one coordinate at a time: far away, and its curvature nearby."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalman_offline._calibration.search.objective import Objective
from kalman_online._core.record import Array

UNNOTICED = 1e-6  # a change in the log-likelihood
PLAUSIBLE = 2.0  # a fall in it that the data does not rule out, at about 95%
TENFOLD = np.sqrt(10)  # in variance

_DECADES = 40
_TINY = TENFOLD ** (-_DECADES / 2)  # where a deviation of zero is taken up again
_MOST_CHANGE = 1e4  # in the second difference, past which the step is too long
_JUMPS = 2.0 ** np.arange(-3, 5)  # of a coordinate that is no deviation, relative to its size


class Point(NamedTuple):
    theta: Array
    loglik: float


def moved(theta: Array, k: int | Array, value: float | Array) -> Array:
    """A copy of θ with other values at k."""
    theta = theta.copy()
    theta[k] = value
    return theta


def scan(loglik: Objective, start: Point, k: int, error: float, flat: float) -> Point:
    """Try θ[k] ever further up and down, across plateaus and shallow dips. Return the best.

    `error` is its rough error, or 0. A deviation is left where a step changes less than `flat`.
    """
    is_deviation = loglik.unknowns.is_deviation[k]
    best = start
    for sign, least_change in ((1, UNNOTICED), (-1, flat)):
        last = start.loglik
        for value in _further_values(loglik, start.theta[k], k, sign, error):
            theta = moved(start.theta, k, value)
            reached = loglik(theta)
            if reached > best.loglik + UNNOTICED:
                best = Point(theta, reached)
            # Going up, a plateau may only mean that the variance is still too small to matter.
            may_end = is_deviation and (sign < 0 or abs(value) > 1)
            is_flat = abs(reached - last) < least_change
            if (is_flat and may_end) or reached < best.loglik - PLAUSIBLE:
                break
            last = reached
        if best.loglik > start.loglik + PLAUSIBLE:  # so the other way is not worth a look
            break
    return best


def is_far_from_zero(value: float, error: float) -> bool:
    """Whether a deviation is so well determined that no other power of ten can be plausible."""
    return 0 < 10 * error < abs(value)


def _further_values(
    loglik: Objective, value: float, k: int, sign: int, error: float
) -> Iterator[float]:
    """A deviation at powers of ten in variance, or else growing jumps; as far as the bounds."""
    unknowns = loglik.unknowns
    if not unknowns.is_deviation[k]:
        values = value + sign * max(abs(value), 1) * _JUMPS
    elif is_far_from_zero(value, error):
        return
    else:
        if sign > 0:  # what is far below its error is all alike
            value = np.copysign(max(abs(value), error / 10, _TINY), value)
        values = value * TENFOLD ** (sign * np.arange(1, _DECADES + 1))
    for each in values:
        yield min(max(each, unknowns.lower[k]), unknowns.upper[k])
        if not unknowns.lower[k] < each < unknowns.upper[k]:
            return


def rough_errors(loglik: Objective, point: Point, guesses: Array) -> Array:
    """The standard error of each coordinate if the others were known; 0 if it has no effect.

    `guesses` are earlier ones, or 0.
    """
    return np.array([_rough_error(loglik, point, *each) for each in enumerate(guesses)])


def _rough_error(loglik: Objective, point: Point, k: int, guess: float) -> float:
    """1/√curvature along θ[k], from a short step that shows it."""
    step, longest = _step_range(loglik, point.theta, k)
    step = min(max(step, guess / 10), longest)
    for _ in range(_DECADES):
        change, is_central = _second_difference(loglik, point, k, step)
        # Near a unit root, a step that is too long for one side says little of the curvature.
        is_too_long = change > (_MOST_CHANGE if is_central else 0.1)
        if is_too_long:
            step /= 10
            longest = step
        elif change > 1000 * UNNOTICED:
            return float(step / np.sqrt(change))
        elif step < longest:
            step = min(10 * step, longest)
        else:  # the data tells little or nothing, over the whole range
            return step * (change > UNNOTICED / 100)
    return 0.0


def _step_range(loglik: Objective, theta: Array, k: int) -> tuple[float, float]:
    """The first step to try along θ[k], and the longest."""
    unknowns = loglik.unknowns
    pivot = unknowns.pivots[k]
    if unknowns.is_deviation[pivot]:
        first = 0.1 * abs(theta[pivot]) or _TINY
        longest = max(first, 3)
    else:
        first = 0.01 * max(abs(theta[k]), 1)
        longest = 1e20 * first
    longest = min(longest, (unknowns.upper[k] - unknowns.lower[k]) / 4)
    return min(first, longest), longest


def _second_difference(loglik: Objective, point: Point, k: int, step: float) -> tuple[float, bool]:
    """Its magnitude along θ[k], and whether it is central. It is inf if neither side has room."""

    def after(steps: int) -> float:
        return loglik(moved(point.theta, k, point.theta[k] + steps * step))

    above = after(1)
    below = after(-1)
    if min(above, below) > -np.inf:
        return abs(above + below - 2 * point.loglik), True
    nearer = max(above, below)
    if nearer == -np.inf:
        return np.inf, False
    farther = after(2 if above > below else -2)
    return abs(farther + point.loglik - 2 * nearer), False
