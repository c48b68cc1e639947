"""The discrete Lyapunov equation: the covariance at which X(k) = F(k) X(k-1) F(k)ᴴ + W(k) repeats.

It is solved in Schur form (Barraud, IEEE Trans. Automatic Control 22, 1977, after Bartels and
Stewart), and refined with residuals in double-double precision. SciPy is imported only by the
functions that need it, because it is slow to load.
"""

import numpy as np

from kalman_offline._linalg.covariance import adjoint, hermitian, outer, variances
from kalman_offline._linalg.double_double import DoubleDouble
from kalman_offline._linalg.scaling import power_of_two, state_scales
from kalman_online._core.real import complex_matrix, real_matrix
from kalman_online._core.record import Array

_REFINEMENTS = 20
_CONVERGED = 1e-15  # a correction, relative to the solution, that ends the refinement
_TRUSTED = 1e-7  # the last correction, where an ill-conditioned equation allows no less


def through_period(F: Array) -> Array:
    """Return the product F(last) ... F(first) of a stack: the monodromy matrix."""
    product: Array = F[0]
    with np.errstate(over="ignore", invalid="ignore"):
        for each in F[1:]:
            product = each @ product
    return product


def spectral_radius(M: Array) -> float:
    """Return the largest magnitude of an eigenvalue, or inf if M has overflowed."""
    if not np.isfinite(M).all():
        return np.inf
    return float(abs(np.linalg.eigvals(M)).max())


def periodic_lyapunov(F: Array, W: Array) -> Array:
    """Return X before the first step of the stable stack F, and so after its last."""
    if np.iscomplexobj(F) or np.iscomplexobj(W):
        X = periodic_lyapunov(real_matrix(F.astype(complex)), real_matrix(W.astype(complex)))
        return complex_matrix(X, hermitian=True)
    return fixed_point(*collapse(DoubleDouble.of(F), DoubleDouble.of(W)))


def collapse(F: DoubleDouble, W: DoubleDouble) -> tuple[DoubleDouble, DoubleDouble]:
    """Return the F and W of one step that does as much as the whole stack."""
    steps = len(F.high)
    if steps == 1:
        return F[0], W[0]
    if steps % 2:
        F_early, W_early = collapse(F[:-1], W[:-1])
        return F[-1] @ F_early, F[-1].around(W_early) + W[-1]
    F_pairs = F[1::2] @ F[0::2]
    W_pairs = F[1::2].around(W[0::2]) + W[1::2]
    return collapse(F_pairs, W_pairs)


def fixed_point(F: DoubleDouble, W: DoubleDouble) -> Array:
    """Solve X = F X Fᵀ + W, or raise LinAlgError if the refinement does not converge.

    A solver is accurate relative to the largest entry, so this works in units that are near the
    standard deviations.
    """
    import scipy.linalg

    deviations = state_scales(np.diag(_rough_variances(F.high, W.high)), F.high[None])
    units = power_of_two(deviations)
    is_excited = deviations > 0
    F = F.times(units / units[:, None] * outer(is_excited))
    W = W.times(outer(is_excited / units))

    T, U = scipy.linalg.rsf2csf(*scipy.linalg.schur(F.high))
    X = np.zeros_like(W.high)
    residual = W
    for _ in range(_REFINEMENTS):
        correction = _solve_in_schur_form(T, U, residual.high)
        X = hermitian(X + correction)
        if abs(correction).max() <= _CONVERGED * abs(X).max():
            break
        residual = F.around(DoubleDouble.of(X)) + W - DoubleDouble.of(X)
    if not abs(correction).max() <= _TRUSTED * abs(X).max():
        raise np.linalg.LinAlgError("the refinement does not converge")
    return np.asarray(X * outer(units))


def _solve_in_schur_form(T: Array, U: Array, W: Array) -> Array:
    """Solve X = F X Fᴴ + W column by column, where F = U T Uᴴ and T is upper triangular.

    SciPy's own solvers first transform F, which loses the digits of a companion matrix, and they
    would factor it again for each refinement.
    """
    from scipy.linalg import solve_triangular

    W = adjoint(U) @ W @ U
    X = np.zeros_like(T)
    identity = np.eye(len(T))
    for j in reversed(range(len(T))):
        known = W[:, j] + T @ (X[:, j + 1 :] @ T[j, j + 1 :].conj())
        shifted = identity - T[j, j].conj() * T
        X[:, j] = solve_triangular(shifted, known, check_finite=False)
    return np.asarray((U @ X @ adjoint(U)).real)


@np.errstate(all="ignore")
def _rough_variances(F: Array, W: Array) -> Array:
    """Estimate the solution's diagonal by summing 2ᵏ terms of Σ Fⁱ W Fⁱᴴ, which no unit affects."""
    for _ in range(50):
        more = F @ W @ adjoint(F)
        adds_little = (variances(more) <= 1e-3 * variances(W)).all()
        has_decayed = abs(np.trace(F)) < 0.5 and adds_little
        if has_decayed or not np.isfinite(more).all():
            break
        W = W + more
        F = F @ F
    return variances(W)
