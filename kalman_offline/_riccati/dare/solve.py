"""The steady or periodic solution of the Riccati equation, to the last digits.

SciPy gives a first solution, in balanced units. Each Newton step (Hewer's form) then takes that
solution's gains, and finds the covariance at which a filter with those gains settles. An error in
the gains changes that covariance only in the second order.
"""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg

from kalman_offline._linalg.covariance import factor, hermitian, outer, variances
from kalman_offline._linalg.double_double import DoubleDouble
from kalman_offline._linalg.lyapunov import collapse, fixed_point, spectral_radius
from kalman_offline._linalg.scaling import power_of_two, state_scales
from kalman_offline._riccati.dare import diagnosis
from kalman_offline._riccati.dare.units import Matrices
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import Rows, System, at
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_NEWTON_STEPS = 200  # far from the solution, each only halves the error
_SLOW = 1 - 1e-3  # a pole beyond this may be one that rounding has moved off the unit circle


class Steady(NamedTuple):
    P_pred: Array  # at the first step of the period
    radius: float  # of the error's transition through one period


def cycle_rows(system: System, P_pred: Array, gains: Array | None = None) -> Rows:
    """The rows of one period that starts from P_pred."""
    recursion = Recursion(dataclasses.replace(system, prior=factor(P_pred), starts_predicted=True))
    return recursion.fill(recursion.empty_rows(system.period), 0, recursion.start(), gains)


@np.errstate(all="ignore")  # a failed attempt may overflow, and is then refused
def steady_state(model: StateSpace, system: System, gains: Array | None = None) -> Steady:
    """Solve for the optimal filter or for given gains, or raise NoSteadyState with the reason."""
    matrices = Matrices.of(model)
    units = matrices.balanced_units()
    if gains is not None:
        if steady := _settle(matrices, at(gains, np.arange(system.period)), *units):
            return steady
        raise diagnosis.unstable_gains(model, matrices.in_units(*units), gains, *units)
    steady = None
    if system.period == 1:
        steady = _newton(system, matrices, _scipy_gains(system, matrices, *units), *units)
    if not steady or steady.radius > _SLOW:
        diagnosis.refuse_lasting_modes(model, matrices.in_units(*units))
    steady = steady or _newton(
        system, matrices, _stabilising_gains(system, matrices, *units), *units
    )
    if not steady:
        raise diagnosis.unexplained(system.is_singular)
    return steady


def _scipy_gains(system: System, matrices: Matrices, states: Array, outputs: Array) -> Array | None:
    scaled = matrices.in_units(states, outputs)
    A, C, W, R = scaled.A[0], scaled.C[0], hermitian(scaled.W[0]), scaled.R[0]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            P = scipy.linalg.solve_discrete_are(A.T, C.T, W, R)
        return cycle_rows(system, P * outer(states)).K
    except ValueError:  # which a LinAlgError is too
        return None


def _stabilising_gains(
    system: System, matrices: Matrices, states: Array, outputs: Array
) -> Array | None:
    """Any stable filter starts Newton off. This one expects noise everywhere, and is quick."""
    noise, period = np.diag(states), system.period
    noisy = dataclasses.replace(
        system,
        noise=noise[None],
        sensor=np.diag(outputs)[None],
        prior=1e4 * noise,
        is_singular=False,
    )
    recursion = Recursion(noisy)
    root, periods = recursion.start(), max(1, min(len(states), recursion.rows_at_a_time // period))
    rows = recursion.empty_rows(periods * period)
    for attempt in range(100 + len(states) // periods):
        gains = recursion.fill(rows, attempt * periods * period, root).K[-period:]
        if spectral_radius(_closed_loop(matrices, gains, states, outputs)[0].high) < 1:
            return gains
    return None


def _newton(
    system: System, matrices: Matrices, gains: Array | None, states: Array, outputs: Array
) -> Steady | None:
    nothing = 1e-30 * states  # below this, a deviation is on its way to exactly zero
    last, last_change = None, np.inf
    for _ in range(_NEWTON_STEPS):
        if gains is None or not (steady := _settle(matrices, gains, states, outputs)):
            return None
        P = steady.P_pred
        P *= outer(variances(P) > nothing**2)
        scale = np.maximum(state_scales(P, matrices.A), nothing)
        if last:
            change = (abs(P - last.P_pred) / outer(scale)).max()
            has_converged = change <= 1e-14 or last_change <= change <= 1e-9
            # A pole that is heading for the unit circle closes a fixed share of the gap each time.
            if has_converged and 1 - steady.radius > 0.95 * (1 - last.radius):
                return steady
            last_change = change
        last, gains, states = steady, cycle_rows(system, P).K, power_of_two(scale)
    return None


def _settle(matrices: Matrices, gains: Array, states: Array, outputs: Array) -> Steady | None:
    """Where a filter with these gains settles, if it is stable."""
    transition, noise = _closed_loop(matrices, gains, states, outputs)
    radius = spectral_radius(transition.high)
    if not radius < 1 - 1e-14 or not np.isfinite(noise.high).all():
        return None
    try:
        return Steady(fixed_point(transition, noise) * outer(states), radius)
    except ValueError:
        return None


def _closed_loop(
    matrices: Matrices, gains: Array, states: Array, outputs: Array
) -> tuple[DoubleDouble, DoubleDouble]:
    """Through one period, in the given units, P_pred becomes F P_pred Fᵀ + W. Return F and W."""
    scaled, K = (
        matrices.in_units(states, outputs),
        DoubleDouble.of(gains * outputs / states[:, None]),
    )
    A, G, Q = (DoubleDouble.of(np.roll(M, -1, axis=0)) for M in (scaled.A, scaled.G, scaled.Q))
    L = A @ K
    return collapse(
        A - L @ DoubleDouble.of(scaled.C), L.around(DoubleDouble.of(scaled.R)) + G.around(Q)
    )
