"""The rows from the prior to the steady state.

The transient ends by its distance to that solution. The change between steps would mislead: a slow
filter's is tiny long before it has arrived.
"""

import numpy as np

from kalman_offline._design.rows import LongTransient, fill_checked, first_rows, most_rows, part
from kalman_offline._linalg.covariance import outer, variances
from kalman_offline._linalg.scaling import state_scales
from kalman_offline._riccati.dare.diagnosis import FINITE
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import Rows
from kalman_offline._support.progress import progress
from kalman_online import NoSteadyState
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

MAX_TRANSIENT = 1_000_000
ARRIVED = 1e-12  # the largest |ΔPᵢⱼ| / √(Pᵢᵢ Pⱼⱼ)
_ROUNDING = 1e-6  # the same, where an ill-conditioned recursion can come no nearer

_REMEDY = f"Keep only the steady state with steady=True (--steady), or {FINITE}."


def transient(
    model: StateSpace,
    recursion: Recursion,
    tail: Rows,
    radius: float,
    gains: Array | None,
    most: int | None = None,
) -> list[Rows]:
    """Return whole periods of rows, in blocks, after which `tail` holds."""
    period, n = len(tail.K), recursion.n
    limit = min(MAX_TRANSIENT, most_rows(model) - period) // period  # this and below, in periods
    decay = -2 * np.log(max(radius, 1e-300))
    near = max(ARRIVED, 4 * np.finfo(float).eps / decay)  # a slow filter piles up its rounding
    scale = state_scales(tail.P_pred[0], recursion.system.A)
    root, blocks, distances, forgets = recursion.start(), [], np.empty(0), False
    peak, at_a_time = np.zeros(n), max(1, recursion.rows_at_a_time // period)
    with progress("Designing") as advance:
        while (end := _arrival(distances, near, patience=n + 60 / decay)) is None:
            done = len(distances)
            if most is not None and done * period > most:
                raise LongTransient
            _check_prospects(distances, near, decay, limit)
            rows = recursion.empty_rows(period * min(8 + done // 2, at_a_time, limit + 1 - done))
            fill_checked(model, recursion, rows, done * period, root, gains)
            blocks.append(rows)
            # A state whose variance dies away altogether is measured against what it once was.
            peak = np.maximum(peak, np.nan_to_num(variances(rows.P_pred), posinf=0).max(axis=0))
            more = _distances(rows, tail, np.where(scale > 0, scale, 1e-6 * np.sqrt(peak)))
            distances = np.concatenate([distances, more])
            advance(len(rows.K))
            if len(distances) > n and root[n:].any():
                # What is diffuse by now is never seen. It decays, so the tail may forget it.
                root[n:], forgets = 0, True
    if forgets:
        return [first_rows(model, recursion, end * period, gains)]
    starts = np.cumsum([0, *(len(rows.K) for rows in blocks[:-1])])
    return [
        part(rows, 0, max(0, end * period - start))
        for rows, start in zip(blocks, starts, strict=True)
    ]


def _distances(rows: Rows, tail: Rows, scale: Array) -> Array:
    """One for each period. log_norm speaks for directions too small to show in the entries of P."""
    period, scale = len(tail.K), np.maximum(scale, 1e-150)
    with np.errstate(over="ignore"):
        in_P = (abs(rows.P_pred[::period] - tail.P_pred[0]) / outer(scale)).max(axis=(1, 2))
    in_S = abs(rows.log_norm.reshape(-1, period) - tail.log_norm).max(axis=1) / tail.S.shape[1]
    return np.asarray(np.maximum(in_P, in_S))


def _arrival(distances: Array, near: float, patience: float) -> int | None:
    """The first period that has arrived, if one has."""
    if (distances <= near).any():
        return int(np.argmax(distances <= near))
    half = len(distances) // 2
    if half < patience or not distances[half:].min() >= distances[:half].min() / 2:
        return None
    if (nearest := distances.min()) <= _ROUNDING:
        return int(np.argmax(distances <= 2 * nearest))
    raise NoSteadyState(
        "The model has a steady state, but the gains do not approach it from this prior, as when "
        f"an unstable state has neither noise nor prior variance. {_REMEDY}"
    )


def _check_prospects(distances: Array, near: float, decay: float, limit: int) -> None:
    """Refuse as soon as it is plain that the slowest pole cannot arrive within the limit."""
    done = len(distances)
    needed = done + np.log(min(distances[-1], 1) / near) / decay if done else 0
    if done > limit or (needed > limit and done > limit // 64):
        raise NoSteadyState(
            f"The gains need about {max(needed, done):,.0f} steps or periods to settle, and the "
            f"limit for this model's transient is {limit:,}. {_REMEDY}"
        )
