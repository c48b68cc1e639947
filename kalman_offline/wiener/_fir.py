"""FIR filters from correlations: the Wiener-Hopf equations Σ b[l] r_x[k-l] = r_dx[k]."""

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._model.shorthand import count
from kalman_offline.wiener._arguments import check_lead, check_taps, read_correlation, read_power
from kalman_offline.wiener._filter import WienerFilter
from kalman_online import ModelError
from kalman_online._core.record import Array

_ROUNDING = 1e-10  # what earlier arithmetic may have left in a correlation, relative to r[0]


def fir(r_x: ArrayLike, r_dx: ArrayLike, r_d0: float) -> WienerFilter:
    """Design the filter with `len(r_dx)` taps that best estimates d(n) from x(n), x(n-1), ...

    r_x[k] = E x(n) x*(n-k), r_dx[k] = E d(n) x*(n-k), and r_d0 = E |d(n)|².
    """
    r_x, r_dx = read_correlation("r_x", r_x), read_correlation("r_dx", r_dx)
    power = read_power("r_d0", r_d0)
    if len(r_x) < len(r_dx):
        raise ModelError(
            f"r_dx asks for {count(len(r_dx), 'tap')}, but r_x has only {count(len(r_x), 'lag')}. "
            "Give r_x a lag for each tap, or shorten r_dx."
        )
    r_x = _checked(r_x[: len(r_dx)])
    b = _wiener_hopf(r_x, r_dx)
    mse = power - np.vdot(r_dx, b).real
    slack = _ROUNDING * (power + r_x[0].real * np.vdot(b, b).real)
    if mse < -slack or _residual(r_x, r_dx, b) ** 2 > slack * r_x[0].real:
        raise ModelError(
            "r_x, r_dx and r_d0 are not the correlations of any two signals: r_dx is larger than "
            "the other two allow, so the mean-square error would be negative. Check that "
            "r_d0 = E |d(n)|² and r_dx[k] = E d(n) x*(n-k)."
        )
    return WienerFilter(b=b, mse=max(float(mse), 0.0))


def predictor(r_x: ArrayLike, taps: int, lead: int = 1, noise: float = 0) -> WienerFilter:
    """Design the FIR filter that best estimates x(n + lead) from x(n) + v(n), x(n-1) + v(n-1), ...

    r_x[k] = E x(n) x*(n-k) is the clean signal's, and v is white with variance `noise`.
    A lead of 0 only removes the noise, and a negative one is a fixed lag.
    """
    r_x, noise = read_correlation("r_x", r_x), read_power("noise", noise)
    check_taps(taps)
    check_lead(lead)
    needed = max(taps, taps + lead, 1 - lead)
    if len(r_x) < needed:
        raise ModelError(
            f"r_x has {count(len(r_x), 'lag')}, but {count(taps, 'tap')} and a lead of {lead} need "
            f"{needed:,} (0 to {needed - 1:,}). Give more lags, fewer taps or a shorter lead."
        )
    r_x = _checked(r_x[:needed])
    lags = lead + np.arange(taps)
    r_dx = np.where(lags < 0, r_x[abs(lags)].conj(), r_x[abs(lags)])
    return fir(_with_noise(r_x[:taps], noise), r_dx, r_x[0].real)


def _checked(r: Array) -> Array:
    """Return r with a real r[0], or say why it is no autocorrelation."""
    if not abs(r[0].imag) < _ROUNDING * r[0].real:
        raise ModelError(
            f"r_x is not an autocorrelation: r_x[0] is {r[0]:g}, but a signal's power is real and "
            "positive. Give the lags 0, 1, 2, ... in that order."
        )
    r = np.concatenate([r[:1].real, r[1:]])
    lag = _definite_lags(_with_noise(r, _ROUNDING * r[0].real))
    if lag < len(r):
        raise ModelError(
            f"r_x is not an autocorrelation: no signal has r_x[{lag}] = {r[lag]:g} after the lags "
            "before it (its Toeplitz matrix is not positive semidefinite). Give the lags 0, 1, "
            "2, ... in that order; if they come from data, divide every sum by the number of "
            "samples, or use fir_from_data."
        )
    return r


def _with_noise(r: Array, variance: float) -> Array:
    return np.asarray(r + variance * np.eye(1, len(r))[0])


def _definite_lags(r: Array) -> int:
    """Count the leading lags whose Toeplitz matrix is positive definite, by Schur's recursion."""
    forward = backward = r / r[0].real
    for lag in range(1, len(r)):
        forward, backward = forward[1:], backward[:-1]
        if abs(forward[0]) >= backward[0].real:
            return lag
        k = forward[0] / backward[0].real  # the reflection coefficient
        forward, backward = forward - k * backward, backward - k.conjugate() * forward
    return len(r)


def _wiener_hopf(r_x: Array, r_dx: Array) -> Array:
    from scipy.linalg import lstsq, solve_toeplitz, toeplitz

    r_x, r_dx = r_x / r_x[0].real, r_dx / r_x[0].real
    if _definite_lags(_with_noise(r_x, -_ROUNDING)) == len(r_x):
        return np.asarray(solve_toeplitz(r_x, r_dx))
    # A few pure tones leave many equally good filters. Take the one that passes least noise.
    return np.asarray(lstsq(toeplitz(r_x), r_dx, cond=len(r_x) * np.finfo(float).eps)[0])


def _residual(r_x: Array, r_dx: Array, b: Array) -> float:
    """How far b is from solving the equations, which a singular r_x may leave unsolvable."""
    two_sided = np.r_[r_x[:0:-1].conj(), r_x]
    return float(abs(np.convolve(two_sided, b, "valid") - r_dx).max())
