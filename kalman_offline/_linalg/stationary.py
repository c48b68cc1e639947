"""The stationary mean and covariance of x(k) = A(k) x(k-1) + drive(k) + G(k) w(k), cov w = Q(k).

All are stacks over one period, which is one step for a constant system.

The powers of a stable A can grow a great deal before they decay: by 1e8 for the companion matrix
of a narrow Butterworth filter. An error in P then grows by the square of that, so P is useless
even if it is right to its last bit. An error in a Cholesky factor of P grows only by the first
power. Such systems are therefore solved and factored in decimal arithmetic with many digits.
"""

import decimal
from typing import Any, NamedTuple

import numpy as np

from kalman_offline._linalg.covariance import adjoint, factor, hermitian
from kalman_offline._linalg.lyapunov import periodic_lyapunov, through_period
from kalman_offline._linalg.scaling import power_of_two, state_scales
from kalman_online._core.real import complex_matrix, real_matrix, real_vector
from kalman_online._core.record import Array

# Limits on the transient growth g. Rounding P costs g² ε, and rounding its factor costs g ε.
_GROWTH_FOR_DOUBLES = 2e3
_GROWTH_FOR_LARGE_SYSTEMS = 1e5
_GROWTH_FOR_FACTORS = 1e10

_LARGE = 64  # real states, above which decimal arithmetic would take many seconds
_DIGITS = decimal.Context(prec=90, traps=[decimal.Overflow, decimal.InvalidOperation])
_NEGLIGIBLE: Any = decimal.Decimal("1e-60")
_DOUBLINGS = 64


class Stationary(NamedTuple):
    P: Array
    chol_P: Array  # may hold more than P does


def stationary_covariance(A: Array, G: Array, Q: Array, *, after_first: bool) -> Stationary:
    """Return the covariance before the period's first step, or after it.

    Raises LinAlgError if a filter in double precision could make no use of the answer.
    """
    W = G @ Q @ adjoint(G)
    A, W = np.broadcast_arrays(A, W)
    try:
        P = periodic_lyapunov(A, W)
    except ValueError:
        return precise_covariance(A, G, Q, after_first=after_first)
    if after_first:
        P = A[0] @ P @ adjoint(A[0]) + W[0]
    if needs_precision(A, P):
        return precise_covariance(A, G, Q, after_first=after_first)
    chol_P = factor(P)
    return Stationary(hermitian(chol_P @ adjoint(chol_P)), chol_P)


def needs_precision(A: Array, P: Array) -> bool:
    """Whether the rounding of P would grow enough to show in later covariances."""
    is_large = len(real_matrix(A[0])) > _LARGE
    limit = _GROWTH_FOR_LARGE_SYSTEMS if is_large else _GROWTH_FOR_DOUBLES
    return not _transient_growth(A, P) <= limit


def precise_covariance(A: Array, G: Array, Q: Array, *, after_first: bool) -> Stationary:
    """Do as `stationary_covariance` does, in decimal arithmetic."""
    dtype = np.result_type(A, G, Q)
    A, G, chol_Q = (real_matrix(M.astype(dtype)) for M in (A, G, factor(Q)))
    if A.shape[-1] > _LARGE:
        raise np.linalg.LinAlgError("the system is too large to solve precisely")
    try:
        with decimal.localcontext(_DIGITS):
            G_chol_Q = _decimals(G) @ _decimals(chol_Q)
            F, W = np.broadcast_arrays(_decimals(A), G_chol_Q @ G_chol_Q.swapaxes(1, 2))
            X, powers = _smith(F, W, first=int(after_first))
            P = hermitian(X.astype(float))
            chol_P = _cholesky(X).astype(float)
    except decimal.DecimalException:
        raise np.linalg.LinAlgError("the covariance grows without bound") from None
    scales = state_scales(P, A)
    if not max(_scaled_size(power, scales) for power in powers) <= _GROWTH_FOR_FACTORS:
        raise np.linalg.LinAlgError("even the factor's rounding would grow too much")
    if dtype.kind == "c":
        return Stationary(complex_matrix(P, hermitian=True), complex_matrix(chol_P))
    return Stationary(P, chol_P)


