"""What needs a whole series at once: smoothing, and the picture."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

import kalman_offline
from kalman_offline._model.continuous import at_intervals
from kalman_offline._series.clock import Clock
from kalman_offline._series.filtering import FORECAST, Estimates
from kalman_offline._series.grid import Grid
from kalman_offline._series.series import Rows, selected
from kalman_online import Schedule, Status
from kalman_online._core.record import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def smoothed(schedule: Schedule, rows: Rows, filtered: Estimates, uneven: bool) -> Estimates:
    """The estimates given all the samples that the filter accepted."""
    x, std = np.empty_like(filtered.x), np.empty_like(filtered.std)
    rejected = filtered.status & int(Status.REJECTED) > 0
    rows = dataclasses.replace(rows, Y=np.where(rejected[:, None], np.nan, rows.Y))
    order = np.argsort(rows.series, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(rows.series[order])) + 1):
        series = selected(rows, own)
        grid = Grid(series, schedule.P_filt[0].nbytes)
        is_irregular = uneven and series.irregular.any()
        model = at_intervals(schedule, series.interval) if is_irregular else schedule
        result = kalman_offline.smooth(model, grid.spread(series.Y), grid.u)
        x[own], std[own] = result.x[grid.places], result.std[grid.places]
    return dataclasses.replace(filtered, x=x, std=std)


def picture(
    schedule: Schedule, rows: Rows, estimates: Estimates, clock: Clock, label: str | None
) -> "Figure":
    """Draw the series of the first row, against the time if that has a `label`."""
    own = rows.series == rows.series[0]
    rows, estimates = selected(rows, own), selected(estimates, own)
    grid = Grid(rows, schedule.P_filt[0].nbytes)
    recorded = grid.places[estimates.status != FORECAST][-1] + 1
    time: Array | None = None
    if label:
        time = np.interp(np.arange(grid.places[-1] + 1), grid.places, rows.time.sum(axis=1))
        if clock.stamps.forms != ["number"]:
            time = (time * 1e6).astype(np.int64).astype("datetime64[us]")
    return kalman_offline.plot.estimates(
        schedule,
        grid.spread(rows.Y)[:recorded],
        grid.spread(estimates.x),
        grid.spread(estimates.std),
        grid.spread(estimates.status, 0)[:recorded],
        time,
        label,
        u=grid.u,
        first_step=int(rows.step[0]) + 1,
    )
