"""FIR filters from correlations: the Wiener-Hopf equations Σ b[l] r_x[k-l] = r_dx[k].

See Hayes, "Statistical Digital Signal Processing and Modeling", section 7.2 for the equations, and
section 5.2 for Levinson's and Schur's recursions.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._model.shorthand import count
from kalman_offline._support.progress import progress
from kalman_offline.wiener._arguments import (
    MOST_DENSE_TAPS,
    check_lead,
    check_taps,
    read_correlation,
    read_power,
)
from kalman_offline.wiener._filter import WienerFilter
from kalman_online import ModelError
from kalman_online._core.record import Array

_ROUNDING = 1e-10  # what earlier arithmetic may have left in a correlation, relative to r[0]


def fir(r_x: ArrayLike, r_dx: ArrayLike, r_d0: float) -> WienerFilter:
    """Design the FIR filter that best estimates d(n) from x(n), x(n-1), ...

    Args:
        r_x: The autocorrelation E x(n) x*(n-k), for k = 0, 1, 2, ...
        r_dx: The cross-correlation E d(n) x*(n-k). The filter has one tap for each lag.
        r_d0: The power of the wanted signal, E |d(n)|².

    Returns:
        The filter, with its mean-square error.

    Raises:
        ModelError: If no two signals have these correlations, or there are too many taps.

    Example:
        >>> from kalman_offline import wiener
        >>> wiener.fir(r_x=[2, 0.8], r_dx=[1, 0.8], r_d0=1)
        WienerFilter(b=[0.4048, 0.2381], a=[1], delay=0, mse=0.4048)
    """
    r_x = read_correlation("r_x", r_x)
    r_dx = read_correlation("r_dx", r_dx)
    power = read_power("r_d0", r_d0)
    taps = len(r_dx)
    check_taps(taps)
    if len(r_x) < taps:
        raise ModelError(
            f"r_dx asks for {count(taps, 'tap')}, but r_x has only {count(len(r_x), 'lag')}. "
            "Give r_x a lag for each tap, or shorten r_dx."
        )
    r_x = _with_real_power(r_x[:taps])
    b = _wiener_hopf(r_x, r_dx)
    mse = power - np.vdot(r_dx, b).real
    slack = _ROUNDING * (power + r_x[0].real * np.vdot(b, b).real)
    is_solved = _residual(r_x, r_dx, b) ** 2 <= slack * r_x[0].real
    if mse < -slack or not is_solved:
        raise ModelError(
            "r_x, r_dx and r_d0 are not the correlations of any two signals: r_dx is larger than "
            "the other two allow, so the mean-square error would be negative. Check that "
            "r_d0 = E |d(n)|² and r_dx[k] = E d(n) x*(n-k)."
        )
    return WienerFilter(b=b, mse=max(float(mse), 0.0))


def predictor(r_x: ArrayLike, taps: int, lead: int = 1, noise: float = 0) -> WienerFilter:
    """Design the FIR filter that best estimates x(n + lead) from x(n) + v(n), x(n-1) + v(n-1), ...

    Args:
        r_x: The clean signal's autocorrelation E x(n) x*(n-k), with `taps + lead` lags.
        taps: The filter's length.
        lead: How many steps to predict. 0 only removes the noise, and less is a fixed lag.
        noise: The variance of the white noise v.

    Returns:
        The filter, with its mean-square error.

    Raises:
        ModelError: If `r_x` is too short or is no autocorrelation, or there are too many taps.

    Example:
        >>> from kalman_offline import wiener
        >>> wiener.predictor([1, 0.8], taps=1)
        WienerFilter(b=[0.8], a=[1], delay=0, mse=0.36)
    """
    r_x = read_correlation("r_x", r_x)
    noise = read_power("noise", noise)
    check_taps(taps)
    check_lead(lead)
    needed = max(taps, taps + lead, 1 - lead)
    if len(r_x) < needed:
        raise ModelError(
            f"r_x has {count(len(r_x), 'lag')}, but {count(taps, 'tap')} and a lead of {lead} need "
            f"{needed:,} (0 to {needed - 1:,}). Give more lags, fewer taps or a shorter lead."
        )
    r_x = _with_real_power(r_x[:needed])
    _require_semidefinite(r_x)
    lags = lead + np.arange(taps)
    r_dx = np.where(lags < 0, r_x[abs(lags)].conj(), r_x[abs(lags)])
    return fir(with_noise(r_x[:taps], noise), r_dx, r_x[0].real)


def with_noise(r: Array, variance: float) -> Array:
    """The autocorrelation after white noise is added, which changes only lag 0."""
    return np.concatenate([r[:1] + variance, r[1:]])


def _with_real_power(r: Array) -> Array:
    if not abs(r[0].imag) < _ROUNDING * r[0].real:
        raise ModelError(
            f"r_x is not an autocorrelation: r_x[0] is {r[0]:g}, but a signal's power is real and "
            "positive. Give the lags 0, 1, 2, ... in that order."
        )
    return np.concatenate([r[:1].real, r[1:]])


def _require_semidefinite(r: Array) -> None:
    lag = _definite_lags(with_noise(r, _ROUNDING * r[0].real))
    if lag < len(r):
        raise ModelError(
            f"r_x is not an autocorrelation: no signal has r_x[{lag}] = {r[lag]:g} after the lags "
            "before it (its Toeplitz matrix is not positive semidefinite). Give the lags 0, 1, "
            "2, ... in that order; if they come from data, divide every sum by the number of "
            "samples, or use fir_from_data."
        )


def _definite_lags(r: Array) -> int:
    """Count the leading lags whose Toeplitz matrix is positive definite, by Schur's recursion."""
    # The correlations of the signal with the forward and the backward prediction error
    forward = r / r[0].real
    backward = forward
    with progress("Checking the correlation", len(r), " taps") as advance:
        for lag in range(1, len(r)):
            forward = forward[1:]
            backward = backward[:-1]
            if abs(forward[0]) >= backward[0].real:
                return lag
            reflection = forward[0] / backward[0].real
            next_forward = forward - reflection * backward
            backward = backward - reflection.conjugate() * forward
            forward = next_forward
            advance(1)
    return len(r)


