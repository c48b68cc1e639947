"""The arrays that an exported filter reads, and none that it does not."""

from typing import Any

import numpy as np

from kalman_offline._linalg.covariance import variances
from kalman_online import Schedule, ScheduleError
from kalman_online._core.real import real_matrix, real_vector
from kalman_online._core.record import Array
from kalman_online._core.statespace import prior_mean, time_stack

MAX_BYTES = 2**24
MAX_OUTPUTS = 256  # a partial row takes a copy of S on the stack

# Between standard deviations in this range, a factor too small for float32 is lost in rounding.
_FLOAT32_RANGE = 1e15


def constants(schedule: Schedule, real: np.dtype[Any]) -> dict[str, Array]:
    """The arrays by name, all real. The model's have a time axis only if they vary."""
    if len(schedule.outputs) > MAX_OUTPUTS:
        raise ScheduleError(
            f"The model has {len(schedule.outputs):,} outputs, and the limit for a header is "
            f"{MAX_OUTPUTS}, because a step works on the stack. Split it into independent parts."
        )
    numbers = {"prior": real_vector(prior_mean(schedule))} | _model(schedule) | _gains(schedule)
    indices = _observed(schedule) | _edges(schedule)
    size = sum(M.size for M in numbers.values()) * real.itemsize
    _check_size(size + sum(M.nbytes for M in indices.values()))
    return {name: _rounded(schedule, name, M, real) for name, M in numbers.items()} | indices


def _used(schedule: Schedule, name: str) -> Array:
    stack = time_stack(schedule, name)[: len(schedule.K)]
    return stack[0] if (stack == stack[0]).all() else stack


def _model(schedule: Schedule) -> dict[str, Array]:
    arrays = {
        name: (real_vector if name.islower() else real_matrix)(M)
        for name in "ABbCDd"
        if (M := _used(schedule, name)).any() or name in "AC"
    }
    remembers_input = "B" in arrays and schedule.input_lag
    return arrays | ({"u0": real_vector(schedule.u0)} if remembers_input else {})


def _gains(schedule: Schedule) -> dict[str, Array]:
    owners = [schedule, schedule.table] if schedule.table else [schedule]
    gains = {"K": real_matrix(np.concatenate([owner.K for owner in owners]))}
    if len(schedule.outputs) > 1:  # or else no row is partial
        S = np.concatenate([owner.S for owner in owners])
        gains["S"] = real_matrix(np.where(np.isinf(S), 0, S))
    return gains


def _observed(schedule: Schedule) -> dict[str, Array]:
    observed = _used(schedule, "observed").repeat(1 + np.iscomplexobj(schedule.A), axis=-1)
    return {} if observed.all() else {"observed": observed.astype(np.uint8)}


def _edges(schedule: Schedule) -> dict[str, Array]:
    if (table := schedule.table) is None:
        return {}
    nodes = np.arange(len(table.after_lost))
    after_lost = np.where(table.after_lost < 0, nodes, table.after_lost)  # it waits at the edge
    index = np.min_scalar_type(nodes[-1])
    return {"after_seen": table.after_seen.astype(index), "after_lost": after_lost.astype(index)}


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ScheduleError(
            f"The header would hold {size:,} bytes of constants, and the limit is "
            f"{MAX_BYTES >> 20} MiB. Design it with --steady, or with fewer --steps or --dropouts."
        )


def _rounded(schedule: Schedule, name: str, array: Array, real: np.dtype[Any]) -> Array:
    if array.dtype == real:
        return array
    size, limits = abs(array), np.finfo(real)
    lost = size > limits.max
    if not _has_moderate_units(schedule):
        lost |= (size > 0) & (size < limits.tiny)
    if lost.any():
        raise ScheduleError(
            f"{name} holds {array[lost][0]:.3g}, which is out of the range of float32. "
            "Leave out --float32, or choose units in which the states and outputs are nearer 1."
        )
    return array.astype(real)


def _has_moderate_units(schedule: Schedule) -> bool:
    each = np.hstack([variances(schedule.P_pred), variances(schedule.S)])
    std = np.sqrt(each.max(axis=0, where=np.isfinite(each), initial=0))
    return bool((abs(np.log(std[std > 0])) < np.log(_FLOAT32_RANGE)).all())
