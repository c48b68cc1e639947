"""Wiener filters for a model. The steady Kalman filter is its spectral factorisation.

    x̂(n|n) = Φ x̂(n-1|n-1) + K y(n),  Φ = (I - K C) A          e(n) = y(n) - C A x̂(n-1|n-1)

The innovations e are white, so each later one improves the estimate of t x(n) independently:

    t x̂(n|n+lag) = t x̂(n|n) + Σ g(j) e(n+j),  j = 1 ... lag,   g(j) = (C A Φʲ⁻¹ P(n|n) tᴴ)* / S

This is the innovations approach of Kailath, Sayed and Hassibi, "Linear Estimation", chapters 8
and 10.
"""

from __future__ import annotations

from typing import NamedTuple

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
from kalman_offline.wiener._fir import fir, with_noise
from kalman_offline.wiener._transfer import has_died_out, rational, significant
from kalman_online import ModelError, NoSteadyState, Schedule
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


class _Responses(NamedTuple):
    """The steady filter's responses, until they have died out."""

    filtered: Array  # t x̂(n|n), after an impulse in y
    innovation: Array  # e(n), after that impulse
    smoothing_gains: Array  # g(1), g(2), ...


def causal(model: StateSpace, lead: int = 0, target: ArrayLike | None = None) -> WienerFilter:
    """Design the best filter from y(n), y(n-1), ... to `target` · x(n + lead).

    Args:
        model: A `Model` or `Schedule` with one output, constant matrices and no inputs.
        lead: How many steps to predict. A negative lead is a fixed lag.
        target: The wanted signal, as a row that multiplies the state or as a state's name.
            It is C by default.

    Returns:
        The filter. Where the rounding of `b` and `a` would spoil it, as it does with many
        clustered poles, `b` is its impulse response instead, and `a` is [1].

    Raises:
        ModelError: If no time-invariant filter serves the model, or an argument does not fit it.
        NoSteadyState: If the model's Kalman filter does not settle.

    Example:
        >>> from kalman_offline import Model, wiener
        >>> wiener.causal(Model(A=0.8, C=1, Q=0.36, R=1), lead=1)
        WienerFilter(b=[0.3], a=[1, -0.5], delay=0, mse=0.6)
    """
    check_lead(lead)
    steady = _steady_filter(read_model(model))
    row, future_variance = _look_ahead(steady, read_target(steady, target), max(lead, 0))
    lag = max(-lead, 0)
    responses = _responses(steady, row)
    h, mse = _with_lag(steady, row, responses, lag)
    poles = np.linalg.eigvals(_closed_loop(steady))
    coefficients = rational(h, poles, len(poles) + lag)
    if coefficients is None:
        _require_finite_memory(responses.filtered, responses.innovation)
        return WienerFilter(b=h[: significant(h)], mse=mse + future_variance)
    b, a = coefficients
    return WienerFilter(b=b, a=a, mse=mse + future_variance)


def noncausal(model: StateSpace, target: ArrayLike | None = None) -> WienerFilter:
    """Design the best filter from all of y, past and future, to `target` · x(n).

    Args:
        model: A `Model` or `Schedule` with one output, constant matrices and no inputs.
        target: The wanted signal, as a row that multiplies the state or as a state's name.
            It is C by default.

    Returns:
        The filter. `b[delay + k]` is its two-sided impulse response h(k), as far as that exceeds
        rounding error, and `a` is [1].

    Raises:
        ModelError: If no time-invariant filter serves the model, or `target` does not fit it.
        NoSteadyState: If the model's Kalman filter does not settle.

    Example:
        >>> from kalman_offline import Model, wiener
        >>> found = wiener.noncausal(Model(A=0.8, C=1, Q=0.36, R=1))
        >>> found.b[found.delay - 1 : found.delay + 2].round(6).tolist()
        [0.15, 0.3, 0.15]
    """
    steady = _steady_filter(read_model(model))
    row = read_target(steady, target)
    responses = _responses(steady, row)
    _require_finite_memory(responses.filtered, responses.smoothing_gains)
    lag = len(responses.smoothing_gains)
    h, mse = _with_lag(steady, row, responses, lag)
    delay = _reach(h, centre=lag)
    return WienerFilter(b=h[lag - delay : lag + delay + 1], delay=delay, mse=mse)