def _wiener_hopf(r_x: Array, r_dx: Array) -> Array:
    from scipy.linalg import lstsq, toeplitz

    taps = len(r_x)
    power = r_x[0].real
    is_definite = _definite_lags(with_noise(r_x, -_ROUNDING * power)) == taps
    if is_definite:
        return _levinson(r_x / power, r_dx / power)
    _require_semidefinite(r_x)
    if taps > MOST_DENSE_TAPS:
        raise ModelError(
            "The signal can be predicted without error, as a few pure tones can, and such a signal "
            f"allows at most {MOST_DENSE_TAPS:,} taps. Use fewer, or add white noise to r_x[0]."
        )
    # Many filters are then equally good. Take the one that passes least noise.
    cutoff = taps * np.finfo(float).eps
    return np.asarray(lstsq(toeplitz(r_x / power), r_dx / power, cond=cutoff)[0])


def _levinson(r_x: Array, r_dx: Array) -> Array:
    """Solve the equations order by order. SciPy's solver shows no progress and ignores Ctrl-C."""
    taps = len(r_x)
    a = np.zeros(taps, r_x.dtype)  # the prediction-error filter
    a[0] = 1
    error_power = r_x[0].real
    b = np.zeros(taps, np.result_type(r_x, r_dx))
    b[0] = r_dx[0] / error_power
    r_reversed = r_x[::-1].copy()
    with progress("Designing", taps, " taps") as advance:
        for k in range(1, taps):
            lags = r_reversed[-k - 1 : -1]  # r_x[k], ..., r_x[1]
            reflection = -(lags @ a[:k]) / error_power
            a[: k + 1] += reflection * a[k::-1].conj()
            error_power *= 1 - abs(reflection) ** 2
            unexplained = r_dx[k] - lags @ b[:k]
            b[: k + 1] += unexplained / error_power * a[k::-1].conj()
            advance(1)
    return b


def _residual(r_x: Array, r_dx: Array, b: Array) -> float:
    """How far b is from solving the equations, which a singular r_x may leave unsolvable."""
    from scipy.linalg import matmul_toeplitz

    return float(abs(matmul_toeplitz(r_x, b) - r_dx).max())
