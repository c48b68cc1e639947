"""The covariance at which X(k) = F(k) X(k-1) F(k)ᴴ + W(k) repeats."""

import warnings

import numpy as np
import scipy.linalg

from kalman_offline._model.covariance import adjoint, hermitian, outer, variances
from kalman_online._schedule.record import Array


def through_period(F: Array) -> Array:
    """The product F(last) ... F(first) of a stack."""
    product: Array = F[0]
    with np.errstate(over="ignore", invalid="ignore"):
        for each in F[1:]:
            product = each @ product
    return product


def spectral_radius(M: Array) -> float:
    return float(abs(np.linalg.eigvals(M)).max()) if np.isfinite(M).all() else np.inf


def power_of_two(scale: Array) -> Array:
    """The nearest powers of two, by which rescaling is exact; 1 where there is no scale."""
    return np.asarray(np.exp2(np.round(np.log2(np.where(scale > 0, scale, 1)))))


def periodic_lyapunov(F: Array, W: Array, units: Array | None = None) -> Array:
    """Return X before the first step of the stable stack F, and so after its last.

    SciPy's solver is accurate relative to the largest entry, so it works in `units`, which should
    be near the standard deviations.
    """
    total = W[0]
    for transition, noise in zip(F[1:], W[1:], strict=True):
        total = transition @ total @ adjoint(transition) + noise
    product = through_period(F)
    if units is None:
        units = _deviations(product, total)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about slow modes, which are no fault here
        scaled = product * units / units[:, None]
        X = scipy.linalg.solve_discrete_lyapunov(scaled, total / outer(units))
    return hermitian(X) * outer(units)


def _deviations(F: Array, W: Array) -> Array:
    """Estimate the solution's scale by summing 2ᵏ of its terms, which no unit affects."""
    for _ in range(20):
        W, F = W + F @ W @ adjoint(F), F @ F
    return power_of_two(np.sqrt(abs(variances(W))))
