"""Find the highest point of a log-likelihood of θ, whose entries are deviations.

SciPy's L-BFGS does the climbing, in steps of a standard error. But the slope vanishes where a
variance is far too small, so each climb follows a scan of every variance by powers of ten.
"""

from collections.abc import Callable

import numpy as np

from kalman_online._core.record import Array

Loglik = Callable[[Array], float]

UNNOTICED = 1e-6  # a change in the log-likelihood
PLAUSIBLE = 2.0  # a fall in it that the data does not rule out, at about 95%
TENFOLD = np.sqrt(10)  # in variance

_ROUNDS = 12
_DECADES = 40


def maximise(loglik: Loglik, theta: Array, pivots: Array, samples: int) -> tuple[Array, bool]:
    """Return the best θ, and whether the search came to rest. θ[pivots[k]] is k's deviation."""
    height = loglik(theta)
    for done in range(_ROUNDS):
        before = height
        for k in np.unique(pivots):
            theta, height = _scan(loglik, theta, height, k)
        steps = [_standard_error(loglik, theta, height, k, theta[p]) for k, p in enumerate(pivots)]
        theta, height = _climb(loglik, theta, height, np.array(steps), samples, careful=done > 0)
        if done and height - before < 100 * UNNOTICED + 1e-9 * samples:
            return theta, True
    return theta, False


def moved(theta: Array, k: int | Array, value: float | Array) -> Array:
    theta = theta.copy()
    theta[k] = value
    return theta


def _scan(loglik: Loglik, theta: Array, height: float, k: int) -> tuple[Array, float]:
    """Try one variance at higher and lower powers of ten, across plateaus and shallow dips."""
    start, start_height = abs(theta[k]) or TENFOLD ** (-_DECADES / 2), height
    for factor in (TENFOLD, 1 / TENFOLD):
        value, last = start, start_height
        for _ in range(_DECADES):
            value *= factor
            trial = moved(theta, k, np.copysign(value, theta[k]))
            reached = loglik(trial)
            if reached > height + UNNOTICED:
                theta, height = trial, reached
            is_flat = abs(reached - last) < UNNOTICED and (factor < 1 or value > 1)
            if is_flat or reached < height - PLAUSIBLE:
                break
            last = reached
    return theta, height


def _standard_error(loglik: Loglik, theta: Array, height: float, k: int, size: float) -> float:
    """1/√curvature along θ[k], from the shortest step that shows it. Zero if there is none."""
    step = 0.05 * abs(size) or TENFOLD ** (-_DECADES / 2)
    for _ in range(_DECADES):
        either_side = (loglik(moved(theta, k, theta[k] + each)) for each in (step, -step))
        bend = abs(2 * height - sum(either_side))
        if bend > 1000 * UNNOTICED:
            return float(step / np.sqrt(min(bend, 1e6)))
        if step > 1:
            break
        step *= 10
    return 0.0


def _climb(
    loglik: Loglik, theta: Array, height: float, steps: Array, samples: int, careful: bool
) -> tuple[Array, float]:
    """Slopes come from short one-sided differences, which are cheap, or if `careful` from long
    two-sided ones, which outweigh the rounding error of data that is vast beside its noise."""
    from scipy.optimize import minimize  # here, so that `kalman --help` need not wait for it

    difference = 0.02 if careful else 3e-7 * np.sqrt(samples)
    nudges = difference * np.eye(len(theta))

    def depth(z: Array) -> float:
        return min(height - loglik(theta + steps * z), 1e6 * samples)

    def with_slope(z: Array) -> tuple[float, Array]:
        here = depth(z)
        rises = [depth(z + each) - (depth(z - each) if careful else here) for each in nudges]
        return here, np.array(rises) / (difference * (1 + careful))

    found = minimize(
        with_slope,
        np.zeros(len(theta)),
        jac=True,
        method="L-BFGS-B",
        options={
            "gtol": 1e-3 if careful else 10 * difference,
            "ftol": 1e-9,
            "maxcor": 30,
            "maxls": 10,
            "maxiter": 40 + 10 * len(theta),
        },
    )
    reached = loglik(theta + steps * found.x)
    return (theta + steps * found.x, reached) if reached > height else (theta, height)
