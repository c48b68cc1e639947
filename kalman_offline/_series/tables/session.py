"""Tables in, tables out: the work behind `estimate` and `Estimator`."""

import dataclasses
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_offline._model.column import column_names
from kalman_offline._model.model import Model
from kalman_offline._series import results, tally
from kalman_offline._series.batch import Batch, joined
from kalman_offline._series.cells import Instants, Values
from kalman_offline._series.options import Options
from kalman_offline._series.results import Estimates
from kalman_offline._series.stream import Stream, Update
from kalman_offline._series.tables.arrays import Arrays
from kalman_offline._series.tables.base import ArrayCells, Table
from kalman_offline._series.tables.future import future_columns
from kalman_offline._series.tables.reading import Found, Wanted, find_columns, read_batch
from kalman_offline._series.tables.request import with_time
from kalman_online import DataError, Schedule
from kalman_online._core.errors import KalmanWarning


@dataclass(frozen=True)
class _Shape:
    """What forecast rows must look like, to follow a table."""

    table: Table
    found: Found
    like: dict[Hashable, ArrayCells]  # the first cell of each key and time column


class Session:
    """A stream, and the columns that feed it. `time` is the column or level of its times."""

    def __init__(
        self, source: Model | Schedule, wanted: Wanted, options: Options, time: Hashable | None
    ) -> None:
        self.wanted = wanted
        self.time = time
        options = with_time(options, time)
        options.check()
        self.stream = Stream(source, options)
        self._latest_shape: _Shape | None = None

    def read(self, table: Table) -> tuple[Found, Batch | None]:
        """The table's columns, and its rows if it has any."""
        model = self.stream.model
        time = time_of(table, self.wanted)
        if (time is None) != (self.time is None):
            raise DataError(
                "Some batches have an index of dates, and others have none. "
                "Give it to all or to none, or name a column of times with time=."
            )
        wanted = dataclasses.replace(self.wanted, time=time)
        found = find_columns(table, wanted, model)
        if not len(table):
            return found, None
        return found, read_batch(table, found, model, wanted.missing)

    def feed(self, table: Table, smooth: bool = False, forecast: int = 0) -> Any:
        """The table with its estimates. Without a forecast, an error leaves the stream as it is."""
        found, batch = self.read(table)
        shape = _shape_of(table, found)
        estimates = results.no_estimates(self.stream.model, self.stream.options)
        if batch is None:
            return self._answer(shape, estimates, forecast)
        update = self.stream.prepare(batch, sort=True)
        self._warn_of_alterations(update)
        if smooth or forecast:
            self.stream.commit(update)
            estimates = update.estimates
            if smooth:
                estimates = self.stream.smooth(update.rows, estimates)
            return self._answer(shape, estimates, forecast)
        answer = self._answer(shape, update.estimates, 0)
        self._latest_shape = dataclasses.replace(shape, table=table.emptied())
        self.stream.commit(update)
        return answer

    def forecast(self, k: int) -> Any:
        """Only the forecast rows, in a table like the latest."""
        estimates = results.no_estimates(self.stream.model, self.stream.options)
        return self._answer(self._latest_shape or self._plain_shape(), estimates, k)

    def follow(self, other: "Session") -> None:
        """Give forecasts the form of the other session's latest table."""
        if other.time == self.time:
            self._latest_shape = other._latest_shape

    def _answer(self, shape: _Shape, estimates: Estimates, k: int) -> Any:
        stream = self.stream
        table = shape.table
        if k:
            forecasts = list(stream.forecast(k))
            given = future_columns(forecasts, shape.found, shape.like, stream.clock)
            table = table.extended(k * len(stream), given)
            estimates = joined([estimates, *(forecast.estimates for forecast in forecasts)])
        model = stream.model
        chosen = [*shape.found.outputs, *shape.found.inputs, *shape.found.entries]
        own_names = [*model.outputs, *model.inputs, *column_names(model)]
        table = table.named(dict(zip(chosen, own_names, strict=False)))
        names = results.column_names(model, stream.options, [*table.names])
        columns = results.columns(estimates, stream.options)
        return table.with_columns(dict(zip(names, columns, strict=True)))

    def _warn_of_alterations(self, update: Update) -> None:
        """Once for each kind."""
        stream = self.stream
        found = tally.alterations(update.tally, update.clock, stream.model, stream.options)
        for kind, message in found.items():
            if not stream.tally[kind]:
                warnings.warn(KalmanWarning(message), stacklevel=4)

    def _plain_shape(self) -> _Shape:
        """A dict of the keys and the time, for a stream that has seen no table."""
        like: dict[Hashable, ArrayCells] = dict.fromkeys(
            self.wanted.by, Values(np.empty(0, object))
        )
        stamps = self.stream.clock.stamps
        if self.time is not None and stamps.are_numbers:
            like[self.time] = Values(np.empty(0, np.int64))
        elif self.time is not None:
            kind = "M" if stamps.are_dates else "m"
            like[self.time] = Instants(np.empty(0, f"{kind}8[us]"))
        table = Arrays({name: cells.values for name, cells in like.items()})
        return _Shape(table, Found(self.time, list(self.wanted.by), [], [], []), like)


def time_of(table: Table, wanted: Wanted) -> Hashable | None:
    """The column that was named, or else an index of dates."""
    return table.time_index if wanted.time is None else wanted.time


def _shape_of(table: Table, found: Found) -> _Shape:
    like = {}
    for name in [*found.by, found.time]:
        if name is not None:
            cells = table.cells(name)
            like[name] = dataclasses.replace(cells, values=cells.values[:1].copy())
    return _Shape(table, found, like)
