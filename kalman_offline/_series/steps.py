"""Give each row its step. Pure functions: what a series remembers comes in and goes out."""

from dataclasses import dataclass

import numpy as np

from kalman_offline._model.column import column_names
from kalman_offline._series.batch import Batch
from kalman_offline._series.keys import Groups
from kalman_offline._series.times.clock import Clock
from kalman_online import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_ABSENT_BYTES = 2**28  # for steps that the data does not even hold


@dataclass(frozen=True)
class Rows:
    """All that the data decides, in arrays with one row for each of its own."""

    series: Array  # numbered from 0, in the order of their first rows
    step: Array  # of its series, from 0
    Y: Array
    u: Array
    entries: Array  # the cells of the model's Columns
    absent: Array  # how many steps before this one have no row
    held: Array  # their inputs, which are those of the row before
    time: Array
    interval: Array  # in seconds
    irregular: Array  # whether the interval is off the grid of steps, or is not the model's dt


@dataclass(frozen=True)
class Steps:
    """Consecutive steps of each series, those without a row included."""

    row: Array  # the one that the step is, or leads up to
    has_row: Array
    Y: Array
    u: Array


def new_series(model: StateSpace, count: int) -> Array:
    """Records of what a series remembers: its steps so far, and its last time and inputs."""
    inputs = ("u", model.A.dtype, (len(model.inputs),))
    return np.zeros(count, [("steps", np.int64), ("time", float, (2,)), inputs])


def in_time_order(batch: Batch, times: Array) -> tuple[Batch, Array]:
    """The rows sorted by time. Those of one instant keep their order."""
    change = np.diff(times, axis=0)
    if (change[:, 0] + change[:, 1] >= 0).all():
        return batch, times
    # Rounding keeps the order of the sums, and what it loses settles their ties.
    total = times[:, 0] + times[:, 1]
    lost = (times[:, 0] - total) + times[:, 1]
    order = np.lexsort((lost, total))
    return batch.reordered(order), times[order]


def to_rows(batch: Batch, latest: Array, clock: Clock, sort: bool) -> tuple[Batch, Rows, Array]:
    """Go on from `latest`, which has a record for each of the batch's keys.

    Returns the batch in the order in which it was taken, its rows, and the new records.
    """
    times = clock.read(batch)
    if sort:
        batch, times = in_time_order(batch, times)
    groups = Groups(batch.series)
    size = len(batch.Y)
    if batch.time is None:
        interval = np.zeros(size)
        steps = np.ones(size, np.int64)
        irregular = np.zeros(size, bool)
    else:
        is_first = np.zeros(size, bool)
        is_first[groups.first] = latest["steps"] == 0
        before = groups.previous(times, latest["time"])
        interval = clock.intervals(batch, times, before, is_first)
        steps, irregular = clock.steps(batch, interval)
    steps_done = latest["steps"][batch.series] + groups.running_sum(steps)
    rows = Rows(
        series=batch.series,
        step=steps_done - 1,
        Y=batch.Y,
        u=batch.u,
        entries=batch.entries,
        absent=steps - 1,
        held=groups.previous(batch.u, latest["u"]),
        time=times,
        interval=interval,
        irregular=irregular,
    )
    after = latest.copy()
    after["steps"] = steps_done[groups.last]
    after["time"] = times[groups.last]
    after["u"] = batch.u[groups.last]
    return batch, rows, after


def future_rows(
    model: StateSpace, series: Array, latest: Array, ahead: Array, clock: Clock
) -> Rows:
    """Rows so many steps `ahead` of the `latest`, with no samples and with the inputs held."""
    size = len(ahead)
    return Rows(
        series=series,
        step=latest["steps"] + ahead - 1,
        Y=np.full((size, len(model.outputs)), np.nan, model.A.dtype),
        u=latest["u"],
        entries=np.full((size, len(column_names(model))), np.nan, model.A.dtype),
        absent=np.zeros(size, np.int64),
        held=latest["u"],
        time=clock.stamps.later(latest["time"], clock.offsets(ahead)),
        interval=np.full(size, clock.step or 0.0),
        irregular=np.zeros(size, bool),
    )


def step_ends(rows: Rows) -> Array:
    """How many steps these rows stand for, up to and with each."""
    return np.cumsum(rows.absent + 1)


def all_steps(rows: Rows, step_bytes: int) -> Steps:
    """Every step at once, for work that takes so many bytes for each."""
    absent = int(rows.absent.sum())
    if absent * (step_bytes + 64) > _ABSENT_BYTES:
        raise DataError(
            f"The times leave {absent:,} steps absent, too many to hold at once. "
            "Split the data at its long gaps, or check the unit and the step of its times."
        )
    return to_steps(rows, step_ends(rows), 0, len(rows.Y) + absent)


def to_steps(rows: Rows, ends: Array, start: int, stop: int) -> Steps:
    """A stretch of the steps that the rows stand for. An absent step is a missing sample."""
    stop = min(stop, ends[-1])
    places = np.arange(start, stop)
    if ends[-1] == len(ends):
        return Steps(places, np.ones(len(places), bool), rows.Y[start:stop], rows.u[start:stop])
    row = np.searchsorted(ends, places, side="right")
    has_row = places == ends[row] - 1
    Y = np.where(has_row[:, None], rows.Y[row], np.nan)
    u = np.where(has_row[:, None], rows.u[row], rows.held[row])
    return Steps(row, has_row, Y, u)
