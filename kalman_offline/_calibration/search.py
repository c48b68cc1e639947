"""Maximise a log-likelihood of θ, whose entries are deviations.

SciPy's L-BFGS (Byrd, Lu, Nocedal and Zhu 1995) works in steps of a standard error. But the
gradient vanishes where a variance is far too small, so each of its runs follows a scan of every
variance by powers of ten.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kalman_online._core.record import Array

Loglik = Callable[[Array], float]

UNNOTICED = 1e-6  # a change in the log-likelihood
PLAUSIBLE = 2.0  # a fall in it that the data does not rule out, at about 95%
TENFOLD = np.sqrt(10)  # in variance

_ROUNDS = 12
_DECADES = 40
_TINY = TENFOLD ** (-_DECADES / 2)  # where a deviation of zero is taken up again


class _Point(NamedTuple):
    theta: Array
    loglik: float


def maximise(loglik: Loglik, theta: Array, pivots: Array, samples: int) -> tuple[Array, bool]:
    """Return the best θ, and whether the search converged. θ[pivots[k]] is k's deviation."""
    best = _Point(theta, loglik(theta))
    for done in range(_ROUNDS):
        before = best.loglik
        for k in np.unique(pivots):
            best = _scan(loglik, best, k)
        errors = [_standard_error(loglik, best, k, best.theta[p]) for k, p in enumerate(pivots)]
        best = _quasi_newton(loglik, best, np.array(errors), samples, central=done > 0)
        has_settled = best.loglik - before < 100 * UNNOTICED + 1e-9 * samples
        if done and has_settled:
            return best.theta, True
    return best.theta, False


def moved(theta: Array, k: int | Array, value: float | Array) -> Array:
    """A copy of θ with other values at k."""
    theta = theta.copy()
    theta[k] = value
    return theta


def _scan(loglik: Loglik, start: _Point, k: int) -> _Point:
    """Try one variance at higher and lower powers of ten, across plateaus and shallow dips."""
    best = start
    for factor in (TENFOLD, 1 / TENFOLD):
        deviation = abs(start.theta[k]) or _TINY
        last = start.loglik
        for _ in range(_DECADES):
            deviation *= factor
            trial = moved(start.theta, k, np.copysign(deviation, start.theta[k]))
            reached = loglik(trial)
            if reached > best.loglik + UNNOTICED:
                best = _Point(trial, reached)
            # Going up, a plateau may only mean that the variance is still too small to matter.
            may_end = factor < 1 or deviation > 1
            is_flat = abs(reached - last) < UNNOTICED
            if (is_flat and may_end) or reached < best.loglik - PLAUSIBLE:
                break
            last = reached
    return best


def _standard_error(loglik: Loglik, point: _Point, k: int, size: float) -> float:
    """1/√curvature along θ[k], from the shortest step that shows it. Zero if there is none."""
    theta = point.theta
    step = 0.05 * abs(size) or _TINY
    for _ in range(_DECADES):
        above = loglik(moved(theta, k, theta[k] + step))
        below = loglik(moved(theta, k, theta[k] - step))
        second_difference = abs(2 * point.loglik - (above + below))
        if second_difference > 1000 * UNNOTICED:
            return float(step / np.sqrt(min(second_difference, 1e6)))
        if step > 1:
            break
        step *= 10
    return 0.0


def _quasi_newton(
    loglik: Loglik, start: _Point, errors: Array, samples: int, central: bool
) -> _Point:
    """Run L-BFGS on z, where θ = start + errors × z.

    Short forward differences are cheap. Long `central` ones outweigh the rounding error of data
    that is vast relative to its noise.
    """
    from scipy.optimize import minimize  # here, so that `kalman --help` need not wait for it

    difference = 0.02 if central else 3e-7 * np.sqrt(samples)
    nudges = difference * np.eye(len(errors))

    def cost(z: Array) -> float:
        return min(start.loglik - loglik(start.theta + errors * z), 1e6 * samples)

    def cost_and_gradient(z: Array) -> tuple[float, Array]:
        here = cost(z)
        ahead = np.array([cost(z + nudge) for nudge in nudges])
        if not central:
            return here, (ahead - here) / difference
        behind = np.array([cost(z - nudge) for nudge in nudges])
        return here, (ahead - behind) / (2 * difference)

    found = minimize(
        cost_and_gradient,
        np.zeros(len(errors)),
        jac=True,
        method="L-BFGS-B",
        options={
            "gtol": 1e-3 if central else 10 * difference,
            "ftol": 1e-9,
            "maxcor": 30,
            "maxls": 10,
            "maxiter": 40 + 10 * len(errors),
        },
    )
    theta = start.theta + errors * found.x
    reached = loglik(theta)
    return _Point(theta, reached) if reached > start.loglik else start
