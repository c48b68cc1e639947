"""The recursion's loops in NumPy and LAPACK: for large models, for machines without a compiler,
and as the oracle of c/design.h and c/sweep.h. A root travels transposed, as it does there."""

import numpy as np

from kalman_offline._riccati.step import (
    correct,
    covariance,
    exact_product,
    marked,
    predict,
    unless_cancelled,
)
from kalman_offline._riccati.system import Data, Rows, System, at
from kalman_online._core.record import Array


@np.errstate(all="ignore")  # an overflow is for the caller to report
def design(
    system: System, first: int, root: Array, gains: Array | None, rows: Rows, roots: Array | None
) -> None:
    """Fill the rows, from step `first` + 1 on, and carry `root` through them."""
    m, n = system.C.shape[1:]
    for t, step in enumerate(range(first, first + len(rows.K))):
        pre = predict(system, step, step, root.T)
        given = None if gains is None else at(gains, step)
        post = correct(system, pre, at(system.observed, step), given)
        root[:] = post.root.T
        rows.S[t] = covariance(pre.finite[:m], pre.diffuse[:m])
        rows.P_pred[t] = covariance(pre.finite[m:], pre.diffuse[m:])
        rows.P_filt[t] = covariance(post.root[:, :n], post.root[:, n:])
        rows.K[t], rows.whitener[t], rows.log_norm[t] = post.K, post.whitener, post.log_norm
        if roots is not None:
            roots[t] = root


@np.errstate(all="ignore")
def sweep(
    system: System, root: Array, data: Data, white: Array | None, X: Array | None, P: Array | None
) -> tuple[float, float]:
    """Filter the data, and return the sums of log_norm and nis. With X and P, smooth it too."""
    root, x, log_norm, nis, trail = root.T, data.mean, 0.0, 0.0, []
    for t, y in enumerate(data.Y):
        seen = at(system.observed, t) & ~np.isnan(y)
        post = correct(system, predict(system, t, t, root, riders=X is not None), seen)
        if t or not data.mean_is_predicted:
            x = at(system.A, t) @ x + at(data.drive, t)
        e = np.where(seen, y - at(system.C, t) @ x, 0)
        root, x, z = post.root, x + post.K @ e, post.whitener @ e
        log_norm, nis = log_norm + post.log_norm, nis + z @ z
        if white is not None:
            white[t] = np.where(post.whitener.any(axis=1), z, np.nan)
        if X is not None:
            X[t] = x
            trail.append((root, post.shift @ e, post.carry, post.rest))
    if X is not None and P is not None:
        _smooth(trail, X, P, root.shape[1])
    return log_norm, nis


def _smooth(trail: list[tuple[Array, Array, Array, Array]], X: Array, P: Array, size: int) -> None:
    """Carry back the mean and covariance, given all data, of the variables of each step's root.

    Nothing is inverted and no covariance subtracted, so a singular P(n|n-1) needs no care.
    """
    n = X.shape[1]
    mean, spread = np.zeros(size), np.diag(np.arange(size) < n).astype(float)
    unknown = np.eye(size - n)  # projects onto the diffuse variables that no sample tells
    for t, (root, shift, carry, rest) in reversed(list(enumerate(trail))):
        vague, turn, finite = root[:, n:], carry[n:, n:], root @ spread @ root.T
        terms = (abs(vague) @ abs(unknown) * abs(vague)).sum(axis=1)
        is_unknown = unless_cancelled((vague @ unknown * vague).sum(axis=1), terms) != 0
        X[t], P[t] = X[t] + root @ mean, marked((finite + finite.T) / 2, is_unknown)
        mean, spread = shift + carry @ mean, carry @ spread @ carry.T + rest @ rest.T
        unknown = exact_product(turn, exact_product(turn, unknown).T)
