"""Maximise the log-likelihood of θ.

A quasi-Newton method does the work. But the gradient vanishes where a variance is far too small, so
each of its runs follows a scan of every variance by powers of ten.
"""

from typing import NamedTuple

import numpy as np

from kalman_offline._calibration.search.axes import UNNOTICED, Point, rough_errors, scan
from kalman_offline._calibration.search.objective import Objective
from kalman_offline._calibration.search.quasi_newton import quasi_newton
from kalman_offline._calibration.search.starts import best_start, rival_starts, with_best_means
from kalman_online._core.record import Array

_ROUNDS = 12
_GAIN = 100 * UNNOTICED  # the least that is worth another round
# A scan stops lowering a variance once a power of ten changes the log-likelihood by less than this.
_ROUGHLY_FLAT = 0.3
_FLAT = 0.01


class Maximum(NamedTuple):
    theta: Array
    loglik: float
    errors: Array  # of each coordinate if the others were known; 0 if it has no effect
    converged: bool


def maximise(loglik: Objective, guess: Array) -> Maximum:
    """Search from several starts about a valid guess, in rounds, until a round gains nothing."""
    typical = with_best_means(loglik, guess)
    deviations = np.flatnonzero(loglik.unknowns.is_deviation).tolist()
    best, errors = _first_round(loglik, best_start(loglik, typical), scanned=deviations)
    for theta in rival_starts(loglik, typical):
        rival, its_errors = _first_round(loglik, theta, scanned=[])
        if rival.loglik > best.loglik + _GAIN:
            best = rival
            errors = its_errors

    for _ in range(1, _ROUNDS):
        start = _adapted(loglik, best.theta)
        best, errors = _later_round(loglik, start, errors)
        if best.loglik - start.loglik < _GAIN + 1e-9 * loglik.samples:
            return Maximum(*best, errors, True)
    return Maximum(*best, errors, False)


def _adapted(loglik: Objective, theta: Array) -> Point:
    loglik.adapt_to(theta)
    return Point(theta, loglik(theta))


def _first_round(loglik: Objective, theta: Array, scanned: list[int]) -> tuple[Point, Array]:
    """Come near a maximum. Also return the rough errors that scaled the steps."""
    point = _adapted(loglik, theta)
    for k in scanned:
        point = scan(loglik, point, k, error=0, flat=_ROUGHLY_FLAT)
    errors = rough_errors(loglik, point, np.zeros(len(theta)))
    return quasi_newton(loglik, point, errors, is_precise=False), errors


def _later_round(loglik: Objective, start: Point, errors: Array) -> tuple[Point, Array]:
    """Look along each axis for a higher maximum, and then find the nearest one precisely."""
    errors = rough_errors(loglik, start, errors)
    point = start
    for k in np.unique(loglik.unknowns.pivots).tolist():
        point = scan(loglik, point, k, errors[k], flat=_FLAT)
    if point.loglik > start.loglik + _GAIN:
        errors = rough_errors(loglik, point, errors)
    return quasi_newton(loglik, point, errors, is_precise=True), errors
