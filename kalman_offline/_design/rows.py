"""Run the recursion through a schedule's rows, within the limits and with progress."""

import numpy as np

from kalman_offline._linalg.covariance import factor, variances
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import Rows, System
from kalman_offline._support.progress import progress
from kalman_online import ModelError, Schedule
from kalman_online._core.real import real_matrix
from kalman_online._core.record import MAX_BYTES, Array, field_values
from kalman_online._core.statespace import StateSpace


class LongTransient(Exception):
    """The transient has more rows than the caller wants."""


def most_rows(model: StateSpace) -> int:
    """How many rows fit in a schedule, beside its model."""
    n, m = len(model.states), len(model.outputs)
    own = sum(
        value.nbytes for value in field_values(model).values() if isinstance(value, np.ndarray)
    )
    row = (n * m + 2 * n * n + 2 * m * m) * model.A.dtype.itemsize + 8
    return max(0, MAX_BYTES - own - 2**20) // row


def first_rows(model: StateSpace, recursion: Recursion, count: int, gains: Array | None) -> Rows:
    rows, root = recursion.empty_rows(count), recursion.start()
    with progress("Designing", count) as advance:
        for first in range(0, count, recursion.rows_at_a_time):
            block = part(rows, first, first + recursion.rows_at_a_time)
            fill_checked(model, recursion, block, first, root, gains)
            advance(len(block.K))
    return rows


def fill_checked(
    model: StateSpace,
    recursion: Recursion,
    rows: Rows,
    first: int,
    root: Array,
    gains: Array | None,
) -> None:
    recursion.fill(rows, first, root, gains)
    if abs(root).max() < 1e150 and np.isfinite(rows.log_norm).all():
        return
    faults = ~(variances(rows.P_pred) < 1e300)
    lasting = np.logical_and.accumulate(faults[::-1])[::-1]
    row, state = np.argwhere(lasting)[0] if lasting.any() else (len(faults) - 1, 0)
    name = model.states[state // (1 + recursion.system.is_complex)]
    raise ModelError(
        f"The variance of the state {name!r} grows past the largest number, from step "
        f"{first + row + 1:,} on. Add an output that sees it, or design fewer steps."
    )


def planned_roots(schedule: Schedule, system: System) -> Array:
    """The prior's root, then the one after each row.

    The transient is run again, since its covariances hold neither the diffuse directions nor the
    small ones beside a vague prior.
    """
    recursion, transient = Recursion(system), len(schedule.K) - schedule.cycle
    root = recursion.start()
    roots = np.zeros((1 + len(schedule.K), *root.shape))
    roots[0] = root
    for first in range(0, transient, recursion.rows_at_a_time):
        count = min(recursion.rows_at_a_time, transient - first)
        recursion.fill(recursion.empty_rows(count), first, root, roots=roots[1 + first :][:count])
    if schedule.cycle:
        tail = real_matrix(factor(schedule.P_filt[transient:]))
        roots[1 + transient :, : recursion.n] = tail.swapaxes(1, 2)
    return roots


def part(rows: Rows, start: int, stop: int | None = None) -> Rows:
    return Rows(*(field[start:stop] for field in rows))


def joined(blocks: list[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*blocks, strict=True)))
