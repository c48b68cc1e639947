"""What a table's gains cost, beside those of a full Kalman filter."""

import dataclasses

import numpy as np

from kalman_offline._design.recovery.losses import walk
from kalman_offline._linalg.covariance import factor, variances
from kalman_offline._linalg.scaling import state_scales
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import make_system
from kalman_online import Schedule
from kalman_online._core.real import real_matrix
from kalman_online._core.record import Array


def excess_variance(schedule: Schedule, loss: float = 0.1) -> float:
    """`excess_under` seeded, independent losses."""
    return excess_under(schedule, np.random.default_rng(1).random(enough_steps(schedule)) < loss)


def enough_steps(schedule: Schedule) -> int:
    """Many times the filter's memory, as far as a second or so of work allows."""
    affordable = 5 * Recursion(make_system(schedule)).rows_at_a_time
    return max(1000, min(2000 + 20 * schedule.settling, 100_000, affordable))


def excess_under(schedule: Schedule, lost: Array) -> float:
    """The worst state's mean error variance above a full filter's, as a fraction of that.

    Both start in the steady state. The table's variances are the true ones for its gains.
    """
    table, system = schedule.table, make_system(schedule)
    assert table is not None
    nodes = walk([table.after_seen.tolist(), table.after_lost.tolist()], len(schedule.K) - 1, lost)
    P, observed = real_matrix(schedule.P_pred[-1]), system.observed & ~lost[:, None]
    recursion = Recursion(
        dataclasses.replace(system, observed=observed, prior=factor(P), starts_predicted=True)
    )

    def mean_variances(gains: Array | None) -> Array:
        root, total = recursion.start(), np.zeros(len(P))
        for first in range(0, len(lost), recursion.rows_at_a_time):
            rows = recursion.empty_rows(min(recursion.rows_at_a_time, len(lost) - first))
            total += variances(recursion.fill(rows, first, root, gains).P_filt).sum(axis=0)
        return total / len(lost)

    ours = mean_variances(real_matrix(np.concatenate([schedule.K, table.K])[nodes]))
    best, rounding = mean_variances(None), 1e-12 * state_scales(P, system.A) ** 2
    excess = np.divide(ours - best, best + rounding, out=np.zeros(len(P)), where=rounding > 0)
    return max(float(np.nan_to_num(excess, nan=np.inf, posinf=np.inf).max()), 0.0)
