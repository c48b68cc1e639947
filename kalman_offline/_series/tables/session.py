"""Tables in, tables out: the work behind `estimate` and `Estimator`."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_offline._model.column import column_names
from kalman_offline._model.model import Model
from kalman_offline._series import results, tally
from kalman_offline._series.batch import Batch, joined, selected, warn_of_bad_rows
from kalman_offline._series.cells import Instants, Values
from kalman_offline._series.options import Options
from kalman_offline._series.results import Estimates
from kalman_offline._series.source import require_forecast
from kalman_offline._series.stream import Stream, Update
from kalman_offline._series.tables.arrays import Arrays
from kalman_offline._series.tables.base import ArrayCells, Table
from kalman_offline._series.tables.finding import Found, Wanted, find_columns, listed
from kalman_offline._series.tables.future import future_columns
from kalman_offline._series.tables.reading import read_batch
from kalman_offline._series.tables.request import with_time
from kalman_offline._series.tables.uneven_index import warn_of_uneven_index
from kalman_online import DataError, Schedule
from kalman_online._core.errors import KalmanWarning, warn
from kalman_online._core.record import Array


@dataclass(frozen=True)
class _Shape:
    """What forecast rows must look like, to follow a table."""

    table: Table
    found: Found
    like: dict[Hashable, ArrayCells]  # a cell of each key and time column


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
        found = find_columns(table, dataclasses.replace(self.wanted, time=time), model)
        if not len(table):
            return found, None
        batch = read_batch(table, found, model)
        if time is None and not batch.faults:
            warn_of_uneven_index(table, batch.series, found.by)
        return found, batch

    def feed(self, table: Table) -> Any:
        """The table with its estimates. An error leaves the stream as it is."""
        found, batch = self.read(table)
        if batch is None:
            return self._answer(_shape_of(table, found), self._no_estimates(), 0)
        update = self._prepare(batch)
        shape, estimates, _ = self._answered_rows(table, found, update.kept, update.estimates)
        answer = self._answer(shape, estimates, 0)
        if len(shape.table):
            self._latest_shape = dataclasses.replace(shape, table=shape.table.emptied())
        self.stream.commit(update)
        return answer

    def finish(self, table: Table, smooth: bool, forecast: int) -> tuple[Any, Array]:
        """As `feed`, for all the data at once. Also returns where each answered row stood."""
        require_forecast(self.stream.model, forecast)
        found, batch = self.read(table)
        kept = np.zeros(0, np.int64)
        estimates = self._no_estimates()
        if batch is not None:
            update = self._prepare(batch)
            self.stream.commit(update)
            kept = update.kept
            estimates = update.estimates
            if smooth and len(kept):
                estimates = self.stream.smooth(update.rows, estimates)
        shape, estimates, kept = self._answered_rows(table, found, kept, estimates)
        return self._answer(shape, estimates, forecast), kept

    def forecast(self, k: int) -> Any:
        """Only the forecast rows, in a table like the latest."""
        return self._answer(self._latest_shape or self._plain_shape(), self._no_estimates(), k)

    def follow(self, other: "Session") -> None:
        """Give forecasts the form of the other session's latest table."""
        if other.time == self.time:
            self._latest_shape = other._latest_shape

    def _no_estimates(self) -> Estimates:
        return results.no_estimates(self.stream.model, self.stream.options.predictions)

    def _prepare(self, batch: Batch) -> Update:
        """Warn of the bad rows, and once of each kind of thing that was not used as it stood."""
        stream = self.stream
        update = stream.prepare(batch, sort=True, skip=stream.options.bad_rows == "skip")
        warn_of_bad_rows(update.bad)
        before = tally.alterations(stream.tally, stream.clock, stream.model, stream.options)
        found = tally.alterations(update.tally, update.clock, stream.model, stream.options)
        for kind in found.keys() - before.keys():
            warn(KalmanWarning(found[kind]))
        return update

    def _answered_rows(
        self, table: Table, found: Found, kept: Array, estimates: Estimates
    ) -> tuple[_Shape, Estimates, Array]:
        """The rows that were taken: in the order given, unless they were to be sorted."""
        is_reordered = bool((kept[1:] < kept[:-1]).any())
        if is_reordered and not self.stream.options.sort:
            order = kept.argsort()
            kept = kept[order]
            estimates = selected(estimates, order)
            is_reordered = False
        if is_reordered or len(kept) < len(table):
            table = table.take(kept)
        return _shape_of(table, found), estimates, kept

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

    def _plain_shape(self) -> _Shape:
        """A dict of the keys and the time, for a stream that has seen no table."""
        stamps = self.stream.clock.stamps
        has_one_column = self.time is not None and not stamps.words
        time = [self.time] if has_one_column else list(listed(self.time))
        like: dict[Hashable, ArrayCells] = dict.fromkeys(
            [*self.wanted.by, *time], Values(np.empty(0, object))
        )
        if has_one_column and stamps.are_numbers:
            like[self.time] = Values(np.empty(0, np.int64))
        elif has_one_column:
            kind = "M" if stamps.are_dates else "m"
            like[self.time] = Instants(np.empty(0, f"{kind}8[us]"))
        table = Arrays({name: cells.values for name, cells in like.items()})
        return _Shape(table, Found(time, list(self.wanted.by)), like)


def time_of(table: Table, wanted: Wanted) -> Hashable | None:
    """The column that was named, or else an index of dates."""
    return table.time_index if wanted.time is None else wanted.time


def _shape_of(table: Table, found: Found) -> _Shape:
    first = np.arange(min(len(table), 1))
    like = {name: table.cells(name).take(first) for name in [*found.by, *found.time]}
    return _Shape(table, found, like)
