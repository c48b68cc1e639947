"""What a table's gains cost, relative to those of a full Kalman filter."""

import dataclasses

import numpy as np

from kalman_offline._design.recovery import losses
from kalman_offline._design.recovery.budget import BUDGET, REPLAN
from kalman_offline._design.recovery.request import Request
from kalman_offline._design.recovery.steps import filled_blocks, seen_outputs
from kalman_offline._linalg.covariance import factor, variances
from kalman_offline._linalg.scaling import state_scales
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import unbounded_system
from kalman_online import ModelError, Schedule
from kalman_online._core.real import real_matrix
from kalman_online._core.record import Array

# The excess variance that a table must not pass.
_MAX_EXCESS = 0.01
_MAX_EXCESS_WITH_SENSORS = 0.02


def excess_variance(schedule: Schedule, loss: float = 0.1) -> float:
    """`excess_under` seeded losses, independent from step to step and from sensor to sensor."""
    assert schedule.table is not None
    sensors = int(schedule.table.sensor_of_output.max()) + 1
    rng = np.random.default_rng(1)
    return excess_under(schedule, losses.independent(rng, sensors, _enough_steps(schedule), loss))


def check_excess(schedule: Schedule, request: Request) -> None:
    """Refuse a table that its budget has left too coarse."""
    rng = np.random.default_rng(1)
    steps = _enough_steps(schedule)
    tests = {
        "10% loss": losses.independent(rng, request.sensors, steps, 0.1),
        "30% loss": losses.independent(rng, request.sensors, steps, 0.3),
        "bursts": losses.bursts_of_each(rng, request, steps, 3 * request.dropouts),
    }
    limit = _MAX_EXCESS
    fewer = "dropouts"
    if request.sensors > 1:
        limit = _MAX_EXCESS_WITH_SENSORS
        fewer = "dropouts or sensors"
    for name, patterns in tests.items():
        excess = excess_under(schedule, losses.shortened(patterns, request))
        if excess > limit:
            raise ModelError(
                f"This model needs more than a recovery table's {BUDGET}: under {name}, its error "
                f"variance would be {excess:.1%} above the optimum. Try fewer {fewer}, or "
                f"steady=True (--steady); or leave out dropouts, and {REPLAN}."
            )


def excess_under(schedule: Schedule, patterns: Array) -> float:
    """The worst state's mean error variance above a full filter's, as a fraction of that.

    Both start in the steady state. The table's variances are the true ones for its gains.
    """
    assert schedule.table is not None
    system = unbounded_system(schedule)
    P = real_matrix(schedule.P_pred[-1])
    seen = seen_outputs(system, schedule.table.sensor_of_output, patterns)
    recursion = Recursion(
        dataclasses.replace(system, observed=seen, prior=factor(P), starts_predicted=True)
    )
    with_table = _mean_variances(recursion, len(patterns), _table_gains(schedule, patterns))
    optimal = _mean_variances(recursion, len(patterns), None)

    rounding = 1e-12 * state_scales(P, system.A) ** 2
    excess = np.divide(
        with_table - optimal, optimal + rounding, out=np.zeros(len(P)), where=rounding > 0
    )
    return max(float(np.nan_to_num(excess, nan=np.inf, posinf=np.inf).max()), 0.0)


def _table_gains(schedule: Schedule, patterns: Array) -> Array:
    """The gain of each step, from the steady state on."""
    table = schedule.table
    assert table is not None
    nodes = losses.walk(table.successors.tolist(), len(schedule.K) - 1, patterns)
    gains = np.concatenate([schedule.K, table.K])[nodes]
    if table.partial:
        is_partial = (patterns > 0) & (patterns < table.patterns - 1)
        gains[is_partial] = table.partial.K[patterns[is_partial] - 1, nodes[is_partial]]
    return real_matrix(gains)


def _mean_variances(recursion: Recursion, steps: int, gains: Array | None) -> Array:
    blocks = filled_blocks(recursion, recursion.start(), steps, gains)
    return np.asarray(sum(variances(rows.P_filt).sum(axis=0) for rows in blocks) / steps)


def _enough_steps(schedule: Schedule) -> int:
    """Many times the filter's memory, as far as a second or so of work allows."""
    affordable = 5 * Recursion(unbounded_system(schedule)).rows_at_a_time
    return max(1000, min(2000 + 20 * schedule.settling, 100_000, affordable))
