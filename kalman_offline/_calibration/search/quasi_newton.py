"""SciPy's L-BFGS-B (Byrd, Lu, Nocedal and Zhu 1995), in steps of a standard error, and a last
step of Newton's method."""

from typing import Any

import numpy as np

from kalman_offline._calibration.search.axes import Point
from kalman_offline._calibration.search.gradient import (
    CENTRAL_STEP,
    forward_step,
    loglik_and_slopes,
)
from kalman_offline._calibration.search.objective import Objective
from kalman_online._core.record import Array

_SLOPE = 1e-3  # over a standard error, below which `newton_step` can do the rest
_FAR = 1e12  # standard errors


def quasi_newton(loglik: Objective, start: Point, errors: Array, is_precise: bool) -> Point:
    """Return the best point that it meets, as it maximises over z, for θ = start + errors × z."""
    from scipy.optimize import Bounds, minimize  # here, so that `kalman --help` need not wait

    lower = loglik.unknowns.lower
    upper = loglik.unknowns.upper
    best = start
    accepted_cost = 0.0

    def cost_and_gradient(z: Array) -> tuple[float, Array]:
        nonlocal best
        theta = np.clip(start.theta + errors * z, lower, upper)
        reached, slopes = loglik_and_slopes(loglik, theta, np.diag(errors), is_precise)
        if reached > best.loglik:
            best = Point(theta, reached)
        if reached == -np.inf:  # a little worse than where the line starts, so that it turns back
            return accepted_cost + 1, slopes
        return start.loglik - reached, -slopes

    def accept(intermediate_result: Any) -> None:
        nonlocal accepted_cost
        accepted_cost = intermediate_result.fun

    tolerance = _SLOPE if is_precise else max(_SLOPE, 10 * forward_step(loglik))
    units = np.where(errors > 0, errors, 1)
    # Only if every bound is finite does it trust these units, and start with a full step.
    limits = np.clip((np.array([lower, upper]) - start.theta) / units, -_FAR, _FAR)
    minimize(
        cost_and_gradient,
        np.zeros(len(errors)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*limits),
        callback=accept,
        options={
            "gtol": tolerance,
            "ftol": 1e-9,
            "maxcor": 30,
            "maxls": 10,
            "maxiter": 40 + 10 * len(errors),
        },
    )
    return best


def newton_step(loglik: Objective, theta: Array, axes: Array) -> Array:
    """Refine a maximum, given the directions in which the Hessian is -I."""
    # At this step, rounding and the third derivative spoil a central difference equally.
    share = min(np.cbrt(loglik.rounding) / CENTRAL_STEP, 1)
    here, slopes = loglik_and_slopes(loglik, theta, share * axes, is_precise=True)
    refined = theta + slopes @ axes / share
    if loglik(refined) > here - loglik.rounding:
        return np.asarray(refined)
    return theta
