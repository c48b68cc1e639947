"""The covariance at which X(k) = F(k) X(k-1) F(k)ᴴ + W(k) repeats."""

import numpy as np
import scipy.linalg

from kalman_offline._linalg.covariance import adjoint, hermitian, outer, variances
from kalman_offline._linalg.double_double import DoubleDouble
from kalman_offline._linalg.scaling import power_of_two, state_scales
from kalman_online._core.real import complex_matrix, real_matrix
from kalman_online._core.record import Array

_REFINEMENTS = 20
_TRUSTED = 1e-7  # the last correction, where an ill-conditioned equation allows no less


def through_period(F: Array) -> Array:
    """The product F(last) ... F(first) of a stack."""
    product: Array = F[0]
    with np.errstate(over="ignore", invalid="ignore"):
        for each in F[1:]:
            product = each @ product
    return product


def spectral_radius(M: Array) -> float:
    return float(abs(np.linalg.eigvals(M)).max()) if np.isfinite(M).all() else np.inf


def periodic_lyapunov(F: Array, W: Array) -> Array:
    """Return X before the first step of the stable stack F, and so after its last."""
    is_complex = np.iscomplexobj(F) or np.iscomplexobj(W)
    if is_complex:
        F, W = (real_matrix(M.astype(complex)) for M in (F, W))
    X = fixed_point(*collapse(DoubleDouble.of(F), DoubleDouble.of(W)))
    return complex_matrix(X, hermitian=True) if is_complex else X


def collapse(F: DoubleDouble, W: DoubleDouble) -> tuple[DoubleDouble, DoubleDouble]:
    """The one step that does as much as the whole stack."""
    if len(F.high) == 1:
        return F[0], W[0]
    if len(F.high) % 2:
        (early, before), late, after = collapse(F[:-1], W[:-1]), F[-1], W[-1]
        return late @ early, late.around(before) + after
    return collapse(F[1::2] @ F[0::2], F[1::2].around(W[0::2]) + W[1::2])


def fixed_point(F: DoubleDouble, W: DoubleDouble) -> Array:
    """Solve X = F X Fᵀ + W, refined by its exact residual, or raise LinAlgError if that fails.

    A solver is accurate relative to the largest entry, so this works in units that are near the
    standard deviations.
    """
    deviations = state_scales(np.diag(_variances(F.high, W.high)), F.high[None])
    units, is_excited = power_of_two(deviations), deviations > 0
    F = F.times(units / units[:, None] * outer(is_excited))
    W = W.times(outer(is_excited / units))
    schur = scipy.linalg.rsf2csf(*scipy.linalg.schur(F.high))
    X, residual = np.zeros_like(W.high), W
    for _ in range(_REFINEMENTS):
        change = _solve(*schur, residual.high)
        X = hermitian(X + change)
        if abs(change).max() <= 1e-15 * abs(X).max():
            break
        residual = F.around(DoubleDouble.of(X)) + W - DoubleDouble.of(X)
    if not abs(change).max() <= _TRUSTED * abs(X).max():
        raise np.linalg.LinAlgError("the refinement does not converge")
    return np.asarray(X * outer(units))


def _solve(T: Array, U: Array, W: Array) -> Array:
    """Back substitution in the Schur form F = U T Uᴴ. SciPy's own solvers first transform F, which
    loses the digits of a companion matrix, and would factor it again for each refinement."""
    W, X, identity = adjoint(U) @ W @ U, np.zeros_like(T), np.eye(len(T))
    for j in reversed(range(len(T))):
        known = W[:, j] + T @ (X[:, j + 1 :] @ T[j, j + 1 :].conj())
        shifted = identity - T[j, j].conj() * T
        X[:, j] = scipy.linalg.solve_triangular(shifted, known, check_finite=False)
    return np.asarray((U @ X @ adjoint(U)).real)


@np.errstate(all="ignore")
def _variances(F: Array, W: Array) -> Array:
    """Estimate the solution's scale by summing 2ᵏ of its terms, which no unit affects."""
    for _ in range(50):
        more = F @ W @ adjoint(F)
        has_decayed = abs(np.trace(F)) < 0.5 and (variances(more) <= 1e-3 * variances(W)).all()
        if has_decayed or not np.isfinite(more).all():
            break
        W, F = W + more, F @ F
    return variances(W)