def stationary_mean(A: Array, drive: Array, *, after_first: bool) -> Array:
    """Return the mean before the period's first step, or after it.

    It is refined with exact residuals, and LinAlgError is raised if that does not converge.
    """
    from scipy.linalg import matrix_balance

    dtype = np.result_type(A, drive)
    period = max(len(A), len(drive))
    order = np.arange(period) + after_first
    A = real_matrix(A.astype(dtype))[order % len(A)]
    drive = real_vector(drive.astype(dtype))[order % len(drive)]

    monodromy, (units, _) = matrix_balance(through_period(A), permute=False, separate=True)
    system = np.eye(len(monodromy)) - monodromy
    mean = np.zeros(len(system))
    with decimal.localcontext(_DIGITS):
        steps = list(zip(_decimals(A), _decimals(drive), strict=True))
        for _ in range(30):
            start = end = _decimals(mean)
            for F, offset in steps:
                end = F @ end + offset
            correction = np.linalg.solve(system, (end - start).astype(float) / units)
            mean = mean + correction * units
            if abs(correction).max() <= 1e-13 * abs(mean / units).max():
                return mean.view(dtype)
    raise np.linalg.LinAlgError("the refinement does not converge")


@np.errstate(all="ignore")
def _transient_growth(A: Array, P: Array) -> float:
    """The most that 1, 2, 4, ... periods amplify an error, in units of each state's deviation."""
    scales = state_scales(P, A)
    F = through_period(A)
    growth = 0.0
    for _ in range(_DOUBLINGS):
        size = _scaled_size(F, scales)
        growth = max(growth, size)
        if size * len(F) < 1 or size > _GROWTH_FOR_FACTORS:
            break
        F = F @ F
    return growth


def _scaled_size(F: Array, scales: Array) -> float:
    """The largest entry of F in the given units, among the states that noise reaches."""
    is_excited = scales > 0
    units = power_of_two(scales[is_excited])
    scaled = abs(F[np.ix_(is_excited, is_excited)]) * units / units[:, None]
    return float(np.nan_to_num(scaled, nan=np.inf).max(initial=0))


def _smith(F: Array, W: Array, first: int) -> tuple[Array, list[Array]]:
    """Sum X = Σ Φⁱ W Φⁱᵀ by doubling (Smith, SIAM J. Applied Mathematics 16, 1968).

    Φ is the transition over a period that starts at step `first`. Also return Φ, Φ², Φ⁴, ...
    """
    F = np.roll(F, -first, axis=0)
    W = np.roll(W, -first, axis=0)
    transition = F[0]
    X = W[0]
    for F_k, W_k in zip(F[1:], W[1:], strict=True):
        transition = F_k @ transition
        X = F_k @ X @ F_k.T + W_k

    powers = []
    for _ in range(_DOUBLINGS):
        powers.append(transition.astype(float))
        more = transition @ X @ transition.T
        X = X + more
        if (abs(more.diagonal()) <= abs(X.diagonal()) * _NEGLIGIBLE).all():
            return X, powers
        transition = transition @ transition
    raise np.linalg.LinAlgError("the sum does not converge")


def _cholesky(X: Array) -> Array:
    """The lower factor of a semidefinite matrix of decimals, with zeros for a vanishing pivot."""
    lower = np.zeros_like(X)
    rest = X
    for j in range(len(X)):
        if rest[j, j] > _NEGLIGIBLE * abs(X[j, j]):
            lower[j:, j] = rest[j:, j] / rest[j, j].sqrt()
            rest = rest - np.outer(lower[:, j], lower[:, j])
    return lower


def _decimals(M: Array) -> Array:
    """The same numbers exactly, as an array of Python decimals."""
    return np.asarray(np.frompyfunc(decimal.Decimal, 1, 1)(M))
