"""Wiener filters for a model. The steady Kalman filter is its spectral factorisation.

    x̂(n|n) = Φ x̂(n-1|n-1) + K y(n),  Φ = (I - K C) A          e(n) = y(n) - C A x̂(n-1|n-1)

The innovations e are white, so each later one improves the estimate of t x(n) independently:

    t x̂(n|n+lag) = t x̂(n|n) + Σ g(j) e(n+j),  j = 1 ... lag,   g(j) = (C A Φʲ⁻¹ P(n|n) tᴴ)* / S
"""

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._design.design import design
from kalman_offline._linalg.covariance import adjoint
from kalman_offline._model.model import Model
from kalman_offline.wiener._arguments import (
    LONGEST,
    check_lead,
    check_taps,
    read_model,
    read_target,
)
from kalman_offline.wiener._filter import WienerFilter
from kalman_offline.wiener._fir import fir
from kalman_offline.wiener._transfer import has_died_out, rational, significant
from kalman_online import ModelError, NoSteadyState, Schedule
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


def causal(model: StateSpace, lead: int = 0, target: ArrayLike | None = None) -> WienerFilter:
    """Design the best filter from y(n), y(n-1), ... to `target` · x(n + lead).

    A positive lead predicts, and a negative one is a fixed lag. `target` is a row or a state's
    name, C by default. Where the rounding of `b` and `a` would spoil the filter, as it does with
    many clustered poles, `b` is its impulse response instead, and `a` is [1].
    """
    check_lead(lead)
    steady = _steady_filter(read_model(model))
    row, unforeseen = _look_ahead(steady, read_target(steady, target), max(lead, 0))
    lag = max(-lead, 0)
    filtered, e, g = _responses(steady, row)
    h, mse = _with_lag(steady, row, filtered, e, g, lag)
    poles = np.linalg.eigvals(_closed_loop(steady))
    if (coefficients := rational(h, poles, len(poles) + lag)) is not None:
        b, a = coefficients
        return WienerFilter(b=b, a=a, mse=mse + unforeseen)
    _require_finite_memory(filtered, e)
    return WienerFilter(b=h[: significant(h)], mse=mse + unforeseen)


def noncausal(model: StateSpace, target: ArrayLike | None = None) -> WienerFilter:
    """Design the best filter from all of y, past and future, to `target` · x(n).

    `b[delay + k]` is the two-sided impulse response h(k), as far as it exceeds rounding error,
    and `a` is [1]. `target` is a row or a state's name, C by default.
    """
    steady = _steady_filter(read_model(model))
    row = read_target(steady, target)
    filtered, e, g = _responses(steady, row)
    _require_finite_memory(filtered, g)
    lag = len(g)
    h, mse = _with_lag(steady, row, filtered, e, g, lag)
    delay = max(significant(h) - 1 - lag, significant(h[::-1]) - len(h) + lag, 0) if h.any() else 0
    return WienerFilter(b=h[lag - delay : lag + delay + 1], delay=delay, mse=mse)


def fir_from_model(
    model: StateSpace, taps: int, lead: int = 0, target: ArrayLike | None = None
) -> WienerFilter:
    """Design the best FIR filter from y to `target` · x(n + lead), for a stationary model."""
    from kalman_offline._linalg.lyapunov import periodic_lyapunov, spectral_radius

    check_taps(taps)
    check_lead(lead)
    model = read_model(model)
    A, c, t = model.A, model.C[0], read_target(model, target)
    if (radius := spectral_radius(A)) >= 1 - 1e-12:
        raise ModelError(
            f"The model is not stationary: A has an eigenvalue of magnitude {radius:.6g}, so its "
            "signal has no autocorrelation. Give a stable A, or design the causal or noncausal "
            "filter, which need only a steady state."
        )
    P = periodic_lyapunov(A[None], (model.G @ model.Q @ adjoint(model.G))[None])
    rows = np.array([c, t])
    # r[k] = E z(n) z(n-k)ᴴ = rows Aᵏ P rowsᴴ, for the clean output and the target z = [c; t] x
    r = _free_response(rows, A, P @ adjoint(rows), taps + abs(lead))
    lags = lead + np.arange(taps)
    r_dy = np.where(lags < 0, r[abs(lags), 0, 1].conj(), r[abs(lags), 1, 0])
    r_y = r[:taps, 0, 0] + model.R[0] * np.eye(1, taps)[0]
    return fir(r_y, r_dy, r[0, 1, 1].real)


def _steady_filter(model: Model) -> Schedule:
    try:
        return design(model, steady=True)
    except NoSteadyState as error:
        raise NoSteadyState(
            f"The model has no stationary solution, so it has no Wiener filter. {error}"
        ) from None


def _closed_loop(steady: Schedule) -> Array:
    return np.asarray(steady.A - steady.K[0] @ steady.C @ steady.A)


def _look_ahead(model: StateSpace, row: Array, lead: int) -> tuple[Array, float]:
    """Return row A^lead, and the variance that the noise to come adds to row · x(n + lead)."""
    W, variance = model.G @ model.Q @ adjoint(model.G), 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(lead):
            row, variance = row @ model.A, variance + (row @ W @ row.conj()).real
    if not np.isfinite(variance):
        raise ModelError(f"The model's state overflows in {lead:,} steps. Give a shorter lead.")
    return row, float(variance)


def _responses(steady: Schedule, row: Array) -> tuple[Array, Array, Array]:
    """Return row · x̂(n|n) and e(n) after an impulse in y, and g(1), g(2), ..., until they die."""
    transition, S = _closed_loop(steady), steady.S[0, 0, 0].real
    radius = np.clip(abs(np.linalg.eigvals(transition)).max(), 0.1, 1 - 1 / LONGEST)
    # The margin beyond rounding error is for repeated poles, which fade more slowly.
    steps = min(2 * len(transition) + int(np.log(1e-24) / np.log(radius)), LONGEST)
    rows = np.array([row, steady.C[0] @ steady.A])
    starts = np.column_stack([steady.K[0], steady.P_filt[0] @ row.conj()])
    response = _free_response(rows, transition, starts, steps)
    e = np.r_[1, -response[:-1, 1, 0]]
    return response[:, 0, 0], e, response[:, 1, 1].conj() / (S or np.inf)


def _free_response(rows: Array, F: Array, columns: Array, steps: int) -> Array:
    """Stack rows Fᵏ columns, step by step: squaring F would lose a high-order model's digits."""
    response = np.empty((steps, len(rows), columns.shape[1]), np.result_type(rows, F, columns))
    for k in range(steps):
        response[k], columns = rows @ columns, F @ columns
    return response


def _with_lag(
    steady: Schedule, row: Array, filtered: Array, e: Array, g: Array, lag: int
) -> tuple[Array, float]:
    """Return the impulse response from y(n) to row · x̂(n - lag|n), and its mean-square error."""
    from scipy.signal import convolve

    g = g[:lag]
    h = np.pad(filtered, (lag, 0))
    if lag:
        h[lag - len(g) : -1] += convolve(g[::-1], e)
    mse = row @ steady.P_filt[0] @ row.conj() - steady.S[0, 0, 0] * np.vdot(g, g)
    return h, max(float(mse.real), 0.0)


def _require_finite_memory(*responses: Array) -> None:
    if not all(map(has_died_out, responses)):
        raise ModelError(
            f"The filter remembers more than {LONGEST:,} samples, so coefficients cannot hold it "
            "accurately. Use a Kalman filter or smoother, which work in state space."
        )
