"""The diffuse columns of a factor: exact at first, and bounded where that would be unsafe.

bound.py says why, and chooses the bound. c/diffuse.h is the compiled form.
"""

import numpy as np

from kalman_offline._riccati.records import Bound, Factor, System, at
from kalman_offline._riccati.reflections import CANCELLED, exact_product, exact_sum, row_norms
from kalman_online._core.record import Array

# With a bound to fall back on, rounding that passes for a faint view does no harm.
_UNSEEN = 1e-13
_FELT = 0.01  # a prior with this share of a deviation changes it by less than 0.01%
_TOLD = 10  # times its noise: an output that is known so well is not diffuse
_VAST = 1e30


def predict(system: System, A: Array, C: Array, chol_P: Factor) -> Array:
    """The diffuse columns of the pre-array: C A D above A D."""
    if chol_P.is_bounded:
        states = A @ chol_P.diffuse
        return np.vstack([C @ states, states])
    states = exact_product(A, chol_P.diffuse)
    outputs = exact_product(C, states, CANCELLED if system.bound is None else _UNSEEN)
    return np.vstack([outputs, states])


def inverse_bound(system: System, bound: Bound, time_index: int, output: int) -> Array:
    """1 / the bound on each state, in the units of a row whose C and R the data may have given.

    A regressor's follows its entry of C. The others' follow a noise that is larger than planned.
    """
    noise = np.hypot(row_norms(at(system.chol_R, time_index)[output]), bound.process_noise[output])
    if noise == 0:
        return bound.inverse
    gain = abs(at(system.C, time_index)[output]) / noise
    planned_share = min(bound.negligible[output] / noise, 1)
    return np.where(bound.per_gain > 0, bound.per_gain * gain, bound.inverse * planned_share)


def bounded(diffuse: Array, outputs: int, inverse: Array) -> tuple[Array, Array, float]:
    """Find other columns with the same span, each as large as the bound in a state of its own.

    This is Gauss-Jordan elimination. Returns all the new columns, those that reach a state, and
    the logarithm of the determinant of the change, which keeps the likelihood the diffuse one.
    """
    diffuse = diffuse.copy()
    states = slice(outputs, outputs + len(inverse))
    log_scale = 0.0
    is_live = np.zeros(diffuse.shape[1], bool)
    for j in range(diffuse.shape[1]):
        sizes = abs(diffuse[states, j]) * inverse
        if not sizes.any():  # A has wiped it out, but the smoother will meet it at earlier steps
            diffuse[:, j] *= _VAST
            continue
        is_live[j] = True
        column = diffuse[:, j] / sizes.max()
        pivot = outputs + int(np.argmax(sizes))
        diffuse = exact_sum(diffuse, -np.outer(column, diffuse[pivot] / column[pivot]))
        diffuse[:, j] = column
        log_scale -= np.log(sizes.max())
    return diffuse, diffuse[:, is_live], log_scale


def is_diffuse(system: System, rows: Factor, are_outputs: bool = False) -> Array:
    """For each row of a factor, whether nothing is known of it but the prior."""
    return _depends_on_prior(system, rows, are_outputs, _FELT)


def without_forgotten_prior(system: System, chol_P: Factor) -> Factor:
    """The same factor, without its diffuse columns if the bound no longer matters."""
    if not chol_P.is_bounded or system.bound is None:
        return chol_P
    if _depends_on_prior(system, chol_P, False, system.bound.forgotten).any():
        return chol_P
    return Factor(chol_P.finite, np.zeros_like(chol_P.diffuse))


def _depends_on_prior(system: System, rows: Factor, are_outputs: bool, share: float) -> Array:
    from_prior = row_norms(rows.diffuse)
    if not rows.is_bounded or system.bound is None:
        return np.asarray(from_prior != 0)
    m = system.C.shape[1]
    negligible = system.bound.negligible[:m] if are_outputs else system.bound.negligible[m:]
    return np.asarray(from_prior > share * np.maximum(row_norms(rows.finite), negligible))


def deviations(system: System, rows: Factor, are_outputs: bool = False) -> Array:
    """The standard deviation of each row of a factor: inf where it is diffuse."""
    return np.where(is_diffuse(system, rows, are_outputs), np.inf, row_norms(rows.finite))


def output_deviations(system: System, C: Array, chol_P: Factor) -> Array:
    """√diag(C P Cᵀ) of an estimate. A sample tells its own output, even while no state is told."""
    diffuse = C @ chol_P.diffuse if chol_P.is_bounded else exact_product(C, chol_P.diffuse)
    outputs = Factor(C @ chol_P.finite, diffuse, chol_P.is_bounded)
    std = deviations(system, outputs, are_outputs=True)
    if not chol_P.is_bounded or system.bound is None:
        return std
    bounded_std = row_norms(outputs.finite)
    is_told = bounded_std <= _TOLD * system.bound.negligible[: len(C)]
    return np.where(is_told, bounded_std, std)


def covariance(system: System, rows: Factor, are_outputs: bool = False) -> Array:
    """F Fᵀ, with each diffuse variance as inf, in a row and column of zeros."""
    product = rows.finite @ rows.finite.T
    P: Array = (product + product.T) / 2
    unknown = is_diffuse(system, rows, are_outputs)
    P[unknown] = 0
    P[:, unknown] = 0
    P[unknown, unknown] = np.inf
    return P
