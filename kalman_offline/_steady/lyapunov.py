"""The covariance at which X(k) = F(k) X(k-1) F(k)ᴴ + W(k) repeats."""

import warnings

import numpy as np
import scipy.linalg

from kalman_offline._model.covariance import adjoint, hermitian, outer, variances
from kalman_offline._riccati.system import complex_matrix
from kalman_offline._steady.units import power_of_two
from kalman_offline._steady.wide import Wide
from kalman_online._kernel.plan import real_matrix
from kalman_online._schedule.record import Array

_REFINEMENTS = 10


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
    X = fixed_point(*collapse(Wide.of(F), Wide.of(W)))
    return complex_matrix(X, hermitian=True) if is_complex else X


def collapse(F: Wide, W: Wide) -> tuple[Wide, Wide]:
    """The one step that does as much as the whole stack."""
    if len(F.high) == 1:
        return F[0], W[0]
    if len(F.high) % 2:
        (early, before), late, after = collapse(F[:-1], W[:-1]), F[-1], W[-1]
        return late @ early, late.around(before) + after
    return collapse(F[1::2] @ F[0::2], F[1::2].around(W[0::2]) + W[1::2])


def fixed_point(F: Wide, W: Wide) -> Array:
    """Solve X = F X Fᵀ + W with SciPy, and refine the solution by its exact residual.

    SciPy's solver is accurate relative to the largest entry, so it works in units that are near
    the standard deviations.
    """
    deviations = _deviations(F.high, W.high)
    units, is_excited = power_of_two(deviations), deviations > 0
    F = F.times(units / units[:, None] * outer(is_excited))
    W = W.times(outer(is_excited / units))
    X, residual = np.zeros_like(W.high), W
    for _ in range(_REFINEMENTS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about slow modes, which are no fault here
            change = scipy.linalg.solve_discrete_lyapunov(F.high, residual.high)
        X = hermitian(X + change)
        if abs(change).max() <= 1e-15 * abs(X).max():
            break
        residual = F.around(Wide.of(X)) + W - Wide.of(X)
    return np.asarray(X * outer(units))


@np.errstate(all="ignore")
def _deviations(F: Array, W: Array) -> Array:
    """Estimate the solution's scale by summing 2ᵏ of its terms, which no unit affects."""
    for _ in range(50):
        more = F @ W @ adjoint(F)
        has_decayed = abs(np.trace(F)) < 0.5 and (variances(more) <= 1e-3 * variances(W)).all()
        if has_decayed or not np.isfinite(more).all():
            break
        W, F = W + more, F @ F
    return np.asarray(np.sqrt(abs(variances(W))))
