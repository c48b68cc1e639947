"""Read a batch's times, take out the rows that cannot be used, and put the rest in order."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from kalman_offline._series.batch import Batch, Fault, TimedBatch, errors_by_row, raise_first
from kalman_offline._series.matrices import entry_faults, lacks_entry
from kalman_offline._series.times.clock import Clock
from kalman_online import KalmanError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_VAST = 1e200  # no gain makes a smaller sample or input overflow


def cleaned(
    model: StateSpace, batch: Batch, clock: Clock, sort: bool, skip: bool = False
) -> tuple[TimedBatch, dict[int, KalmanError]]:
    """The usable rows, and the error of each other one. Without `skip`, the first is raised."""
    times, time_faults = clock.read(batch)
    faults = [*batch.faults, *time_faults]
    faults += itertools.islice(entry_faults(model, batch), None if skip else 1)
    if not skip:
        raise_first(faults)
    errors = errors_by_row(faults)

    fields: dict[str, Any] = vars(batch) | {"faults": (), "times": times}
    if batch.entries.size:
        fields["Y"] = np.where(lacks_entry(model, batch.entries), np.nan, batch.Y)
    timed = without(TimedBatch(**fields), errors)
    if sort and not _is_in_order(timed.times):
        timed = timed.take(_time_order(timed.times))
    return timed, errors


def with_vast_rows_refused(batch: Batch) -> Batch:
    """Only the filter can tell whether such a row overflows, and a replayed row never reaches it.

    The replay would count a refused row among those of its instant, and take a later one twice.
    """
    is_vast = (abs(batch.Y) > _VAST).any(axis=1) | (abs(batch.u) > _VAST).any(axis=1)
    fault = f"A value beyond {_VAST:g} could make the estimate overflow. Correct it."
    vast = Fault(np.flatnonzero(is_vast), lambda row: batch.origin.error(row, fault))
    return dataclasses.replace(batch, faults=(*batch.faults, vast))


def without(batch: TimedBatch, errors: dict[int, KalmanError]) -> TimedBatch:
    """The batch less the rows that stood at these positions."""
    if not errors:
        return batch
    return batch.take(np.flatnonzero(~np.isin(batch.positions, list(errors))))


def _is_in_order(times: Array) -> bool:
    change = times[1:] - times[:-1]
    return bool((change[:, 0] + change[:, 1] >= 0).all())


def _time_order(times: Array) -> Array:
    """Rows of one instant keep their order."""
    # Rounding keeps the order of the sums, and what it loses settles their ties.
    total = times[:, 0] + times[:, 1]
    lost = (times[:, 0] - total) + times[:, 1]
    return np.lexsort((lost, total))
