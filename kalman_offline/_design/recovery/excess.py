"""What a table's gains cost, beside those of a full Kalman filter."""

import dataclasses

import numpy as np

from kalman_offline._model.covariance import factor, variances
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import make_system
from kalman_offline._steady.units import yardsticks
from kalman_online import Schedule
from kalman_online._kernel.plan import make_plan, real_matrix
from kalman_online._schedule.record import Array

_STEPS = 20_000


def excess_variance(schedule: Schedule, loss: float = 0.1) -> float:
    """The worst state's mean error variance above a full filter's, as a fraction of that.

    Both start in the steady state, and lose the same seeded, independent samples.
    """
    plan, system = make_plan(schedule), make_system(schedule)
    lost = np.random.default_rng(1).random(_STEPS) < loss
    node, nodes = plan.rows - 1, []
    for is_lost in lost:
        nodes.append(node)
        following = (schedule.table.after_lost if is_lost else schedule.table.after_seen)[node]
        node = node if following < 0 else following
    P = real_matrix(schedule.P_pred[-1])
    observed = system.observed & ~lost[:, None]
    recursion = Recursion(
        dataclasses.replace(system, observed=observed, prior=factor(P), starts_predicted=True)
    )

    def mean_variances(gains: Array | None) -> Array:
        rows = recursion.fill(recursion.empty_rows(_STEPS), 0, recursion.start(), gains)
        return np.asarray(variances(rows.P_filt).mean(axis=0))

    ours, best = mean_variances(plan.K[nodes]), mean_variances(None)
    floor = 1e-12 * yardsticks(P, system.A) ** 2
    return float(np.divide(ours - best, best + floor, out=0 * best, where=floor > 0).max())
