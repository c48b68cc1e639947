"""Maximise the log-likelihood of θ.

A quasi-Newton method does the work. But the gradient vanishes where a variance is far too small, so
each of its runs follows a scan of every variance by powers of ten.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalman_offline._calibration.search.axes import UNNOTICED, Point, moved, rough_errors, scan
from kalman_offline._calibration.search.objective import TOO_EXTREME, Objective
from kalman_offline._calibration.search.quasi_newton import quasi_newton
from kalman_online._core.record import Array

_ROUNDS = 12
_MINOR = 0.03  # the deviation of a noise that is to leave the data to another


class Maximum(NamedTuple):
    theta: Array
    errors: Array  # of each coordinate if the others were known; 0 if it has no effect
    converged: bool


def maximise(loglik: Objective) -> Maximum:
    """Search from the best of several starts, in rounds, until a round gains nothing."""
    unknowns = loglik.unknowns
    first = max(_starts(loglik), key=loglik)
    best = _round(loglik, first, np.flatnonzero(unknowns.is_deviation), is_precise=False)[0]
    for theta in _rival_starts(loglik):
        rival, _ = _round(loglik, theta, np.arange(0), is_precise=False)
        if rival.loglik > best.loglik + 100 * UNNOTICED:
            best = rival

    errors = np.zeros(len(first))
    for _ in range(1, _ROUNDS):
        before = best.loglik
        best, errors = _round(loglik, best.theta, np.unique(unknowns.pivots), is_precise=True)
        if best.loglik - before < 100 * UNNOTICED + 1e-9 * loglik.samples:
            return Maximum(best.theta, errors, True)
    return Maximum(best.theta, errors, False)


def _round(
    loglik: Objective, theta: Array, scanned: Array, is_precise: bool
) -> tuple[Point, Array]:
    """Scan some coordinates, and go on in all. Also return the errors that scaled the steps."""
    loglik.adapt_to(theta)
    point = Point(theta, loglik(theta))
    for k in scanned:
        point = scan(loglik, point, k)
    errors = rough_errors(loglik, point)
    return quasi_newton(loglik, point, errors, is_precise), errors


def _starts(loglik: Objective) -> Iterator[Array]:
    """The given θ, and the data's own variances at many ratios of Q to R."""
    unknowns = loglik.unknowns
    yield unknowns.start
    noises = [each.noise for each in unknowns.coordinates if each.noise]
    if not noises:
        return
    has_both = len(set(noises)) == 2
    varied = "Q" if has_both else noises[0]
    is_varied = np.array([each.noise == varied for each in unknowns.coordinates])
    for ratio in 10.0 ** np.arange(1, -7, -1):
        deviations = np.where(is_varied, ratio, 1)
        if has_both:  # a factor on both Q and R is one on the innovations' variance
            deviations *= _innovations_size(loglik, unknowns.in_data_units(deviations))
        yield unknowns.in_data_units(deviations)


def _rival_starts(loglik: Objective) -> Iterator[Array]:
    """Starts in which each process noise in turn explains the data, if dynamics are fitted too.

    Dynamics that start wrong lose their noise to another component, and then have no gradient.
    """
    unknowns = loglik.unknowns
    fits_dynamics = not unknowns.is_deviation[unknowns.pivots].all()
    if not fits_dynamics or np.count_nonzero(unknowns.is_deviation) < 2:
        return
    for k, coordinate in enumerate(unknowns.coordinates):
        deviations = moved(np.full(len(unknowns.names), _MINOR), k, 1)
        if coordinate.noise == "Q" and loglik(unknowns.in_data_units(deviations)) > -np.inf:
            deviations *= _innovations_size(loglik, unknowns.in_data_units(deviations))
            theta = unknowns.in_data_units(deviations)
            if loglik.is_valid(theta):
                yield theta


def _innovations_size(loglik: Objective, theta: Array) -> float:
    """Their root mean square, or 1 if they have none."""
    try:
        size = np.sqrt(np.nansum(loglik.innovations(theta) ** 2) / loglik.samples)
    except TOO_EXTREME:
        return 1.0
    return float(size) if 0 < size < np.inf else 1.0
