"""The picture of a run, which shows the series of its first row."""

import dataclasses
from pathlib import Path

import numpy as np

import kalman_offline
from kalman_offline._series.batch import joined, selected
from kalman_offline._series.options import Options
from kalman_offline._series.results import FORECAST, Estimates
from kalman_offline._series.steps import Rows, Steps, all_steps
from kalman_offline._series.stream import Stream
from kalman_offline._series.times.stamps import Stamps
from kalman_offline.cli._batches import Reader, say
from kalman_offline.plot._absent import with_absent_steps
from kalman_online import DataError
from kalman_online._core.record import Array


class Picture:
    """Collects rows as they are written, and draws them at the end."""

    def __init__(self, path: Path, options: Options) -> None:
        kalman_offline.plot.check_path(path)
        self._path = path
        # The outputs' bands are drawn whether or not their columns are written.
        self.options = dataclasses.replace(options, predictions=True)
        self._shows_past_predictions = options.predictions
        self._rows: list[Rows] = []
        self._estimates: list[Estimates] = []

    def add(self, rows: Rows, estimates: Estimates) -> None:
        first = self._rows[0] if self._rows else rows
        is_shown = rows.series == first.series[0]
        self._rows.append(selected(rows, is_shown))
        self._estimates.append(selected(estimates, is_shown))

    def save(self, stream: Stream, reader: Reader) -> None:
        if not self._rows or self._estimates[0].status[0] == FORECAST:
            raise DataError(f"{reader.table.source.name}: There are no rows to draw. Give some.")
        rows = joined(self._rows)
        estimates = joined(self._estimates)
        if len(stream) > 1:
            say(f"The picture shows the first series, {', '.join(stream.keys[rows.series[0]])}.")
        # Steps between an earlier run and this one's first row are not drawn.
        rows = dataclasses.replace(rows, absent=np.concatenate([[0], rows.absent[1:]]))
        steps = all_steps(rows, step_bytes=2 * estimates.x[0].nbytes)
        recorded = np.count_nonzero(estimates.status[steps.row] != FORECAST)
        arrays = {
            name: _spread(getattr(estimates, name), steps, np.nan)
            for name in ("x", "std", "fit", "fit_std", "pred", "pred_std")
        }
        arrays["Y"] = steps.Y[:recorded]
        arrays["status"] = _spread(estimates.status, steps, 0)[:recorded]
        if stream.model.inputs:
            arrays["u"] = steps.u
        if not self._shows_past_predictions:
            arrays["pred"][:recorded] = np.nan
            arrays["pred_std"][:recorded] = np.nan
        label = None
        if reader.time:
            stamps = stream.clock.stamps
            arrays["time"] = _time_axis(rows, steps, stamps)
            label = stamps.axis_label(", ".join(reader.table.names[i] for i in reader.time))
        if stream.clock.is_exact:  # it takes an outage for one long step
            arrays = with_absent_steps(arrays)
        figure = kalman_offline.plot.estimates(
            stream.model, time_label=label, first_step=int(rows.step[0]) + 1, **arrays
        )
        kalman_offline.plot.save(figure, self._path)


def _spread(values: Array, steps: Steps, filler: float) -> Array:
    """The rows' values at their steps, with the filler at absent ones."""
    result = values[steps.row]
    result[~steps.has_row] = filler
    return np.asarray(result)


def _time_axis(rows: Rows, steps: Steps, stamps: Stamps) -> Array:
    places = np.arange(len(steps.row))
    time: Array = np.interp(places, places[steps.has_row], rows.time.sum(axis=1))
    if not stamps.are_dates:
        return time
    return (time * 1e6).astype(np.int64).astype("datetime64[us]")
