"""The slopes of the log-likelihood along some directions of θ, each about a standard error long."""

import numpy as np

from kalman_offline._calibration.search.objective import Objective
from kalman_online._core.record import Array

CENTRAL_STEP = 0.02  # long, so as to outweigh the rounding of data that is vast for its noise


def forward_step(loglik: Objective) -> float:
    """The step at which rounding and curvature spoil a forward difference equally."""
    return float(3e-7 * np.sqrt(loglik.samples))


def loglik_and_slopes(
    loglik: Objective, theta: Array, directions: Array, is_precise: bool
) -> tuple[float, Array]:
    """Return the log-likelihood, and its slope along each row of `directions`."""
    here = loglik(theta)
    if here == -np.inf:
        return here, np.zeros(len(directions))
    slopes = [_difference(loglik, theta, here, each, is_precise) for each in directions]
    return here, np.array(slopes)


def _difference(
    loglik: Objective, theta: Array, here: float, direction: Array, is_precise: bool
) -> float:
    """A central difference if it is to be precise. Beside a bound, it is one-sided."""
    if not direction.any():
        return 0.0
    if is_precise:
        ahead = loglik(theta + CENTRAL_STEP * direction)
        behind = loglik(theta - CENTRAL_STEP * direction)
        if min(ahead, behind) > -np.inf:
            return (ahead - behind) / (2 * CENTRAL_STEP)
    for step in forward_step(loglik) * np.array([1, -1]):
        there = loglik(theta + step * direction)
        if there > -np.inf:
            return float((there - here) / step)
    return 0.0
