"""The data of `fit` and `check`, from arrays or from a table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_offline._model.model import Model
from kalman_offline._series.batch import Batch, warn_of_bad_rows
from kalman_offline._series.keys import Groups
from kalman_offline._series.options import Options
from kalman_offline._series.recording import Recording, model_for, record
from kalman_offline._series.source import read_source
from kalman_offline._series.tables.base import Table
from kalman_offline._series.tables.finding import Wanted, find_columns
from kalman_offline._series.tables.kinds import as_table
from kalman_offline._series.tables.reading import read_batch
from kalman_offline._support.dates import DAY
from kalman_online import DataError
from kalman_online._core import arrays
from kalman_online._core.errors import KalmanWarning, warn
from kalman_online._core.record import Array


def recording_of(source: object, Y: Any, u: Any, wanted: Wanted, options: Options) -> Recording:
    """The inputs are `u`, or else columns of the table."""
    options.check()
    model = model_for(read_source(source), options)
    is_plain = wanted == Wanted() and options.bad_rows == "stop"
    if is_plain and _holds_only_samples(Y, model):
        samples = arrays.measurements(model, Y, (None,))
        if hasattr(Y, "iloc"):
            _warn_of_uneven_index(as_table(Y), np.zeros(len(samples), np.int64))
        inputs = arrays.inputs(model, u, (len(samples),))
        return Recording(model, samples, inputs, starts=np.zeros(1, np.int64))
    table = as_table(Y)
    batch = _batch(table, u, model, wanted)
    if wanted.time is None and not batch.faults:
        _warn_of_uneven_index(table, batch.series)
    return record(model, batch, options, sort=True, on_bad_rows=warn_of_bad_rows)


def _holds_only_samples(Y: Any, model: Model) -> bool:
    """Whether Y is an array, or a frame with just a column for each output."""
    if model.columns:
        return False
    if isinstance(Y, Mapping) or hasattr(Y, "column_names") or hasattr(Y, "collect"):
        return False
    if getattr(getattr(Y, "dtype", None), "names", None):
        return False
    return not hasattr(Y, "columns") or len(Y.columns) == len(model.outputs)


def _batch(table: Table, u: Any, model: Model, wanted: Wanted) -> Batch:
    found = find_columns(table, wanted, model, has_inputs=u is None)
    if not len(table):
        raise DataError("The data is empty. Give one row a step.")
    batch = read_batch(table, found, model)
    if u is None:
        return batch
    inputs = arrays.inputs(model, u, (len(table),))
    is_unknown = ~np.isfinite(inputs).all(axis=1)
    if is_unknown.any():
        fault = "u is not finite. Inputs must be known at every step."
        raise batch.origin.error(int(is_unknown.argmax()), fault)
    return dataclasses.replace(batch, u=inputs)


def _warn_of_uneven_index(table: Table, series: Array) -> None:
    """An index of dates that is not named as the time must not go unnoticed if it matters."""
    name = table.time_index
    if name is None or len(table) < 2:
        return
    dates = table.cells(name).values
    groups = Groups(series)
    intervals = (dates - groups.previous(dates, dates[groups.first])) / np.timedelta64(1, "s")
    intervals[groups.first] = np.nan
    if np.isnan(intervals).all():
        return
    usual = np.nanmedian(intervals)
    tolerance = 0.12 if usual >= DAY else 1e-6  # days and months vary in length
    is_uneven = (abs(intervals - usual) > tolerance * usual) | (intervals <= 0)
    if is_uneven.any():
        row = int(is_uneven.argmax())
        fault = (
            "The dates of the index do not advance evenly, but each row is taken as one step. "
            f"To go by the dates, give time={name!r}."
        )
        warning = KalmanWarning(table.describe(row, fault, None), row=row, fault=fault)
        warn(warning)
