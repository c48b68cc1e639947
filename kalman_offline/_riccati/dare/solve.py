"""The steady or periodic solution of the discrete algebraic Riccati equation, to the last digits.

Any stable filter serves as a start. Each Newton step then takes its gains, and finds the covariance
at which a filter with those gains settles (Hewer, IEEE Transactions on Automatic Control 16, 1971).
An error in the gains changes that covariance only in the second order.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from kalman_offline._linalg.covariance import adjoint, factor, hermitian, outer, variances
from kalman_offline._linalg.double_double import DoubleDouble
from kalman_offline._linalg.lyapunov import collapse, fixed_point, spectral_radius
from kalman_offline._linalg.scaling import power_of_two, state_scales
from kalman_offline._riccati.dare import diagnosis
from kalman_offline._riccati.dare.doubling import Stretch, settled_covariance
from kalman_offline._riccati.dare.units import Matrices, Units
from kalman_offline._riccati.records import Rows, System, at
from kalman_offline._riccati.recursion import Recursion
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_NEWTON_STEPS = 200  # far from the solution, each only halves the error
_SLOW = 1 - 1e-3  # a pole beyond this may be one that rounding has moved off the unit circle
_STABLE = 1 - 1e-14
_NUDGE = 1e-13  # a relative change of the model, well above its rounding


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
    scaled = matrices.in_units(units)
    if gains is not None:
        steady = _settle(matrices, at(gains, np.arange(system.period)), units)
        if steady is None:
            raise diagnosis.unstable_gains(model, scaled, units.scaled_gains(gains))
        return steady

    if fault := diagnosis.structural_fault(model, scaled):
        raise fault
    steady = _optimal(system, matrices, units)
    if steady is not None and steady.radius <= _SLOW:
        return steady
    # The rank test also finds modes that are only faintly seen or driven, as at a high sample rate.
    fault = diagnosis.rank_fault(model, scaled)
    if steady is None:
        raise fault or diagnosis.unexplained(system.is_singular)
    if fault and _rests_on_rounding(system, matrices, steady, units):
        raise fault
    return steady


def _optimal(system: System, matrices: Matrices, units: Units) -> Steady | None:
    for gains in _starting_gains(system, matrices.in_units(units), units):
        if start := _settle(matrices, gains, units):
            return _newton(system, matrices, start, units)
    return None


def _starting_gains(system: System, scaled: Matrices, units: Units) -> Iterator[Array]:
    """Gains that may be stable, with those nearest to the optimal ones first."""
    if system.period == 1:
        with contextlib.suppress(ValueError):  # which a LinAlgError is too
            yield _schur_gains(system, scaled, units)
    for least_noise in (1e-8, 1.0):
        with contextlib.suppress(ValueError):
            yield _noisy_gains(system, scaled, units, least_noise)


def _schur_gains(system: System, scaled: Matrices, units: Units) -> Array:
    P = scipy.linalg.solve_discrete_are(
        scaled.A[0].T, scaled.C[0].T, hermitian(scaled.W[0]), scaled.R[0]
    )
    return cycle_rows(system, P * outer(units.states)).K


def _noisy_gains(system: System, scaled: Matrices, units: Units, least_noise: float) -> Array:
    """The optimal gains if every state and every output had some noise of its own."""
    m, n = scaled.C.shape[1:]
    steps = np.arange(system.period)
    W = scaled.W + least_noise * np.eye(n)
    deviations = np.sqrt(variances(scaled.R) + least_noise)[..., None]
    whitened_C = at(scaled.C, steps) / at(deviations, steps)
    information = adjoint(whitened_C) @ whitened_C
    P = settled_covariance(Stretch(at(scaled.A, steps + 1), information, at(W, steps + 1)))
    noisy = dataclasses.replace(
        system,
        G_chol_Q=units.states[:, None] * factor(W),
        chol_R=units.outputs[:, None] * deviations * np.eye(m),
        is_singular=False,
    )
    return cycle_rows(noisy, P * outer(units.states)).K


def _newton(system: System, matrices: Matrices, start: Steady, units: Units) -> Steady | None:
    """Improve a stable filter until it is optimal, in units that follow its deviations."""
    negligible = 1e-30 * units.states  # below this, a deviation is on its way to exactly zero

    def scales(P: Array) -> Array:
        return np.maximum(state_scales(P, matrices.A), negligible)

    def without_negligible(steady: Steady) -> Steady:
        is_uncertain = variances(steady.P_pred) > negligible**2
        return Steady(steady.P_pred * outer(is_uncertain), steady.radius)

    last = without_negligible(start)
    last_change = np.inf
    for _ in range(_NEWTON_STEPS):
        gains = cycle_rows(system, last.P_pred).K
        steady = _settle(matrices, gains, Units(power_of_two(scales(last.P_pred)), units.outputs))
        if steady is None:
            return None
        steady = without_negligible(steady)
        change = (abs(steady.P_pred - last.P_pred) / outer(scales(steady.P_pred))).max()
        is_at_rounding = change <= 1e-14 or last_change <= change <= 1e-9
        # A pole that is heading for the unit circle closes a fixed share of the gap each time.
        pole_has_stopped = 1 - steady.radius > 0.95 * (1 - last.radius)
        if is_at_rounding and pole_has_stopped:
            return steady
        last = steady
        last_change = change
    return None


def _rests_on_rounding(system: System, matrices: Matrices, steady: Steady, units: Units) -> bool:
    """Whether the slowest pole moves far when the model's entries change in their last digits.

    Rounding alone can let an output see, or a noise drive, a mode on the unit circle. The steady
    state that results says nothing of the model that was meant.
    """
    rng = np.random.default_rng(0)

    def nudged(M: Array) -> Array:
        return np.asarray(M * (1 + _NUDGE * rng.uniform(-1, 1, M.shape)))

    A = nudged(matrices.A)
    G = nudged(matrices.G)
    Q = matrices.Q * (1 + _NUDGE * np.eye(G.shape[2]))
    C = nudged(matrices.C)
    other_system = dataclasses.replace(system, A=A, G_chol_Q=G @ factor(Q), C=C)
    other = _optimal(other_system, Matrices(A, G, Q, C, matrices.R), units)
    return other is None or abs(other.radius - steady.radius) > 0.1 * (1 - steady.radius)


def _settle(matrices: Matrices, gains: Array, units: Units) -> Steady | None:
    """Where a filter with these gains settles, if it is stable."""
    transition, noise = _closed_loop(matrices.in_units(units), units.scaled_gains(gains))
    radius = spectral_radius(transition.high)
    if not radius < _STABLE or not np.isfinite(noise.high).all():
        return None
    try:
        return Steady(fixed_point(transition, noise) * outer(units.states), radius)
    except ValueError:
        return None


def _closed_loop(matrices: Matrices, gains: Array) -> tuple[DoubleDouble, DoubleDouble]:
    """Through one period, P_pred becomes F P_pred Fᵀ + W. Return F and W."""
    # After each correction comes the next step's prediction.
    A, G, Q = (
        DoubleDouble.of(np.roll(M, -1, axis=0)) for M in (matrices.A, matrices.G, matrices.Q)
    )
    C = DoubleDouble.of(matrices.C)
    R = DoubleDouble.of(matrices.R)
    L = A @ DoubleDouble.of(gains)
    # F = A - L C, and W = L R Lᵀ + G Q Gᵀ
    return collapse(A - L @ C, L.around(R) + G.around(Q))
