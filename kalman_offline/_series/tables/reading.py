"""Make a batch of a table's rows."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from kalman_offline._series.batch import Batch, Fault, Origin, TimeColumn, quoted
from kalman_offline._series.cells import Cells, Parts, Values, text_at
from kalman_offline._series.keys import Numbered, number_series
from kalman_offline._series.tables.base import Table
from kalman_offline._series.tables.finding import Found
from kalman_offline._series.times.calendar import split_seconds
from kalman_offline._series.times.step import usual_date_step
from kalman_online import KalmanError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


def read_batch(table: Table, found: Found, model: StateSpace) -> Batch:
    """The table must have a row."""
    origin = Origin(table.describe)
    names = [*found.outputs, *found.inputs, *found.entries]
    matrix = np.empty((len(table), len(names)), model.A.dtype)
    keys, series, key_faults = read_keys(table, found.by)
    faults = list(key_faults)
    m = len(found.outputs)
    inputs = range(m, m + len(found.inputs))
    for place, name in enumerate(names):
        cells = table.cells(name)
        markers = [marker for column, marker in found.missing if column in (None, name)]
        values = _without_markers(cells, markers)
        is_bad = ~np.isfinite(values) if place in inputs else np.isinf(values)
        if values.dtype.kind == "c" and matrix.dtype.kind != "c":
            is_bad |= abs(values.imag) > 0
            matrix[:, place] = np.where(np.isnan(values), np.nan, values.real)
        else:
            matrix[:, place] = values
        if is_bad.any():
            faults.append(_cell_fault(is_bad, values, cells, name, origin))
    Y = matrix[:, :m]
    u = matrix[:, m : inputs.stop]
    entries = matrix[:, inputs.stop :]
    time = time_column(table, found.time)
    return Batch(keys, series, Y, u, entries, time, origin, found.angles, tuple(faults))


def read_keys(table: Table, by: list[Hashable]) -> Numbered:
    columns = [(name, key_values(table.cells(name).values)) for name in by]
    return number_series(columns, len(table), Origin(table.describe))


def key_values(values: Array) -> list[Any]:
    """Dates are kept as text, which a checkpoint can hold."""
    if values.dtype.kind == "M":
        texts = values.astype("datetime64[us]").astype(str)
        values = np.where(np.isnat(values), "", texts)
    cells: list[Any] = values.tolist()
    return cells


def _cell_fault(
    is_bad: Array, values: Array, cells: Cells, name: Hashable, origin: Origin
) -> Fault:
    def error(row: int) -> KalmanError:
        cell = quoted(text_at(cells, row))
        if np.isinf(values[row]):
            fault = f"{cell} is not a finite number. Correct it, or give NaN if it is missing."
        elif np.isnan(values[row]):
            fault = "The value is missing. Only measurements may be: fill it in."
        else:
            fault = f"{cell} is complex, where a real number is needed. Use a complex model."
        return origin.error(row, fault, name)

    return Fault(np.flatnonzero(is_bad), error)


def _without_markers(cells: Cells, markers: Sequence[object]) -> Array:
    """The numbers, with NaN for the values that mark a missing sample."""
    values = cells.numbers()
    for marker in markers:
        number = Values(np.array([marker], object)).numbers()[0].item()
        if np.isfinite(number):
            is_marked = values == number  # at the column's precision, which may be float32
        else:
            is_marked = np.array(cells.texts()) == str(marker)
        values = np.where(is_marked, np.nan, values)
    return values


def time_column(table: Table, names: list[Hashable]) -> TimeColumn | None:
    if not names:
        return None
    if len(names) > 1:
        return TimeColumn(tuple(names), Parts([table.cells(name) for name in names]))
    regular = table.regular_times(names[0])
    step = None
    if regular is not None:
        times = split_seconds(regular)
        step = usual_date_step(times[1:], times[:-1])
    return TimeColumn(names[0], table.cells(names[0]), step)
