"""The fitted outputs of a model with correlated noise, which leave out its appended states.

Those states hold part of the measurement noise. So the *signal* is C x over the model's own states
alone, and its deviation is not that of any output. Each signal is therefore added as one more
output that is never observed: it changes no estimate, and the recursion reports its deviation.
"""

import dataclasses

import numpy as np

from kalman_offline._model.components import own_states
from kalman_online import Schedule
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


def with_signals(schedule: Schedule) -> Schedule:
    """The schedule with an unobserved output for each signal, if those differ from its outputs."""
    if own_states(schedule).all():
        return schedule
    return dataclasses.replace(
        schedule,
        outputs=(*schedule.outputs, *(f"{name}_fit" for name in schedule.outputs)),
        C=_with_signal_rows(schedule, schedule.C),
        D=_doubled(schedule.D, -2),
        d=_doubled(schedule.d, -1),
        R=_with_unit_noise(schedule.R),
        observed=_doubled(schedule.observed, -1),
        K=_doubled(schedule.K, -1),
        S=_doubled(schedule.S, -2, -1),
        whitener=_doubled(schedule.whitener, -2, -1),
        table=None,
    )


def for_schedule(
    schedule: StateSpace, Y: Array, matrices: RowMatrices | None
) -> tuple[Array, RowMatrices | None]:
    """The samples and the matrices of some steps, widened if the schedule has signals."""
    if len(schedule.outputs) == Y.shape[1]:
        return Y, matrices
    if matrices is not None and matrices.C is not None:
        matrices = matrices._replace(C=_with_signal_rows(schedule, matrices.C))
    if matrices is not None and matrices.R is not None:
        matrices = matrices._replace(R=_with_unit_noise(matrices.R))
    return np.hstack([Y, np.full_like(Y, np.nan)]), matrices


def signal_std(model: StateSpace, output_std: Array) -> Array:
    """The signals' deviations, from those of all the schedule's outputs. NaN if it has none."""
    m = len(model.outputs)
    if output_std.shape[1] == m and not own_states(model).all():
        return np.full_like(output_std, np.nan)
    return output_std[:, -m:]


def _with_signal_rows(model: StateSpace, C: Array) -> Array:
    return np.concatenate([C, C * own_states(model)], axis=-2)


def _with_unit_noise(R: Array) -> Array:
    m = R.shape[-1]
    return np.asarray(_doubled(R, -2, -1) + np.diag(np.repeat([0, 1], m)))


def _doubled(M: Array, *axes: int) -> Array:
    """Twice as long along these axes, with zeros."""
    for axis in axes:
        M = np.concatenate([M, np.zeros_like(M)], axis)
    return M
