"""Read, filter and write, a chunk at a time."""

import contextlib
import dataclasses
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

import kalman_offline
from kalman_offline._io.tables.choice import choose, find_column
from kalman_offline._io.tables.columns import Column, Labels, Numbers
from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.tables.source import ReadOptions, is_standard
from kalman_offline._io.tables.table import Table
from kalman_offline._io.tables.writing import WriteOptions, distinct, open_writer
from kalman_offline._model.model import Model
from kalman_offline._series import state, whole
from kalman_offline._series.clock import Clock, is_uneven
from kalman_offline._series.filtering import (
    FORECAST,
    Estimates,
    Filters,
    schedule_of,
)
from kalman_offline._series.options import RunOptions
from kalman_offline._series.series import Rows, Series, joined, selected
from kalman_offline._series.tally import Tally
from kalman_offline._support.atomic import replacing
from kalman_offline._support.progress import progress
from kalman_online import DataError, KalmanError, Schedule, Status

_Batch = tuple[Sequence[Column], Rows, Estimates]

# A row with several flags is called by the first.
_FLAGS = {"forecast": FORECAST} | {
    name.lower(): Status[name] for name in ("REJECTED", "MISSING", "PARTIAL", "OFF_PLAN")
}
_WORDS = [next((w for w, f in _FLAGS.items() if code & f), "ok") for code in range(FORECAST + 1)]


def run(
    source: Schedule | Model,
    data: Path | None,
    options: RunOptions,
    reading: ReadOptions,
    writing: WriteOptions,
    say: Callable[[str], None],
) -> None:
    """Write each row of the data with its estimate. `say` takes the notes for the user."""
    if options.plot:
        kalman_offline.plot.check_path(options.plot)
    schedule = schedule_of(source, options)
    labels = [*(options.by or ()), *filter(None, [options.time])]
    wanted = [*(reading.columns or schedule.outputs), *schedule.inputs, *labels]
    # The stack unwinds backwards, so the state takes its place only once the output has.
    with contextlib.ExitStack() as stack:
        table = stack.enter_context(open_table(data, reading, wanted))
        job = _Job(schedule, table, options, reading.columns, say)
        saved = stack.enter_context(replacing(options.state)) if options.state else None
        names = [*table.names, *distinct(_names(schedule, options), table.names, "_est")]
        writer = stack.enter_context(open_writer(names, writing, durable=bool(saved)))
        drawn: list[tuple[Rows, Estimates]] = []

        def write(batches: Iterator[_Batch]) -> None:
            for cells, rows, estimates in batches:
                writer.write([*cells, *_columns(estimates, options)])
                if options.plot:
                    drawn.append((rows, estimates))

        filtered = job.filtered(quiet=is_standard(writing.output) and sys.stdout.isatty())
        write(job.smoothed(filtered) if options.smooth else filtered)
        if saved:
            saved.write(state.dump(options, job.series, job.filters.bank))
            saved.flush()
        write(job.forecast())
        if options.plot:
            job.draw(drawn, options.plot)
    say(job.tally.report(len(job.series.keys)))


class _Job:
    def __init__(
        self,
        schedule: Schedule,
        table: Table,
        options: RunOptions,
        columns: Sequence[str] | None,
        say: Callable[[str], None],
    ) -> None:
        self._schedule, self._table, self._options, self._say = schedule, table, options, say
        by = [find_column(table, name) for name in options.by or ()]
        time = find_column(table, options.time) if options.time else None
        self._time_label = None if time is None else table.names[time]
        self._choice = choose(table, schedule, columns, by if time is None else [*by, time])
        if self._choice.note:
            say(self._choice.note)
        step, dt = options.time_step, schedule.dt
        if schedule.continuous and step and dt and not math.isclose(step, dt):
            warnings.warn(
                f"--time-step is {step:.9g} s, but the model's matrices are for its dt of "
                f"{dt:.9g} s. Change dt in the model, or leave out --time-step.",
                stacklevel=1,
            )
        clock = Clock(schedule.dt, options, say, uneven=is_uneven(schedule, options))
        self.series = Series(schedule, table, self._choice, by, time, clock)
        self.filters, self.tally = Filters(schedule, options), Tally(schedule, options)
        if options.state:
            state.resume(options.state, options, self.series, self.filters.bank)

    def filtered(self, quiet: bool) -> Iterator[_Batch]:
        table, source, done = self._table, self._table.source, 0
        chunks = self.series.chunks()
        with progress("Filtering", source.size, "B") as advance:
            for chunk in chunks:
                rows = self.series.read(chunk)
                with table.located(chunk.lines):
                    self.tally.add(rows, estimates := self.filters.take(rows))
                for row, fault in filter(None, [self.tally.first_repeat, self.filters.first_gap]):
                    warnings.warn(str(table.error(chunk.lines[row], fault)), stacklevel=1)
                yield chunk.columns, rows, estimates
                if not quiet:  # a bar would be drawn among the rows
                    advance(source.position - done)
                    done = source.position

    def smoothed(self, filtered: Iterator[_Batch]) -> Iterator[_Batch]:
        if not (batches := list(filtered)):
            return
        rows, estimates = joined([b[1] for b in batches]), joined([b[2] for b in batches])
        estimates = whole.smoothed(self._schedule, rows, estimates, self.series.clock.uneven)
        start = 0
        for cells, part, _ in batches:
            yield cells, part, selected(estimates, np.s_[start : (start := start + len(part.Y))])

    def forecast(self) -> Iterator[_Batch]:
        if self._options.forecast:
            self.filters.prepare_forecast()
        for cells, rows in self.series.future(self._options.forecast):
            try:
                estimates = self.filters.take(rows)
            except KalmanError as error:
                raise type(error)(f"--forecast {self._options.forecast}: {error}") from None
            yield cells, rows, dataclasses.replace(estimates, status=np.full(len(rows.Y), FORECAST))

    def draw(self, drawn: list[tuple[Rows, Estimates]], path: Path) -> None:
        if not drawn or drawn[0][1].status[0] == FORECAST:
            raise DataError(f"{self._table.source.name}: There are no rows to draw. Give some.")
        rows, estimates = joined([each[0] for each in drawn]), joined([each[1] for each in drawn])
        if len(keys := self.series.keys) > 1:
            self._say(f"The picture shows the first series, {', '.join(keys[rows.series[0]])}.")
        figure = whole.picture(self._schedule, rows, estimates, self.series.clock, self._time_label)
        kalman_offline.plot.save(figure, path)


def _names(schedule: Schedule, options: RunOptions) -> list[str]:
    details = [*(f"{name}_std" for name in schedule.states), "nis", "status"]
    return [*schedule.states, *(details if options.details else ())]


def _columns(estimates: Estimates, options: RunOptions) -> list[Column]:
    columns: list[Column] = [*map(Numbers, estimates.x.T)]
    if options.details:
        columns += map(Numbers, (*estimates.std.T, estimates.nis))
        columns.append(Labels(estimates.status, _WORDS))
    return columns
