"""Give each row its step. Pure functions: what a series remembers comes in and goes out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_offline._model.column import column_names
from kalman_offline._series.angles import angle_fields
from kalman_offline._series.batch import TimedBatch
from kalman_offline._series.keys import Groups
from kalman_offline._series.options import Options
from kalman_offline._series.times.calendar import inner_days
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
    time: Array  # two numbers to be added
    interval: Array  # in seconds
    irregular: Array  # whether the interval is off the grid of steps, or is not the model's dt


@dataclass(frozen=True)
class Steps:
    """Consecutive steps of each series, those without a row included."""

    row: Array  # the one that the step is, or leads up to
    has_row: Array
    Y: Array
    u: Array


def new_series(model: StateSpace, options: Options, count: int) -> Array:
    """Blank records of what a series remembers of its rows so far."""
    fields: list[tuple[Any, ...]] = [
        ("serial", np.int64),  # its number among the series that the stream has started
        ("steps", np.int64),
        ("time", float, (2,)),  # of its last row, as are the next two
        ("u", model.A.dtype, (len(model.inputs),)),
        ("zone", np.int32),  # in seconds east of Greenwich
        ("repeats", np.int32),  # how many earlier rows have that time too
        ("to_skip", np.int32),  # see service/admission.py for this and the next
        ("is_replayed", bool),
        ("has_gap", bool),  # see advancing.py
        ("day", np.int8),  # see calendar.later
        *angle_fields(options),
    ]
    return np.zeros(count, np.dtype(fields, align=True))


def rows_before(batch: TimedBatch, latest: Array, groups: Groups) -> tuple[Array, Array]:
    """The time of each row's predecessor in its series, and whether it has none."""
    is_first = np.zeros(len(batch), bool)
    is_first[groups.first] = latest["steps"] == 0
    earlier = np.empty((len(latest), 3))
    earlier[:, :2] = latest["time"]
    earlier[:, 2] = latest["zone"]
    return groups.previous(batch.times, earlier), is_first


def look_at_intervals(batch: TimedBatch, latest: Array, clock: Clock) -> None:
    """Let the clock learn its step from these rows, unless it has seen some before."""
    if not clock.has_looked:
        before, is_first = rows_before(batch, latest, Groups(batch.series))
        clock.look_at(batch.times[~is_first], before[~is_first])


def to_rows(batch: TimedBatch, latest: Array, clock: Clock) -> tuple[Rows, Array]:
    """Go on from `latest`, which has a record for each series. Returns the new records too."""
    groups = Groups(batch.series)
    after = latest.copy()
    if batch.time is None:
        interval = np.zeros(len(batch))
        steps = np.ones(len(batch), np.int64)
        irregular = np.zeros(len(batch), bool)
    else:
        before, is_first = rows_before(batch, latest, groups)
        interval = clock.intervals(batch, before, is_first)
        steps, irregular = clock.steps(interval)
        _note_times(after, batch.times, (interval == 0) & ~is_first, groups, clock)
    steps_done = latest["steps"][batch.series] + groups.running_sum(steps)
    rows = Rows(
        series=batch.series,
        step=steps_done - 1,
        Y=batch.Y,
        u=batch.u,
        entries=batch.entries,
        absent=steps - 1,
        held=groups.previous(batch.u, latest["u"]),
        time=batch.times[:, :2],
        interval=interval,
        irregular=irregular,
    )
    after["steps"] = steps_done[groups.last]
    after["u"] = batch.u[groups.last]
    return rows, after


def _note_times(
    records: Array, times: Array, is_repeat: Array, groups: Groups, clock: Clock
) -> None:
    """Bring the records' fields about times up to the last of these rows."""
    last = times[groups.last]
    records["time"] = last[:, :2]
    records["zone"] = last[:, 2]
    records["is_replayed"] = False
    if is_repeat[groups.last].any():
        so_far = groups.running_sum(is_repeat.astype(np.int64))
        at_earlier_times = groups.latest(so_far, ~is_repeat, -records["repeats"].astype(np.int64))
        records["repeats"] = (so_far - at_earlier_times)[groups.last]
    else:
        records["repeats"] = 0
    if clock.may_count_months:
        days = inner_days(times)
        records["day"] = groups.latest(days, days > 0, records["day"])[groups.last]
    else:
        records["day"] = 0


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
        time=clock.later(latest, ahead)[:, :2],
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
