"""Whole series as steps, for the likelihood that `fit` and `check` rest on."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kalman_offline._model.continuous import sampled_at
from kalman_offline._model.model import Model, arguments
from kalman_offline._model.shorthand import count
from kalman_offline._series import tally
from kalman_offline._series.angles import unwrapped
from kalman_offline._series.batch import Batch, TimedBatch, selected
from kalman_offline._series.cleaning import cleaned
from kalman_offline._series.matrices import matrices_of, row_matrices
from kalman_offline._series.options import Options
from kalman_offline._series.service.admission import Watermarks, admit
from kalman_offline._series.source import with_step
from kalman_offline._series.steps import Rows, all_steps, look_at_intervals, new_series, to_rows
from kalman_offline._series.times.clock import Clock, Say, say_nothing
from kalman_online import DataError, KalmanError, Schedule
from kalman_online._core.errors import KalmanWarning, warn
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array


@dataclass(frozen=True)
class Recording:
    """Every step of every series, one series after another. An absent step is a missing sample."""

    model: Model
    Y: Array
    u: Array
    starts: Array  # the first step of each series
    matrices: RowMatrices | None = None
    intervals: Array | None = None  # in seconds, of each entry of the matrices
    entries: Array | None = None  # the cells of the model's Columns, likewise

    def of(self, model: Model) -> "Recording":
        """The same steps for another model that has the same outputs, Columns and `dt`."""
        matrices = self.matrices
        if matrices is not None:
            matrices = matrices_of(model, matrices.entry, self.intervals, self.entries)
        return dataclasses.replace(self, model=model, matrices=matrices)

    def parts(self) -> list[slice]:
        """The steps of each series."""
        return [slice(*ends) for ends in pairwise([*self.starts.tolist(), len(self.Y)])]

    def series(self) -> Iterator[tuple[Array, Array, RowMatrices | None]]:
        """Y, u and the matrices of each series."""
        for part in self.parts():
            matrices = self.matrices and self.matrices._replace(entry=self.matrices.entry[part])
            yield self.Y[part], self.u[part], matrices

    def step_numbers(self) -> Array:
        """Each step's place in its series, from 0."""
        sizes = np.diff(self.starts, append=len(self.Y))
        return np.asarray(np.arange(len(self.Y)) - self.starts.repeat(sizes))


def model_for(source: Model | Schedule, options: Options) -> Model:
    """The source's model. A continuous one takes any given step, so its rates stay per second."""
    step = options.time_step
    if source.continuous is not None and source.dt and step and step != source.dt:
        message = (
            f"The model is sampled every {step:.9g} s, in place of its dt of {source.dt:.9g} s. "
            "Its rates are taken to be per second."
        )
        warn(KalmanWarning(message))
        return sampled_at(source, step)
    source = with_step(source, options)
    return source if isinstance(source, Model) else Model(**arguments(source))


def record(
    model: Model,
    batch: Batch,
    options: Options,
    sort: bool,
    on_bad_rows: Callable[[list[KalmanError]], None],
    say: Say = say_nothing,
) -> Recording:
    """The steps of a batch that holds all the data. `on_bad_rows` hears of any that are skipped."""
    clock = Clock(model, options, say)
    batch, bad = _usable(model, batch, clock, options, sort)
    on_bad_rows(bad)
    if not len(batch):
        raise DataError("Every row is bad, so no data is left. Mend the rows that are named.")
    latest = new_series(model, options, len(batch.keys))
    look_at_intervals(batch, latest, clock)
    rows, _ = to_rows(batch, latest, clock)
    rows = dataclasses.replace(rows, Y=unwrapped(batch, latest, options)[0])
    if clock.is_exact and model.dt:
        rows = _on_grid_if_exact(rows, model.dt, clock)
    for row, fault, kind in tally.repeated_time(rows, clock, options):
        batch.origin.warn(row or 0, fault, kind)
    counts = tally.tally_rows(model, rows, clock)
    for message in tally.alterations(counts, clock, model, options).values():
        warn(KalmanWarning(message))
    if options.time is not None or options.by:
        say(_summary(counts, len(batch.keys), clock, model, options))
    return _series_by_series(model, rows, clock)


def _series_by_series(model: Model, rows: Rows, clock: Clock) -> Recording:
    rows = selected(rows, np.argsort(rows.series, kind="stable"))
    steps = all_steps(rows, step_bytes=rows.Y[0].nbytes + rows.u[0].nbytes)
    starts = np.flatnonzero(np.diff(rows.series[steps.row], prepend=-1))
    matrices = row_matrices(model, rows, steps, clock.is_exact)
    if matrices is None:
        return Recording(model, steps.Y, steps.u, starts)
    has_entry = matrices.entry >= 0
    row_of_entry = np.zeros(matrices.entry.max() + 1, np.int64)
    row_of_entry[matrices.entry[has_entry]] = steps.row[has_entry]
    intervals = rows.interval[row_of_entry] if clock.is_exact else None
    entries = rows.entries[row_of_entry] if model.columns else None
    return Recording(model, steps.Y, steps.u, starts, matrices, intervals, entries)


def _usable(
    model: Model, batch: Batch, clock: Clock, options: Options, sort: bool
) -> tuple[TimedBatch, list[KalmanError]]:
    """The rows that `run` would take, and the error of each that it would skip."""
    skip = options.bad_rows == "skip"
    timed, bad = cleaned(model, batch, clock, sort, skip)
    if skip and len(timed):
        earlier = new_series(model, options, len(timed.keys))
        admission = admit(timed, earlier, Watermarks(), clock, options, skip)
        timed = admission.batch
        bad |= admission.bad
    return timed, [bad[row] for row in sorted(bad)]


def _on_grid_if_exact(rows: Rows, dt: float, clock: Clock) -> Rows:
    """Put rows on the grid, and the clock with them, if every interval is whole steps.

    The likelihood is the same, and a few absent steps cost less than matrices of their own.
    """
    steps = rows.interval / dt
    whole = np.rint(steps)
    fits_grid = (whole >= 1).all() and (abs(steps - whole) <= 1e-9).all()
    if not fits_grid or whole.sum() > 2 * len(whole):
        return rows
    clock.is_exact = False
    absent = whole.astype(np.int64) - 1
    return dataclasses.replace(rows, absent=absent, irregular=np.zeros(len(whole), bool))


def _summary(counts: tally.Tally, series: int, clock: Clock, model: Model, options: Options) -> str:
    parts = [count(counts["rows"], "row")]
    if options.by:
        parts.append(f"{series:,} series")
    parts += tally.describe_times(counts, clock, model, options)
    summary = ", ".join(parts) + "."
    if model.inputs and counts["absent"]:
        summary += " Steps without a row keep the last inputs."
    return summary
