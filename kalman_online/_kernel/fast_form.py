"""The closed-loop form of each of a schedule's rows, and which rows may take the fast path."""

from __future__ import annotations

import numpy as np

from kalman_online._core.real import affine_columns
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows, time_length, variances
from kalman_online._schedule.schedule import Schedule

VAST_GROWTH = 1e6  # of a deviation, beyond which a correction cancels many digits
_SMALL_PIVOT = 1e-4  # at this, an offset of 1e6 deviations leaves an error of about 1e-6 of one


def closed_loop_form(schedule: Schedule) -> Array:
    """Put x_pred = A x + B u + b into x = x_pred + K (y - C x_pred - D u - d), for every row."""
    rows = np.append(np.arange(len(schedule.K)), 0)
    K = schedule.K[rows]
    A, B, b, C, D, d = (at_rows(schedule, name, rows) for name in "ABbCDd")
    if schedule.x1 is not None:
        predicts = np.arange(len(rows))[:, None] < len(schedule.K)
        A = np.where(predicts[..., None], A, np.eye(A.shape[-1]))
        B = B * predicts[..., None]
        b = b * predicts

    def corrected(M: Array) -> Array:
        return np.asarray(M - K @ (C @ M))  # (I - K C) M

    c = corrected(b[..., None]) - K @ d[..., None]
    H = corrected(B)
    J = -K @ D
    if not schedule.input_lag:  # B acts on u(n), as D does
        J = H + J
        H = np.zeros_like(H)
    return affine_columns(c[..., 0], K, H, J, corrected(A))


def fast_until(schedule: Schedule, is_closed_loop: bool) -> Array:
    """No row's part in this depends on a later row, so a schedule's first rows keep its bits."""
    rows = np.arange(len(schedule.K))
    observed = at_rows(schedule, "observed", rows)

    # Where K C is a small sum of large terms, as when a diffuse prior meets nearly collinear
    # samples, rounding F = A - K C A puts errors in directions that later gains never correct.
    terms = abs(schedule.K) * abs(at_rows(schedule, "C", rows)).swapaxes(-1, -2)
    cancels = terms.sum(axis=(1, 2)) > 1e3

    # The guards of the general step must see these two kinds of row.
    is_exact = variances(at_rows(schedule, "R", rows)) == 0
    is_ignored = (variances(schedule.whitener) == 0) & ~schedule.K.any(axis=1)
    may_contradict = (observed & is_exact & is_ignored).any(axis=1)

    is_back = np.atleast_2d(observed & ~at_rows(schedule, "observed", rows - 1)).any(axis=1)
    filtered = variances(schedule.P_filt)
    has_grown = (filtered > 0) & (variances(schedule.P_pred) / VAST_GROWTH**2 > filtered)
    ends_unstable_gap = is_back & has_grown.any(axis=1)

    is_unusual = may_contradict | ends_unstable_gap
    if is_closed_loop:
        is_unusual |= cancels | _is_vague(schedule)
    own_row = np.where(is_unusual, rows, len(rows))
    return np.minimum.accumulate(own_row[::-1])[::-1].astype(np.int64)


def _is_vague(schedule: Schedule) -> Array:
    """The rows of a start that knows some sum of the states far better than the states themselves.

    The closed-loop form rounds each state by itself, in proportion to the data's offset, which
    spoils that sum. The innovation form takes the offset out first. A covariance that has settled
    may well be singular, but no deviation then shrinks to the size of earlier rounding.
    """
    variance = variances(schedule.P_filt)
    is_diffuse = np.isinf(variance).any(axis=1)
    is_changing: Array = np.full(len(variance), schedule.cycle < len(variance))
    period = time_length(schedule) or 1
    is_changing[period:] = ~np.isclose(variance[period:], variance[:-period], 1e-6, 0).all(axis=1)

    is_vague = np.array(is_diffuse)
    is_candidate = is_changing & ~is_diffuse
    is_vague[is_candidate] = _least_pivots(schedule.P_filt[is_candidate]) < _SMALL_PIVOT
    return is_vague


def _least_pivots(P: Array) -> Array:
    """The least diagonal entry in the Cholesky factor of each covariance's correlations."""
    std = np.sqrt(variances(P))
    std[std == 0] = 1
    correlations = P / std[:, :, None] / std[:, None, :]
    diagonal = np.arange(P.shape[-1])
    correlations[:, diagonal, diagonal] = 1 + 1e-12  # so that a singular one has a factor too
    try:
        return np.asarray(variances(np.linalg.cholesky(correlations)).min(axis=1))
    except np.linalg.LinAlgError:  # a schedule made by hand
        return np.zeros(len(P))