def fir_from_model(
    model: StateSpace, taps: int, lead: int = 0, target: ArrayLike | None = None
) -> WienerFilter:
    """Design the best FIR filter from y(n), y(n-1), ... to `target` · x(n + lead).

    Args:
        model: A stationary `Model` or `Schedule` with one output, constant matrices and no inputs.
        taps: The filter's length.
        lead: How many steps to predict. A negative lead is a fixed lag.
        target: The wanted signal, as a row that multiplies the state or as a state's name.
            It is C by default.

    Returns:
        The filter, with its mean-square error.

    Raises:
        ModelError: If the model is not stationary, an argument does not fit it, or there are too
            many taps.

    Example:
        >>> from kalman_offline import Model, wiener
        >>> wiener.fir_from_model(Model(A=0.8, C=1, Q=0.36, R=1), taps=2)
        WienerFilter(b=[0.4048, 0.2381], a=[1], delay=0, mse=0.4048)
    """
    from kalman_offline._linalg.lyapunov import periodic_lyapunov, spectral_radius

    check_taps(taps)
    check_lead(lead)
    model = read_model(model)
    rows = np.array([model.C[0], read_target(model, target)])
    radius = spectral_radius(model.A)
    if radius >= 1 - 1e-12:
        raise ModelError(
            f"The model is not stationary: A has an eigenvalue of magnitude {radius:.6g}, so its "
            "signal has no autocorrelation. Give a stable A, or design the causal or noncausal "
            "filter, which need only a steady state."
        )
    P = periodic_lyapunov(model.A[None], _process_noise(model)[None])
    # r[k] = E z(n) z(n-k)ᴴ = rows Aᵏ P rowsᴴ, where z holds the clean output and the target
    r = _free_response(rows, model.A, P @ adjoint(rows), taps + abs(lead))
    lags = lead + np.arange(taps)
    r_dy = np.where(lags < 0, r[abs(lags), 0, 1].conj(), r[abs(lags), 1, 0])
    r_y = with_noise(r[:taps, 0, 0], model.R[0, 0])
    return fir(r_y, r_dy, r[0, 1, 1].real)


def _steady_filter(model: Model) -> Schedule:
    try:
        return design(model, steady=True)
    except NoSteadyState as error:
        raise NoSteadyState(
            f"The model has no stationary solution, so it has no Wiener filter. {error}"
        ) from None


def _closed_loop(steady: Schedule) -> Array:
    """Φ = (I - K C) A"""
    return np.asarray(steady.A - steady.K[0] @ steady.C @ steady.A)


def _process_noise(model: StateSpace) -> Array:
    return np.asarray(model.G @ model.Q @ adjoint(model.G))


def _look_ahead(model: StateSpace, row: Array, lead: int) -> tuple[Array, float]:
    """Return row A^lead, and the variance that the noise to come adds to row · x(n + lead)."""
    W = _process_noise(model)
    variance = 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(lead):
            variance += (row @ W @ row.conj()).real
            row = row @ model.A
    if not np.isfinite(variance):
        raise ModelError(f"The model's state overflows in {lead:,} steps. Give a shorter lead.")
    return row, float(variance)


def _responses(steady: Schedule, row: Array) -> _Responses:
    transition = _closed_loop(steady)
    radius = np.clip(abs(np.linalg.eigvals(transition)).max(), 0.1, 1 - 1 / LONGEST)
    # The margin beyond rounding error is for repeated poles, which fade more slowly.
    steps = min(2 * len(transition) + int(np.log(1e-24) / np.log(radius)), LONGEST)
    rows = np.array([row, steady.C[0] @ steady.A])
    starts = np.column_stack([steady.K[0], steady.P_filt[0] @ row.conj()])
    response = _free_response(rows, transition, starts, steps)
    S = steady.S[0, 0, 0].real or np.inf  # an innovation that is always zero tells nothing
    return _Responses(
        filtered=response[:, 0, 0],
        innovation=np.r_[1, -response[:-1, 1, 0]],
        smoothing_gains=response[:, 1, 1].conj() / S,
    )


def _free_response(rows: Array, F: Array, columns: Array, steps: int) -> Array:
    """Stack rows Fᵏ columns, step by step: squaring F would lose a high-order model's digits."""
    response = np.empty((steps, len(rows), columns.shape[1]), np.result_type(rows, F, columns))
    for k in range(steps):
        response[k] = rows @ columns
        columns = F @ columns
    return response


def _with_lag(steady: Schedule, row: Array, responses: _Responses, lag: int) -> tuple[Array, float]:
    """Return the impulse response from y(n) to row · x̂(n - lag|n), and its mean-square error."""
    from scipy.signal import convolve

    g = responses.smoothing_gains[:lag]
    h = np.pad(responses.filtered, (lag, 0))
    if lag:
        h[lag - len(g) : -1] += convolve(g[::-1], responses.innovation)
    # mse = t P(n|n) tᴴ - S Σ |g(j)|²
    mse = row @ steady.P_filt[0] @ row.conj() - steady.S[0, 0, 0] * np.vdot(g, g)
    return h, max(float(mse.real), 0.0)


def _reach(h: Array, centre: int) -> int:
    """How far from its centre, on either side, an impulse response exceeds rounding error."""
    if not h.any():
        return 0
    first = len(h) - significant(h[::-1])
    last = significant(h) - 1
    return max(centre - first, last - centre, 0)


def _require_finite_memory(*responses: Array) -> None:
    if not all(map(has_died_out, responses)):
        raise ModelError(
            f"The filter remembers more than {LONGEST:,} samples, so coefficients cannot hold it "
            "accurately. Use a Kalman filter or smoother, which work in state space."
        )
