"""Run the recursion through a schedule's rows, within the limits and with progress."""

import weakref

import numpy as np

from kalman_offline._linalg.covariance import factor, variances
from kalman_offline._riccati.records import Rows, System
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import make_system
from kalman_offline._support.progress import progress
from kalman_online import ModelError, NoSteadyState, Schedule
from kalman_online._core.real import real_matrix
from kalman_online._core.record import MAX_BYTES, Array, Record, field_values
from kalman_online._core.statespace import StateSpace

SHORTEN = (
    "Keep only the steady state with steady=True (--steady), or design a finite schedule with "
    "steps=N (--steps N)."
)


_systems: weakref.WeakKeyDictionary[Schedule, System] = weakref.WeakKeyDictionary()


def remember_system(schedule: Schedule, system: System) -> None:
    """Spare `system_of` a second search for the prior's bound. Stacks in time are too large."""
    if system.period == 1:
        _systems[schedule] = system


def system_of(schedule: Schedule) -> System:
    """The system from which a schedule's rows came."""
    return _systems.get(schedule) or make_system(schedule)


def array_bytes(record: Record) -> int:
    """The size of the record's own arrays."""
    values = field_values(record).values()
    return sum(value.nbytes for value in values if isinstance(value, np.ndarray))


def row_bytes(model: StateSpace) -> int:
    n = len(model.states)
    m = len(model.outputs)
    return (n * m + 2 * n * n + 2 * m * m) * model.A.dtype.itemsize + 8


def most_rows(model: StateSpace) -> int:
    """How many rows fit in a schedule, beside its model."""
    return max(0, MAX_BYTES - array_bytes(model) - 2**20) // row_bytes(model)


def check_room_to_settle(model: StateSpace, system: System) -> None:
    """Refuse at once a chain of delays that is too long for a variance to reach its end."""
    limit = most_rows(model)
    if limit >= len(system.prior):
        return
    drives = np.asarray(system.A.any(axis=0))
    sources = (system.prior.any(axis=1), system.G_chol_Q.any(axis=(0, 2)))
    if max(_steps_to_spread(drives, np.asarray(each)) for each in sources) > limit:
        raise NoSteadyState(
            f"The gains need more steps to settle than the {limit:,} that this model has room for "
            f"in {MAX_BYTES >> 30} GiB. {SHORTEN} For a long lag, use smooth() "
            "(kalman run --smooth)."
        )


def _steps_to_spread(drives: Array, is_reached: Array) -> int:
    """The steps after which some states' variance has reached all those that it ever will."""
    steps = 0
    is_new = is_reached
    while (is_new := drives[:, is_new].any(axis=1) & ~is_reached).any():
        is_reached = is_reached | is_new
        steps += 1
    return steps


def first_rows(model: StateSpace, recursion: Recursion, count: int, gains: Array | None) -> Rows:
    rows = recursion.empty_rows(count)
    chol_P = recursion.start()
    with progress("Designing", count) as advance:
        for first in range(0, count, recursion.rows_at_a_time):
            block = part(rows, first, first + recursion.rows_at_a_time)
            fill_checked(model, recursion, block, first, chol_P, gains)
            advance(len(block.K))
    return rows


def fill_checked(
    model: StateSpace,
    recursion: Recursion,
    rows: Rows,
    first: int,
    chol_P: Array,
    gains: Array | None,
) -> None:
    """`Recursion.fill`, which raises if a variance overflows."""
    recursion.fill(rows, first, chol_P, gains)
    if abs(chol_P).max() < 1e150 and np.isfinite(rows.log_norm).all():
        return
    is_vast = ~(variances(rows.P_pred) < 1e300)
    stays_vast = np.logical_and.accumulate(is_vast[::-1])[::-1]
    row, state = np.argwhere(stays_vast)[0] if stays_vast.any() else (len(is_vast) - 1, 0)
    name = model.states[state // (1 + recursion.system.is_complex)]
    raise ModelError(
        f"The variance of the state {name!r} grows past the largest number, from step "
        f"{first + row + 1:,} on. Add an output that sees it, or design fewer steps."
    )


def planned_factors(schedule: Schedule, system: System) -> Array:
    """The prior's packed factor, then the one after each row.

    The transient is run again, since its covariances hold neither the diffuse directions nor the
    small ones beside a vague prior.
    """
    recursion = Recursion(system)
    transient = len(schedule.K) - schedule.cycle
    chol_P = recursion.start()
    factors = np.zeros((1 + len(schedule.K), *chol_P.shape))
    factors[0] = chol_P
    for first in range(0, transient, recursion.rows_at_a_time):
        count = min(recursion.rows_at_a_time, transient - first)
        recursion.factors(first, chol_P, factors[1 + first : 1 + first + count])
    if schedule.cycle:
        tail = real_matrix(factor(schedule.P_filt[transient:]))
        factors[1 + transient :, : recursion.n] = tail.swapaxes(1, 2)
    return factors


def part(rows: Rows, start: int, stop: int | None = None) -> Rows:
    return Rows(*(field[start:stop] for field in rows))


def first_of(blocks: list[Rows], count: int) -> list[Rows]:
    kept = []
    for rows in blocks:
        kept.append(part(rows, 0, count))
        count -= len(kept[-1].K)
    return kept


def joined(blocks: list[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*blocks, strict=True)))
